// Puts each label beside its radio, where it covers the least. One that fits nowhere is left out.

import { setAttributes, setText } from "./dom.js";
import { shortened } from "./format.js";

const LETTER_PX = 6.8;
const LABEL_WEIGHT = 20; // covering another label is this much worse than covering a mark
const LINE_PX = 12;
const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];

// A box is [centre's x, centre's y, half width, half height, weight].
const overlap = ([x, y, w, h], [u, v, p, q]) =>
  Math.max(Math.min(x + w, u + p) - Math.max(x - w, u - p), 0)
  * Math.max(Math.min(y + h, v + q) - Math.max(y - h, v - q), 0);

function bestBox({ pixels: [x, y], reach }, lines, taken, [width, height]) {
  const w = (LETTER_PX * Math.max(...lines.map((line) => line.length))) / 2 + 1;
  const h = (LINE_PX * lines.length) / 2;
  const boxes = SIDES.map(([right, down]) => {
    const box = [Math.min(Math.max(x + right * (w + reach[0] + 2), w), width - w), y + down * (h + reach[1] + 2), w, h];
    const outside = 4 * w * h - overlap(box, [width / 2, height / 2, width / 2, height / 2]);
    return { box, lines, covered: taken.reduce((sum, other) => sum + overlap(box, other) * (other[4] ?? 1), outside) / (4 * w * h) };
  });
  return boxes.reduce((best, each) => (each.covered < best.covered - 0.01 ? each : best));
}

// Each spot has `pixels`, `reach` (its mark's half size) and `words`. The first have first choice.
export function placeLabels(spots, size) {
  const taken = spots.map((spot) => [...spot.pixels, ...spot.reach]);
  for (const spot of spots) {
    const [name, note] = [shortened(spot.words[0], 20), shortened(spot.words[1], 26)];
    const inSight = spot.pixels.every((at, axis) => at >= 0 && at <= size[axis]);
    const choices = name && inSight ? [[name, note].filter(Boolean), [name]] : [];
    const found = choices.map((lines) => bestBox(spot, lines, taken, size)).find((each) => each.covered < 0.12);
    if (found) taken.push([...found.box, LABEL_WEIGHT]);
    [spot.label, spot.note].forEach((node, row) => {
      setText(node, found?.lines[row] ?? "");
      if (found) setAttributes(node, { x: found.box[0], y: found.box[1] - found.box[3] + 10 + LINE_PX * row });
    });
  }
}
