// The table of links: who is admitted and why not, with a switch for each.

import { linkColor } from "./colors.js";
import { byId, el, setAttributes, setTag, setText, tableHead } from "./dom.js";
import { fixed } from "./format.js";
import { timetableSwitch } from "./forms.js";
import { addView, freshness, selectLink, store } from "./store.js";

const FLOOR_SLACK_DB = 0.5; // as in a run's summary

// [words, tone]
function standing(links, index) {
  const [sinr, floor] = [links.sinr_db[index], links.min_sinr_db[index]];
  if (links.lost[index]) return ["Lost", "bad"];
  if (!links.admitted[index]) return ["Not admitted", null];
  if (links.power_dbm[index] === null) return ["Admitted, silent", "warn"];
  if (sinr !== null && floor !== null && sinr < floor - FLOOR_SLACK_DB) return ["Under its floor", "warn"];
  return ["Sending", "good"];
}

function linkRow(layout, link, index) {
  const swatch = el("i", { class: "swatch" });
  swatch.style.color = linkColor(layout, index);
  const pick = () => selectLink(store.link === index ? null : index);
  const name = el("button", { class: "quiet", title: link.name, onclick: pick }, swatch, link.name);
  const [tag, reason] = [el("span", { class: "tag" }), el("span", { class: "soft" })];
  const figures = ["power_dbm", "sinr_db", "min_sinr_db"].map((key) => [key, el("td", { class: "number" })]);
  const inOut = timetableSwitch(link, ["In", "Out"]);
  const element = el("tr", {},
    el("th", { scope: "row" }, name),
    el("td", {}, tag, reason),
    figures.map(([, cell]) => cell),
    el("td", {}, el("fieldset", { class: "operated" }, inOut.element)));

  function update(links, live) {
    setAttributes(element, { "data-selected": store.link === index });
    setAttributes(name, { "aria-pressed": store.link === index });
    const [words, tone] = links ? standing(links, index) : [""];
    setTag(tag, live || !words ? words : `Was: ${words.toLowerCase()}`, live ? tone : null);
    setText(reason, links?.reason[index] ?? "");
    setAttributes(reason, { title: links?.reason[index] });
    for (const [key, cell] of figures) setText(cell, fixed(links?.[key][index]));
    inOut.update(store.settings.values);
  }
  return { element, update };
}

export function showLinks(layout) {
  const rows = layout.links.map((link, index) => linkRow(layout, link, index));
  byId("links-card").hidden = !rows.length;
  byId("links").append(
    tableHead(["Link", "State", "#Power dBm", "#SINR dB", "#Floor dB", "Switch"]),
    el("tbody", {}, rows.map((row) => row.element)));
  addView(() => {
    const links = store.step?.links;
    const admitted = links?.admitted.filter(Boolean).length;
    const under = links && rows.filter((_, index) => standing(links, index)[0] === "Under its floor").length;
    const counts = `${admitted} of ${rows.length} admitted${under ? `, ${under} under their floors` : ""}`;
    setText(byId("links-count"), links ? counts : "");
    const live = freshness() === "live";
    for (const row of rows) row.update(links, live);
  }, byId("links-card"));
}
