// The side column: the incumbents, the algorithms and one link's settings.

import { attempt } from "./actions.js";
import { request } from "./api.js";
import { byId, el, setText } from "./dom.js";
import { field, form, timetableSwitch } from "./forms.js";
import { addView, selectLink, store } from "./store.js";

const KINDS = ["zoning", "admission", "power"];

function incumbentControls(layout, incumbent) {
  const limits = form(incumbent.key, layout.schemas.incumbents, ["threshold_dbm", "outage"]);
  const ours = incumbent.radio !== null || !layout.on_air;
  const onOff = ours && timetableSwitch(incumbent, ["On", "Off"]);
  const side = ours ? onOff.element : el("span", { class: "soft" }, "not ours to switch");
  limits.element.prepend(el("div", { class: "field" }, el("b", {}, incumbent.name), side));
  byId("incumbents").append(limits.element);
  return ours ? [limits, onOff] : [limits];
}

const folded = (title, content) => el("details", {}, el("summary", {}, title), content);

function stageControls(layout, kind) {
  const stages = layout.stages[kind];
  const choice = field("control", kind, { enum: stages.map((stage) => stage.name) });
  const [about, place] = [el("p", { class: "about" }), el("div")];
  let [shown, settings] = [null, null];
  byId("algorithms").append(el("div", { class: "group" }, choice.element, about, place));
  return {
    update(values) {
      const name = values[`control.${kind}`];
      if (name !== shown) {
        const schemas = layout.schemas[`control.${name}`];
        [shown, settings] = [name, schemas && form(`control.${name}`, schemas)];
        setText(about, stages.find((stage) => stage.name === name)?.description ?? "");
        place.hidden = !settings;
        place.replaceChildren(settings ? folded(`Settings of ${name}`, settings.element) : "");
      }
      choice.update(values);
      settings?.update(values);
    },
  };
}

function loopControls({ schemas }) {
  const names = Object.keys(schemas.control).filter((name) => !KINDS.includes(name));
  const settings = form("control", schemas.control, names);
  byId("algorithms").append(el("div", { class: "group" }, folded("Margin, hold and guard", settings.element)));
  return settings;
}

function showLinkSettings(layout) {
  const choice = byId("link-choice");
  let [shown, settings, drawn] = [null, null, null];
  choice.append(...layout.links.map((link, index) => el("option", { value: index }, link.name)));
  choice.onchange = () => selectLink(Number(choice.value));
  addView(() => {
    const link = store.link ?? shown ?? 0;
    if (link !== shown) {
      settings = form(layout.links[link].key, layout.schemas.links, ["max_power_dbm", "min_sinr_db", "weight"]);
      byId("link-settings").replaceChildren(settings.element);
      [choice.value, shown, drawn] = [link, link, null];
    }
    if (drawn !== store.settings) settings.update((drawn = store.settings).values);
  });
}

export function showControls(layout) {
  const parts = [
    ...layout.incumbents.flatMap((incumbent) => incumbentControls(layout, incumbent)),
    ...KINDS.map((kind) => stageControls(layout, kind)),
    loopControls(layout),
  ];
  let drawn = null;
  byId("incumbents-card").hidden = !layout.incumbents.length;
  byId("link-card").hidden = !layout.links.length;
  byId("reset").onclick = () => attempt(request("DELETE", "changes"));
  if (layout.links.length) showLinkSettings(layout);
  addView(() => {
    const { settings, status, operator } = store;
    byId("reset").hidden = !operator || !settings.changed.length || Boolean(status.run);
    if (drawn === settings) return;
    drawn = settings;
    for (const part of parts) part.update(settings.values);
  });
}
