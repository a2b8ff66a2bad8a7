// The event log, newest first.

import { byId, el } from "./dom.js";
import { sentence, span } from "./format.js";
import { addView, store } from "./store.js";

function entry({ utc, time_s: time, level, text }) {
  const date = new Date(utc);
  const when = time === null ? date.toTimeString().slice(0, 8) : time < 0 ? "start-up" : span(time);
  return el("li", { "data-level": level },
    el("time", { datetime: utc, title: date.toLocaleString() }, when),
    el("span", {}, level !== "info" && el("b", {}, `${sentence(level)}: `), text));
}

export function showLog() {
  const list = byId("log");
  let newest = null;
  addView(() => {
    const { events } = store;
    const shown = events.indexOf(newest) + 1;
    if (!shown) list.replaceChildren();
    list.prepend(...events.slice(shown).map(entry).reverse());
    while (list.children.length > events.length) list.lastChild.remove();
    newest = events.at(-1);
  });
}
