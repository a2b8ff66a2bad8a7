// Moving a radio by pointer or arrow keys, and moving the view.

import { attempt, change } from "./actions.js";
import { byId } from "./dom.js";

const SEND_MS = 250;
const SETTLE_MS = 700;
const LEAST_DRAG_PX = 4;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

function onDrag(node, may, move, end = () => {}) {
  node.addEventListener("pointerdown", (down) => {
    if (down.button || !may()) return;
    let last = down;
    down.stopPropagation();
    node.setPointerCapture(down.pointerId);
    node.onpointermove = (event) => {
      const by = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (last === down && Math.hypot(...by) < LEAST_DRAG_PX) return;
      last = event;
      move(event, by);
    };
    node.onlostpointercapture = () => {
      node.onpointermove = null;
      end();
    };
  });
}

// `spot.held` is where the operator has put it, until the loop reports it there.
export function makeMovable(spot, view, draw) {
  let [sending, unsent, release] = [false, null, null];

  async function send() {
    sending = true;
    while (unsent) {
      const position = unsent;
      unsent = null;
      await attempt(change({ [`${spot.key}.position_m`]: position }));
      await new Promise((resolve) => setTimeout(resolve, SEND_MS));
    }
    sending = false;
    release = setTimeout(() => {
      spot.held = null;
      draw();
    }, SETTLE_MS);
  }

  function moveTo(position) {
    const grain = view.roundMetres(1);
    clearTimeout(release);
    spot.held = unsent = position.map((value) => Number((Math.round(value / grain) * grain).toPrecision(10)));
    draw();
    if (!sending) send();
  }

  onDrag(spot.node, () => true, ({ clientX, clientY }) => {
    const { left, top, width, height } = byId("plan").getBoundingClientRect();
    const within = (value, most) => Math.min(Math.max(value, 0), most);
    view.still = true;
    moveTo(view.toMetres([within(clientX - left, width), within(clientY - top, height)]));
  }, () => (view.still = false));
  spot.node.addEventListener("keydown", (event) => {
    const way = ARROWS[event.key];
    if (!way) return;
    event.preventDefault();
    const step = view.roundMetres(event.shiftKey ? 40 : 8);
    moveTo(spot.position.map((value, axis) => value + way[axis] * step));
  });
}

export function makeZoomable(view, draw) {
  const zoomTo = (zoom) => {
    if (zoom <= 1) view.reset();
    else view.zoom = Math.min(zoom, 64);
    byId("plan").dataset.zoomed = view.zoom > 1;
    draw();
  };
  byId("zoom-in").onclick = () => zoomTo(view.zoom * 2);
  byId("zoom-out").onclick = () => zoomTo(view.zoom / 2);
  byId("zoom-fit").onclick = () => zoomTo(1);
  onDrag(byId("plan"), () => view.zoom > 1, (_, [right, down]) => {
    view.shift = [view.shift[0] - right / view.scale, view.shift[1] + down / view.scale];
    draw();
  });
}
