// A uPlot chart in the page's style, with a reading under the pointer.

import { color, font } from "./colors.js";
import { el } from "./dom.js";
import { fixed, plain } from "./format.js";

const STEPS = [-2, -1, 0, 1, 2, 3, 4].flatMap((power) => [1, 2, 5].map((factor) => Number(`${factor}e${power}`)));

const axis = (more) => ({
  stroke: color("soft"),
  font: font(11),
  grid: { stroke: color("grid"), width: 1 },
  ticks: { show: false },
  gap: 4,
  incrs: STEPS,
  values: (_, ticks) => ticks.map(plain),
  ...more,
});

// Whole steps of 5, so that the axis does not twitch with every sample.
export function steadyRange(_, low, high) {
  if (low === null) return [0, 10];
  return [5 * Math.floor((low - 1) / 5), 5 * Math.ceil((high + 2) / 5)];
}

export function makePlot(box, { series, xUnit, xRange, yRange = steadyRange, ...more }) {
  const reading = el("div", { class: "reading", hidden: true });

  function showReading({ cursor: { idx, left }, data, over }) {
    reading.hidden = idx == null || left < 0;
    if (reading.hidden) return;
    const lines = series.map((each, k) => !each.unlisted && `${each.label}  ${fixed(data[k + 1][idx])}`);
    reading.textContent = [fixed(data[0][idx], 2, xUnit), ...lines.filter(Boolean)].join("\n");
    const onLeft = left > over.clientWidth / 2;
    Object.assign(reading.style, { left: onLeft ? "4px" : "", right: onLeft ? "" : "4px" });
  }

  const plot = new uPlot({
    width: box.clientWidth,
    height: box.clientHeight,
    padding: [6, 20, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: { x: { time: false, range: xRange }, y: { range: yRange } },
    axes: [
      axis({ size: 22, space: 60, values: (_, ticks) => ticks.map((tick) => `${plain(tick)} ${xUnit}`) }),
      axis({ size: 44, space: 24 }),
    ],
    series: [{}, ...series.map((each) => ({ width: 1.6, points: { show: false }, ...each }))],
    ...more,
    hooks: { setCursor: [showReading], ...more.hooks },
  }, [[], ...series.map(() => [])], box);
  plot.over.append(reading);

  return (data) => {
    const size = { width: box.clientWidth, height: box.clientHeight };
    if (size.width !== plot.width || size.height !== plot.height) plot.setSize(size);
    plot.setData(data);
  };
}
