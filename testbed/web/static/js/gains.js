// The gain matrix as a heat map: a row for each link's transmitter, a column for each listener.

import { color, font, heat } from "./colors.js";
import { byId, setAttributes, setText } from "./dom.js";
import { fixed, shortened } from "./format.js";
import { addView, store } from "./store.js";

const [LEFT, TOP, RIGHT] = [62, 20, 54];
const NOTE = "transmitters down, listeners across";

function drawScale(ctx, x, height, low, high) {
  const gradient = ctx.createLinearGradient(0, TOP + height, 0, TOP);
  for (let k = 0; k <= 8; k++) gradient.addColorStop(k / 8, `rgb(${heat(k / 8)})`);
  ctx.fillStyle = gradient;
  ctx.fillRect(x, TOP, 8, height);
  Object.assign(ctx, { fillStyle: color("soft"), textAlign: "left" });
  for (const share of [0, 0.5, 1]) {
    ctx.fillText(fixed(low + share * (high - low), 0), x + 12, TOP + 6 + (1 - share) * (height - 12));
  }
}

function drawNames(ctx, layout, gains, cell) {
  const fitted = (name, room) => {
    let most = name.length;
    while (most > 2 && ctx.measureText(shortened(name, most)).width > room) most--;
    return shortened(name, most);
  };
  const [rowStep, columnStep] = [Math.ceil(14 / cell.height), Math.ceil(28 / cell.width)];
  Object.assign(ctx, { fillStyle: color("soft"), textAlign: "right" });
  gains.links.forEach((link, row) => {
    if (row % rowStep) return;
    ctx.fillText(fitted(layout.links[link].name, LEFT - 8), LEFT - 6, TOP + (row + 0.5) * cell.height);
  });
  ctx.textAlign = "center";
  gains.radios.forEach((radio, column) => {
    if (column % columnStep) return;
    const name = layout.radios[radio].name;
    const room = columnStep * cell.width - 3;
    // Names often differ only at their ends, so a long one loses its start.
    const end = name.split(/[-_ ]/).at(-1);
    const short = ctx.measureText(name).width > room && end.length > 2 ? end : name;
    ctx.fillText(fitted(short, room), LEFT + (column + 0.5) * cell.width, TOP / 2);
  });
}

function draw(canvas, { clientWidth: width, clientHeight: height }, layout, gains) {
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const ctx = canvas.getContext("2d");
  ctx.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(ctx, { font: font(11), textBaseline: "middle", textAlign: "center" });
  const known = gains.gain_db.flat().filter((gain) => gain !== null);
  const low = known.length ? 10 * Math.floor(Math.min(...known) / 10) : -100;
  const high = Math.max(10 * Math.ceil(Math.max(...known) / 10), low + 10);
  const cell = { width: (width - LEFT - RIGHT) / gains.radios.length, height: (height - TOP) / gains.links.length };
  const roomy = cell.width >= 28 && cell.height >= 15;
  const gap = roomy ? 2 : -0.5;
  gains.gain_db.forEach((values, row) => values.forEach((gain, column) => {
    const [x, y, share] = [LEFT + column * cell.width, TOP + row * cell.height, (gain - low) / (high - low)];
    ctx.fillStyle = gain === null ? color("wash") : `rgb(${heat(share)})`;
    ctx.fillRect(x, y, cell.width - gap, cell.height - gap);
    if (!roomy || gain === null) return;
    ctx.fillStyle = share > 0.55 ? "#10161f" : "#fff";
    const text = (gains.is_bound[row][column] ? "<" : "") + fixed(gain, 0);
    ctx.fillText(text, x + (cell.width - gap) / 2, y + cell.height / 2);
  }));
  drawNames(ctx, layout, gains, cell);
  drawScale(ctx, width - RIGHT + 8, height - TOP - 2, low, high);
  return cell;
}

export function showGains(layout) {
  const [box, canvas, note] = [byId("gains-box"), byId("gains"), byId("gain-note")];
  let [drawn, size, cell] = [null, "", null];
  setText(note, NOTE);
  canvas.onpointerleave = () => setText(note, NOTE);
  canvas.onpointermove = canvas.onpointerdown = ({ offsetX, offsetY }) => {
    const [row, column] = [Math.floor((offsetY - TOP) / cell.height), Math.floor((offsetX - LEFT) / cell.width)];
    const gain = drawn.gain_db[row]?.[column];
    if (gain === undefined) return setText(note, NOTE);
    const path = `${layout.links[drawn.links[row]].name} → ${layout.radios[drawn.radios[column]].name}`;
    setText(note, `${path}: ${drawn.is_bound[row][column] ? "under " : ""}${fixed(gain, 1, "dB")}`);
  };
  addView(() => {
    const gains = store.gains?.links.length ? store.gains : null;
    const now = [box.clientWidth, box.clientHeight].join();
    setAttributes(box, { "data-empty": gains ? null : "No gains measured yet" });
    if (gains && (gains !== drawn || now !== size)) [cell, drawn, size] = [draw(canvas, box, layout, gains), gains, now];
  }, box);
}
