// The floor plan: radios by role, links, zones, and who is admitted.

import { MOST_COLORED, linkColor } from "./colors.js";
import { byId, setAttributes, setText, svg } from "./dom.js";
import { fixed } from "./format.js";
import { rolesOf } from "./health.js";
import { placeLabels } from "./plan_labels.js";
import { makeMovable, makeZoomable } from "./plan_moves.js";
import { gridOf, markOf, planKey, zoneOf } from "./plan_shapes.js";
import { PlanView } from "./plan_view.js";
import { addView, freshness, selectLink, store } from "./store.js";

// What stands on the floor: every radio, and what is known of an incumbent apart from its radio.
function spotsOf(layout) {
  const spots = layout.radios.map((radio, index) => ({ ...radio, radio: index }));
  layout.links.forEach((link, index) => {
    spots[link.tx].link = index;
    spots[link.rx].link ??= index;
  });
  layout.incumbents.forEach(({ name, key, radio, position_m, receiver_position_m: apart }, incumbent) => {
    if (radio === null) spots.push({ name, key, position_m, roles: ["radar"], incumbent });
    else spots[radio].incumbent = incumbent;
    if (apart) spots.push({ name: `${name}'s receiver`, position_m: apart, roles: ["referee"] });
  });
  return spots;
}

function positionOf(spot) {
  const radios = store.status.run && store.step?.radios;
  if (spot.held) return spot.held;
  if (radios?.x_m[spot.radio] != null && store.status.state === "running") {
    return [radios.x_m[spot.radio], radios.y_m[spot.radio]];
  }
  return store.settings.values[`${spot.key}.position_m`] ?? spot.position_m;
}

function build(spot, layout) {
  const { link, roles } = spot;
  [spot.title, spot.label, spot.note] = [svg("title"), svg("text"), svg("text", { class: "note" })];
  spot.movable = store.operator && !layout.on_air && Boolean(spot.key);
  spot.node = svg("g", {
    class: "radio", role: "button", "data-name": spot.name, "data-movable": String(spot.movable),
    "aria-label": `${spot.name}, ${rolesOf(spot)}`,
    onclick: () => link !== undefined && selectLink(link),
  }, spot.title, svg("circle", { class: "grip", r: 13 }), markOf(roles));
  if (link !== undefined) spot.node.style.color = linkColor(layout, link);
}

// What is written by a spot: [label, note]. A link is named at its transmitter.
function wordsOf(spot, layout, zoom, links, on) {
  if (spot.incumbent !== undefined) return [spot.name, on === undefined ? "" : on ? "on" : "off"];
  if (spot.link === undefined || spot.roles.includes("sensor")) return [spot.name, ""];
  if (!spot.roles.includes("tx")) return ["", ""];
  if (layout.links.length > MOST_COLORED && spot.link !== store.link) {
    return [zoom > 1 ? layout.links[spot.link].name : "", ""];
  }
  const power = links?.power_dbm[spot.link];
  const note = !links ? "" : links.reason[spot.link].split(":")[0] || (power === null ? "silent" : fixed(power, 1, "dBm"));
  return [layout.links[spot.link].name, note];
}

function drawSpot(spot, layout, view, now) {
  const { link, node, roles } = spot;
  const many = layout.links.length > MOST_COLORED;
  const incumbent = now?.incumbents[spot.incumbent];
  const on = incumbent?.refereed ? incumbent.on : undefined;
  const sends = link !== undefined && roles.includes("tx");
  const size = many && link !== undefined && link !== store.link ? Math.min(0.45 + view.zoom / 6, 1) : 1;
  setAttributes(node, {
    transform: `translate(${spot.pixels}) scale(${size})`,
    tabindex: spot.movable && (!many || link === undefined || link === store.link) ? 0 : null,
    "data-on": on ?? (incumbent ? null : "false"),
    "data-admitted": sends ? now?.links.admitted[link] : null,
    "data-selected": sends && link === store.link,
    "data-lost": now?.radios.connected[spot.radio] === false,
  });
  const reason = sends && now?.links.reason[link];
  setText(spot.title, `${spot.name}: ${rolesOf(spot)}${reason ? `. Not admitted: ${reason}` : ""}`);
  spot.words = wordsOf(spot, layout, view.zoom, now?.links, on);
  spot.reach = roles.includes("radar") ? [20, 10] : sends && link === store.link ? [13, 13] : [7 * size, 7 * size];
}

const rank = (spot) => 4 * (spot.incumbent !== undefined) + 2 * (spot.link === store.link) + spot.roles.includes("tx");

export function showPlan(layout) {
  const [box, view, spots, key] = [byId("plan-box"), new PlanView(), spotsOf(layout), planKey()];
  const [grid, zones] = [svg("g", { class: "grid" }), svg("g")];
  const paths = layout.links.map(() => svg("line", { class: "path" }));
  let [gridKey, zonesKey] = ["", ""];

  function draw() {
    const now = ["live", "stale"].includes(freshness()) ? store.step : null;
    const drawnZones = now?.zones ?? [];
    for (const spot of spots) spot.position = positionOf(spot);
    const placed = spots.filter((spot) => spot.position);
    const unplaced = spots.length - placed.length;
    setAttributes(box, { "data-empty": placed.length ? null : "Give the radios a position_m to see them here." });
    const hint = unplaced ? `${unplaced} radios have no position` : spots[0].movable ? "Drag a radio to move it" : "";
    setText(byId("plan-hint"), hint);
    if (!placed.length) return;
    if (!view.still) view.include(placed.map((spot) => spot.position));
    view.fit(box.clientWidth, box.clientHeight);
    if (gridKey !== view.key) grid.replaceChildren(...gridOf(view));
    const wanted = view.key + JSON.stringify(drawnZones);
    if (zonesKey !== wanted) zones.replaceChildren(...drawnZones.map((zone) => zoneOf(zone, view)));
    [gridKey, zonesKey] = [view.key, wanted];
    for (const entry of key.zones) entry.hidden = store.settings.values["control.zoning"] === "none";
    for (const spot of spots) {
      spot.pixels = spot.position && view.toPixels(spot.position).map((value) => Math.round(10 * value) / 10);
      setAttributes(spot.node, { display: spot.position ? null : "none" });
    }
    for (const spot of placed) drawSpot(spot, layout, view, now);
    placeLabels(placed.toSorted((a, b) => rank(b) - rank(a)), view.size);
    layout.links.forEach(({ tx, rx }, link) => {
      if (!spots[tx].pixels || !spots[rx].pixels) return;
      const [[x1, y1], [x2, y2]] = [spots[tx].pixels, spots[rx].pixels];
      setAttributes(paths[link], {
        x1, y1, x2, y2, "data-admitted": now?.links.admitted[link], "data-selected": link === store.link,
      });
    });
  }

  paths.forEach((path, link) => (path.style.color = linkColor(layout, link)));
  for (const spot of spots) {
    build(spot, layout);
    if (spot.movable) makeMovable(spot, view, draw);
  }
  const layered = spots.toSorted((a, b) => rank(a) - rank(b));
  byId("plan").append(grid, zones, ...paths, ...layered.map((spot) => spot.node),
    ...spots.flatMap((spot) => [spot.label, spot.note]));
  byId("plan-key").append(...key.radios, ...key.zones);
  makeZoomable(view, draw);
  addView(draw, box);
}
