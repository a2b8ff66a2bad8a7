// The floor plan's shapes. Each role has its own, so that none depends on colour.

import { el, svg } from "./dom.js";
import { plain } from "./format.js";

const MARKS = {
  radar: "M0-8 8 6H-8Z",
  tx: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
  rx: "M-4-4h8v8h-8Z",
  sensor: "M0-6 6 0 0 6-6 0Z",
  referee: "M0-6 6 5H-6Z",
  spare: "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
};
const WAVES = "M-12-8a14 14 0 0 0 0 14M12-8a14 14 0 0 1 0 14M-17-12a21 21 0 0 0 0 22M17-12a21 21 0 0 1 0 22";

export function markOf(roles) {
  const role = Object.keys(MARKS).find((each) => roles.includes(each)) ?? "spare";
  return [
    svg("path", { class: `mark ${role}`, d: MARKS[role] }),
    role === "radar" && svg("path", { class: "waves", d: WAVES }),
    role === "tx" && svg("path", { class: "cross", d: "M-4-4 4 4M4-4-4 4" }),
  ].filter(Boolean);
}

export function planKey() {
  const entry = (label, ...shapes) => el("li", {}, svg("svg", { viewBox: "-10 -10 20 20" }, shapes), label);
  const radio = (role, more) => svg("g", { class: "radio", ...more }, markOf([role]));
  const zone = (kind) => svg("circle", { class: `zone ${kind}`, r: 8 });
  return {
    radios: [
      entry("radar", radio("radar")), entry("sensor", radio("sensor")), entry("transmitter", radio("tx")),
      entry("receiver", radio("rx")), entry("not admitted", radio("tx", { "data-admitted": "false" })),
    ],
    zones: [entry("no access", zone("no_access")), entry("limited access", zone("limited"))],
  };
}

export function gridOf(view) {
  const [width, height] = view.size;
  const step = view.roundMetres(48);
  const [[west, north], [east, south]] = [view.toMetres([0, 0]), view.toMetres(view.size)];
  const ticks = (from, to) =>
    Array.from({ length: Math.ceil((to - from) / step) }, (_, k) => (Math.ceil(from / step) + k) * step);
  const across = ticks(west, east).map((x) => [x, view.toPixels([x, 0])[0]]);
  const up = ticks(south, north).map((y) => [y, view.toPixels([0, y])[1]]);
  const d = [...across.map(([, at]) => `M${at} 0V${height}`), ...up.map(([, at]) => `M0 ${at}H${width}`)];
  return [
    svg("path", { d: d.join("") }),
    ...across.filter(([, at]) => at > 24 && at < width - 36)
      .map(([x, at]) => svg("text", { x: at + 3, y: height - 4 }, `${plain(x)} m`)),
    ...up.filter(([, at]) => at > 14 && at < height - 16).map(([y, at]) => svg("text", { x: 3, y: at - 3 }, plain(y))),
  ];
}

export function zoneOf(zone, view) {
  const { center_m: [x, y], inner_radius_m: inner, outer_radius_m: outer, start_deg: start, end_deg: end } = zone;
  const middle = (start + end) / 2;
  const at = (radius, degrees) => view.toPixels([
    x + radius * Math.cos((degrees * Math.PI) / 180), y + radius * Math.sin((degrees * Math.PI) / 180)]);
  // In two halves, as one arc cannot draw a whole circle.
  const arc = (radius, to, clockwise) => [middle, to].map((degrees) =>
    `A${radius * view.scale} ${radius * view.scale} 0 0 ${clockwise} ${at(radius, degrees)}`).join("");
  const join = end - start >= 360 ? "ZM" : "L";
  const d = `M${at(outer, start)}${arc(outer, end, 0)}${join}${at(inner, end)}${arc(inner, start, 1)}Z`;
  const words = zone.kind === "limited" ? `at most ${zone.allowed} links` : "no access";
  return svg("path", { class: `zone ${zone.kind}`, d }, svg("title", {}, `${zone.incumbent}: ${words}`));
}
