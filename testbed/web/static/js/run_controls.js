// Start, pause, end, and Stop all.

import { attempt, toast } from "./actions.js";
import { post } from "./api.js";
import { byId, el, setText } from "./dom.js";
import { span } from "./format.js";
import { sendStop } from "./live.js";
import { addView, store } from "./store.js";

// It goes both ways, as a browser may hold a request back behind its downloads.
function stopAll() {
  sendStop();
  post("stop").catch((error) =>
    toast(`Stop all is NOT confirmed. ${error.message} Use \`testbed silence\`, or cut the power.`));
}

export function showRunControls(layout) {
  const length = byId("length");
  length.append(
    el("option", { value: "lab" }, `For ${span(layout.duration_s)}`),
    el("option", { value: "endless" }, "Until stopped"),
  );
  length.value = sessionStorage.getItem("length") ?? (layout.on_air ? "lab" : "endless");
  length.onchange = () => sessionStorage.setItem("length", length.value);

  byId("start").onclick = () => attempt(post("runs", { until_stopped: length.value === "endless" }));
  byId("pause").onclick = () => attempt(post(byId("pause").textContent.toLowerCase()));
  for (const action of ["end", "sound", "rearm"]) byId(action).onclick = () => attempt(post(action));
  if (layout.on_air) setText(byId("start"), "Start on the air");

  byId("view-only").hidden = store.operator;
  byId("stop-all").hidden = byId("run-controls").hidden = !store.operator;
  if (store.operator) {
    byId("stop-all").onclick = stopAll;
    addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stopAll(), true);
  }

  addView(() => {
    const { state, run } = store.status;
    const going = state === "running" || state === "paused";
    for (const group of document.querySelectorAll(".operated")) {
      group.disabled = !store.operator || Boolean(store.lostSince);
    }
    if (going) length.value = run.duration_s ? "lab" : "endless";
    byId("start").disabled = length.disabled = state !== "idle";
    byId("pause").disabled = byId("end").disabled = !going;
    byId("sound").disabled = state !== "running" || run.phase !== "stepping";
    setText(byId("pause"), state === "paused" ? "Resume" : "Pause");
    byId("rearm").hidden = state !== "stopped" || !store.operator || Boolean(store.lostSince);
  });
}
