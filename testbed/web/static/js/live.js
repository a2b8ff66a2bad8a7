// The WebSocket. It gives up on one that is quiet or behind, and connects again by itself.

import { get, token } from "./api.js";
import { redraw, store, takeFrame } from "./store.js";

const QUIET_MS = 3000;
const RETRY_MS = 1000;
const CONNECT_MS = 10000;

let socket = null;
let watching = null;
let lastFrame = null;

function send(wish) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(wish));
}

export function watch(radio) {
  if (radio !== watching) send({ watch: (watching = radio) });
}

export const sendStop = () => send({ stop: true });

export function connect() {
  const encoded = btoa(token()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const url = `${location.origin.replace("http", "ws")}/api/v1/live`;
  const own = (socket = new WebSocket(url, ["testbed.v1", `bearer.${encoded}`]));
  let leastDelayMs = null;
  let timer = setTimeout(lose, CONNECT_MS);

  function lose() {
    clearTimeout(timer);
    own.onclose = own.onmessage = null;
    own.close();
    store.lostSince ??= lastFrame ?? new Date();
    redraw();
    setTimeout(reconnect, RETRY_MS);
  }

  own.onclose = lose;
  own.onopen = () => send({ watch: watching });
  own.onmessage = ({ data }) => {
    const frame = JSON.parse(data);
    // Frames that waited in a buffer would pass for live ones, but for the server's clock.
    const delayMs = performance.now() - 1000 * frame.sent_s;
    const first = leastDelayMs === null;
    leastDelayMs = Math.min(leastDelayMs ?? delayMs, delayMs);
    if (delayMs - leastDelayMs > QUIET_MS) return lose();
    clearTimeout(timer);
    timer = setTimeout(lose, QUIET_MS);
    lastFrame = new Date();
    takeFrame(frame, first);
  };
}

// The server may have come back with another lab, on the air, or with another token.
async function reconnect() {
  try {
    const layout = await get("lab");
    if (JSON.stringify(layout) === JSON.stringify(store.layout)) connect();
    else location.reload();
  } catch (error) {
    if (error.status === 401) location.reload();
    else setTimeout(reconnect, RETRY_MS);
  }
}
