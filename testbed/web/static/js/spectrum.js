// The spectrum and waterfall of a chosen radio.

import { color, heat, seriesColor } from "./colors.js";
import { byId, el, keyEntry, setAttributes } from "./dom.js";
import { watch } from "./live.js";
import { makePlot } from "./plot.js";
import { addView, store } from "./store.js";

const ROWS = 60;

function addRow(canvas, levels, [low, high]) {
  const ctx = canvas.getContext("2d");
  const row = ctx.createImageData(levels.length, 1);
  levels.forEach((level, bin) => row.data.set([...heat(((level ?? low) - low) / (high - low)), 255], 4 * bin));
  ctx.drawImage(canvas, 0, 1);
  ctx.putImageData(row, 0, 0);
}

// The range only widens, so that a colour keeps its meaning down the waterfall.
function widened(range, { mean_dbm: mean, peak_dbm: peak }) {
  const levels = [...mean, ...peak].filter((level) => level !== null);
  const [low, high] = [10 * Math.floor(Math.min(...levels) / 10), 10 * Math.ceil(Math.max(...levels) / 10)];
  return [Math.min(range?.[0] ?? low, low), Math.max(range?.[1] ?? high, high)];
}

export function showSpectrum(layout) {
  const [box, choice, canvas] = [byId("spectrum-box"), byId("spectrum-radio"), byId("waterfall")];
  const listeners = layout.radios.map((radio, index) => ({ ...radio, index })).filter((radio) => radio.listens);
  if (!layout.has_spectrum || !listeners.length) {
    byId("spectrum-card").hidden = true;
    return;
  }
  choice.append(...listeners.map(({ name, index }) => el("option", { value: index }, name)));
  choice.onchange = () => watch(Number(choice.value));
  choice.value = (listeners.find((radio) => radio.roles.includes("sensor")) ?? listeners[0]).index;
  choice.onchange();
  const series = [
    { label: "peak", stroke: color("radar"), width: 1 },
    { label: "mean", stroke: seriesColor(0), width: 1 },
  ];
  byId("spectrum-key").append(...series.map((each) => keyEntry(each.label, each.stroke)));
  let [drawn, range, source] = [null, null, ""];
  const draw = makePlot(byId("spectrum"), { series, xUnit: "MHz", yRange: () => range ?? [-120, -40] });

  addView(() => {
    const radio = Number(choice.value);
    const spectrum = store.spectra.get(radio);
    setAttributes(box, { "data-empty": spectrum ? null : "No capture yet" });
    if (!spectrum) return;
    const bins = spectrum.mean_dbm.length;
    if (source !== `${radio} ${store.run}`) {
      [source, range] = [`${radio} ${store.run}`, null];
      Object.assign(canvas, { width: bins, height: ROWS });
    }
    if (spectrum === drawn && byId("spectrum").querySelector("canvas").clientWidth === box.clientWidth) return;
    range = widened(range, spectrum);
    if (spectrum !== drawn) addRow(canvas, spectrum.peak_dbm, range);
    drawn = spectrum;
    const offsets = spectrum.mean_dbm.map((_, bin) => ((bin / bins - 0.5) * spectrum.sample_rate_hz) / 1e6);
    draw([offsets, spectrum.peak_dbm, spectrum.mean_dbm]);
  }, box);
}
