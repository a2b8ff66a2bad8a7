// The four charts against time. A shaded span is one in which an incumbent counted as present.

import { MOST_COLORED, color, linkColor, seriesColor } from "./colors.js";
import { byId, el, keyEntry, setAttributes, setText } from "./dom.js";
import { fixed } from "./format.js";
import { makePlot, steadyRange } from "./plot.js";
import { WINDOW_S, addView, freshness, store } from "./store.js";

const DASHED = { dash: [5, 4], width: 1.2 };
const FIRST_WINDOW_S = 10;
const RAMP_STEPS = 10;

const line = (label, stroke, of, more) => ({ label, stroke, of, ...more });

// Worked out once for each sample, however often it is drawn.
const sortedCache = new WeakMap();
function ranked(values, share) {
  if (!sortedCache.has(values)) sortedCache.set(values, values.filter((v) => v !== null).sort((a, b) => a - b));
  const sorted = sortedCache.get(values);
  return sorted[Math.round(share * (sorted.length - 1))] ?? null;
}

// A line for each link; or, where they are many, their spread, their median and the selected one.
function linkLines(layout, key) {
  const selected = (sample) => sample[key][store.link] ?? null;
  if (layout.links.length <= MOST_COLORED) {
    return [
      ...layout.links.map((link, k) => line(link.name, linkColor(layout, k), (sample) => sample[key][k])),
      line("selected", () => linkColor(layout, store.link ?? 0), selected, { width: 3.5, unkeyed: true, unlisted: true }),
    ];
  }
  const rank = (label, share, more) => line(label, seriesColor(0), (sample) => ranked(sample[key], share), more);
  return [
    rank("90% under", 0.9, { width: 0.01, unkeyed: true }),
    rank("10% under", 0.1, { width: 0.01, area: "middle 80%" }),
    rank("median", 0.5),
    line("selected", color("ink"), selected),
  ];
}

function floorLines(layout) {
  if (layout.links.length > MOST_COLORED) {
    const floor = ({ min_sinr_db: floors }) => (store.link === null ? ranked(floors, 1) : floors[store.link]);
    return [line("floor", color("soft"), floor, DASHED)];
  }
  return layout.links.map((link, k) => line(`${link.name} floor`, linkColor(layout, k),
    (sample) => sample.min_sinr_db[k], { ...DASHED, unkeyed: true, unlisted: true }));
}

function incumbentLines({ incumbents }) {
  const several = incumbents.length > 1;
  return incumbents.flatMap(({ name }, k) => [
    line(several ? name : "at the incumbent", several ? seriesColor(k) : color("ink"), (s) => s.interference_dbm[k]),
    line(several ? `${name} threshold` : "threshold", several ? seriesColor(k) : color("radar"),
      (s) => s.threshold_dbm[k], { ...DASHED, unkeyed: several }),
  ]);
}

function shade({ ctx, bbox, valToPos }, holds, fill, height = bbox.height) {
  const { samples, layout } = store;
  const x = (time) => Math.min(Math.max(valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
  let from = null;
  ctx.save();
  ctx.fillStyle = fill;
  samples.forEach((sample, k) => {
    if (holds(sample)) from ??= sample.time_s;
    const next = samples[k + 1];
    if (from === null || (next && holds(next))) return;
    ctx.fillRect(x(from), bbox.top, Math.max(x(next?.time_s ?? sample.time_s + layout.period_s) - x(from), 1), height);
    from = null;
  });
  ctx.restore();
}

const markDetections = (plot) => shade(plot, (sample) => sample.detected.includes(true), color("band"));

const markRadar = (plot) => shade(plot, (sample) => sample.on.includes(true), color("radar"), 3 * devicePixelRatio);

function timeRange(_, first, last) {
  if (last === null) return [0, FIRST_WINDOW_S];
  return [Math.max(first, last - WINDOW_S), Math.max(last, first + FIRST_WINDOW_S)];
}

// Links start some 90 dB down. That is drawn, but off the scale, which it would flatten.
function rangeAfterRamp(plot, low, high) {
  const from = store.samples.findIndex((sample) => sample.step >= RAMP_STEPS);
  let least = Infinity;
  for (const values of from > 0 ? plot.data.slice(1) : []) {
    for (const value of values.slice(from)) least = Math.min(least, value ?? Infinity);
  }
  return steadyRange(plot, least < Infinity ? least : low, high);
}

function showChart({ id, title, unit, lines, keys = [], headline, yRange = rangeAfterRamp }) {
  const [box, figure] = [el("div", { class: "data", role: "img", "aria-label": `${title} against time` }), el("b")];
  const area = `${seriesColor(0)}33`;
  const entries = lines.filter((each) => !each.unkeyed).map((each) =>
    each.area ? keyEntry(each.area, area, "area") : keyEntry(each.label, each.stroke, each.dash && "dashed"));
  byId("charts").append(el("section", { class: "card measured chart", id },
    el("div", { class: "head" }, el("h2", {}, title, " ", el("small", {}, unit)), figure),
    box,
    el("ul", { class: "key" }, entries, keys)));
  const draw = makePlot(box, {
    series: lines,
    xUnit: "s",
    xRange: timeRange,
    yRange,
    bands: lines[1]?.area ? [{ series: [1, 2], fill: area }] : [],
    hooks: { drawClear: [markDetections], drawAxes: [markRadar] },
  });
  let drawn = "";
  addView(() => {
    const { samples, run, link, status } = store;
    const last = samples.at(-1);
    setAttributes(box, { "data-empty": last ? null : status.run ? "Waiting for the first step…" : "No run yet" });
    setText(figure, last && freshness() === "live" ? headline(last) : "");
    const shown = [run, last?.step, link, box.clientWidth, box.clientHeight].join();
    if (shown !== drawn) draw([samples.map((s) => s.time_s), ...lines.map((each) => samples.map(each.of))]);
    drawn = shown;
  }, box);
}

export function showCharts(layout) {
  const sending = (sample) => sample.power_dbm.filter((power) => power !== null).length;
  const unknown = () => store.step?.links.lost.filter(Boolean).length;
  showChart({
    id: "interference", title: "Interference", unit: "dBm", lines: incumbentLines(layout),
    keys: layout.incumbents.length > 1 ? [keyEntry("thresholds", color("soft"), "dashed")] : [],
    headline: ({ interference_dbm: levels }) => (levels.length === 1 ? fixed(levels[0]) : ""),
  });
  showChart({
    id: "powers", title: "Power", unit: "dBm", lines: linkLines(layout, "power_dbm"),
    headline: (sample) => `${sending(sample)} sending${unknown() ? `, ${unknown()} unknown` : ""}`,
  });
  showChart({
    id: "sinr", title: "SINR", unit: "dB", lines: [...linkLines(layout, "sinr_db"), ...floorLines(layout)],
    keys: layout.links.length > MOST_COLORED ? [] : [keyEntry("floors", color("soft"), "dashed")],
    headline: (sample) => `lowest ${fixed(ranked(sample.sinr_db, 0))}`,
  });
  showChart({
    id: "sum-rate", title: "Sum-rate", unit: "bit/s/Hz",
    lines: [line("sum-rate", color("ink"), (sample) => sample.sum_rate, { unkeyed: true })],
    keys: [keyEntry("radar on", color("radar")), keyEntry("detected", color("band"), "area")],
    headline: (sample) => fixed(sample.sum_rate),
    yRange: (plot, _, high) => [0, steadyRange(plot, 0, 1.05 * high)[1]],
  });
}
