// What the operator asks for, and the message when it is refused.

import { post } from "./api.js";
import { byId } from "./dom.js";
import { redraw } from "./store.js";

const TOAST_MS = 8000;
let timer;
let changing = Promise.resolve();

export function toast(text) {
  Object.assign(byId("toast"), { textContent: text, hidden: false });
  clearTimeout(timer);
  timer = setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

export const attempt = (promise) => promise.catch((error) => toast(error.message));

// Changes go one at a time, so that they arrive in the order in which they were made.
export function change(set) {
  const done = changing.then(() => post("changes", { set })).finally(redraw);
  changing = done.catch(() => {});
  return done;
}
