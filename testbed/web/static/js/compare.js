// Two runs' summaries, side by side.

import { get, runPath } from "./api.js";
import { byId, el, tableHead } from "./dom.js";
import { NOTHING, fixed, signed } from "./format.js";

const percent = (share) => (share == null ? null : 100 * share);

// Each is [label, what to read from a summary, decimals if it is a number].
function measures(summaries) {
  const names = (table) => [...new Set(summaries.flatMap((summary) => Object.keys(summary[table])))];
  return [
    ["Lab", (s) => s.name],
    ["Where", (s) => (s.on_air ? "ON AIR" : "emulated")],
    ["Algorithms at the start", (s) => `${s.control.zoning}, ${s.control.admission}, ${s.control.power}`],
    ["State", (s) => s.state],
    ["Limits", (s) => s.verdict],
    ["Length, s", (s) => s.duration_s, 1],
    ["Sum-rate, bit/s/Hz", (s) => s.sum_rate, 2],
    ["Sum-rate while protecting", (s) => s.sum_rate_protecting, 2],
    ["Fairness", (s) => s.fairness, 3],
    ["Links admitted", (s) => s.admitted_links, 1],
    ["Guard interventions", (s) => s.guard_interventions, 0],
    ["Median step, ms", (s) => s.step_ms.median, 1],
    ...names("incumbents").flatMap((name) => [
      [`${name}: outage, %`, (s) => percent(s.incumbents[name]?.outage), 2],
      [`${name}: reaction, s`, (s) => s.incumbents[name]?.reaction_s, 2],
      [`${name}: worst excess, dB`, (s) => s.incumbents[name]?.worst_excess_db, 1],
    ]),
    ...names("links").filter((name) => summaries.every((s) => name in s.links)).map((name) => [`${name}: rate, bit/s/Hz`, (s) => s.links[name]?.rate, 2]),
  ];
}

function row([label, read, decimals], summaries) {
  const [a, b] = summaries.map(read);
  const texts = [a, b].map((value) => (decimals === undefined ? value : fixed(value, decimals)));
  const difference = decimals === undefined ? "" : a == null || b == null ? NOTHING : signed(b - a, decimals);
  return el("tr", { "data-differs": String(texts[0] !== texts[1]) },
    el("th", { scope: "row" }, label),
    [...texts, difference].map((text) => el("td", { class: "number" }, text)));
}

let latest = null;

export async function compare(ids) {
  latest = ids;
  byId("compare-card").hidden = true;
  if (ids.length < 2) return;
  const summaries = await Promise.all(ids.map((id) => get(runPath(id))));
  if (latest !== ids) return;
  byId("compare").replaceChildren(
    tableHead(["Measure", `#A: ${ids[0]}`, `#B: ${ids[1]}`, "#B − A"]),
    el("tbody", {}, measures(summaries).map((measure) => row(measure, summaries))));
  byId("compare-card").hidden = false;
  byId("compare-card").scrollIntoView({ block: "nearest" });
}
