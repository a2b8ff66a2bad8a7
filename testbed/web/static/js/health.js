// Each radio's connection, lease, calibration, clipping and frequency offset.

import { byId, el, setTag, setText, tableHead } from "./dom.js";
import { NOTHING, fixed, sentence, signed } from "./format.js";
import { addView, freshness, store } from "./store.js";

const ROLES = { radar: "radar", referee: "referee", sensor: "sensor", tx: "transmitter", rx: "receiver" };

export const rolesOf = (radio) => radio.roles.map((role) => ROLES[role]).join(", ") || "no role";

function radioRow(radio, index) {
  const tags = [0, 1, 2].map(() => el("span", { class: "tag" }));
  const [connection, calibration, clipping] = tags;
  const [lease, offset, gain, noise] = [0, 1, 2, 3].map(() => el("td", { class: "number" }));
  const fault = el("span", { class: "soft" });
  const element = el("tr", {},
    el("th", { scope: "row" }, radio.name),
    el("td", { class: "soft" }, `${radio.model} · ${rolesOf(radio)}`),
    el("td", {}, connection, fault), el("td", {}, calibration), el("td", {}, clipping),
    lease, offset, gain, noise);

  function update(radios, live) {
    const at = (key) => radios?.[key][index];
    const connected = at("connected") ? ["✓ Connected", "good"] : ["✕ Lost", "bad"];
    setTag(connection, ...(live ? connected : [store.status.run ? "Not asked" : "Not open", null]));
    setText(fault, at("fault") ?? "");
    setTag(calibration, sentence(at("calibration") ?? ""), at("calibration") === "nominal" ? null : "good");
    if (!at("connected") || !radio.listens) setTag(clipping, "", null);
    else if (live && at("clipped")) setTag(clipping, "▲ Clipping", "bad");
    else if (at("clipped_steps")) setTag(clipping, `In ${at("clipped_steps")} steps`, "warn");
    else setTag(clipping, "None", "good");
    setText(lease, !live ? NOTHING : at("lease_left_s") ? fixed(at("lease_left_s"), 2, "s") : "silent");
    setText(offset, radios ? signed(at("frequency_offset_hz") / 1e3, 2, "kHz") : NOTHING);
    setText(gain, fixed(at("rx_gain_db"), 0, "dB"));
    setText(noise, fixed(at("noise_dbm"), 1, "dBm"));
  }
  return { element, update };
}

export function showHealth(layout) {
  const rows = layout.radios.map(radioRow);
  byId("radios").append(
    tableHead(["Radio", "Role", "Connection", "Calibration", "Clipping", "#Lease left", "#Frequency offset", "#Receive gain", "#Noise"]),
    el("tbody", {}, rows.map((row) => row.element)));
  addView(() => {
    const { step, status } = store;
    const live = freshness() === "live";
    const timing = live && `A step takes ${fixed(step.work_ms, 0)} of ${fixed(1000 * layout.period_s, 0, "ms")}`
      + `; ${status.run.overruns} of ${status.run.steps} overran`;
    setText(byId("step-time"), timing || "");
    for (const row of rows) row.update(step?.radios, live);
  }, byId("health"));
  addView(() => {
    const radios = freshness() === "live" && store.step?.radios;
    const unwell = radios ? radios.connected.filter((ok, index) => !ok || radios.clipped[index]).length : 0;
    byId("unwell").hidden = !unwell;
    setText(byId("unwell"), String(unwell));
  });
}
