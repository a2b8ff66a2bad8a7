// What is always in view: where the lab runs, its state, the margins, and any warning.

import { byId, el, setAttributes, setText } from "./dom.js";
import { NOTHING, frequency, sentence, signed, span } from "./format.js";
import { addView, freshness, store } from "./store.js";

const FRESH_STARTS = ["started", "resumed", "rearmed"];
const STAGE_NEWS = ["started", "stage_failed", "stage_recovered"];
const SENDING_ROLES = ["tx", "radar"];
const PHASES = { opening: "Opening the radios", surveying: "Surveying", closing: "Closing" };

function progress({ state, run, last_run: last }) {
  if (state === "paused") return "Transmitters silenced";
  if (!run) return last ? `Last run ${last.state}` : "No run yet";
  if (run.phase !== "stepping") return `${PHASES[run.phase]}…`;
  return span(run.time_s) + (run.duration_s ? ` of ${span(run.duration_s)}` : ", until stopped");
}

// [figure, words, tone]
function margin(now, fresh) {
  if (fresh !== "live") return [NOTHING, fresh === "stale" ? "margin unknown" : "not measuring", null];
  const heard = now.detected ? (now.cause.startsWith("sensor") ? now.cause : "detected") : "not detected";
  if (!now.refereed) return [NOTHING, `no referee, ${heard}`, now.detected ? "warn" : null];
  const figure = signed(now.margin_db, 1, "dB");
  if (!now.on) return [figure, now.detected ? "off, still protected" : "off, so no limit applies", null];
  if (now.margin_db === null) {
    return now.links_silent ? ["✓ silent", `on, ${heard}`, "good"] : [NOTHING, "on, no reading", "warn"];
  }
  if (now.margin_db < 0) return [`▲ ${figure}`, `OVER its limit, ${heard}`, "bad"];
  return [`✓ ${figure}`, `on, ${heard}, under its limit`, "good"];
}

function standingAlarms(layout) {
  const alarms = [];
  const sends = (radio) => layout.radios[radio].roles.some((role) => SENDING_ROLES.includes(role));
  const lost = store.step?.radios.connected.filter((connected, radio) => !connected && sends(radio)).length;
  if (lost) {
    const some = lost === 1 ? "A transmitter does" : `${lost} transmitters do`;
    alarms.push(`${some} not answer, and may still be on. See Radio health.`);
  }
  const stage = store.events.findLast((each) => STAGE_NEWS.includes(each.kind));
  if (stage?.kind === "stage_failed") alarms.push(stage.text);
  return alarms;
}

// [text, tone], or nothing
function warning(fresh, layout) {
  const { status, lostSince, events } = store;
  if (lostSince) {
    const at = lostSince.toLocaleTimeString();
    return [`Connection lost: nothing here is newer than ${at}, and the radios may be transmitting. Reconnecting…`, "bad"];
  }
  const since = events.slice(events.findLastIndex((each) => FRESH_STARTS.includes(each.kind)) + 1);
  const doubts = [...new Set(since.filter((each) => each.kind === "unconfirmed").map((each) => each.text))];
  if (status.state === "stopped") doubts.unshift("Stop all is latched. Nothing can start until the panel is re-armed.");
  if (doubts.length) return [doubts.join("\n"), "bad"];
  if (fresh === "stale") return [`The loop has taken no step for ${Math.floor(status.run.step_age_s)} s.`, "bad"];
  const alarms = fresh === "live" ? standingAlarms(layout) : [];
  if (alarms.length) return [alarms.join("\n"), "bad"];
  if (status.last_run?.state === "failed") return [`The run failed. ${status.last_run.reason}`, "bad"];
  return [];
}

export function showHeader(layout) {
  const mode = layout.on_air ? "ON AIR" : "Emulated";
  document.body.dataset.onAir = layout.on_air;
  setText(byId("lab-name"), layout.name);
  setText(byId("band"), [frequency(layout.center_hz), layout.on_air && layout.permit].filter(Boolean).join(" · "));
  setText(byId("mode"), mode);
  const chips = layout.incumbents.map(({ name }) => {
    const [words, figure] = [el("span"), el("b", { title: "The threshold less the interference" })];
    const item = el("li", {}, el("div", {}, el("span", { class: "name" }, name), words), figure);
    byId("margins").append(item);
    return { item, words, figure };
  });

  addView(() => {
    const { status, step, lostSince } = store;
    const fresh = freshness();
    const state = lostSince ? "unknown" : status.state;
    setAttributes(document.body, { "data-fresh": fresh });
    setText(byId("state"), sentence(state));
    setAttributes(byId("state"), { "data-state": state });
    setText(byId("progress"), lostSince ? `Was ${status.state}` : progress(status));
    const title = `${sentence(state)} · ${layout.name} · ${mode}`;
    if (document.title !== title) document.title = title;
    chips.forEach((chip, index) => {
      const now = step?.incumbents[index];
      const [figure, words, tone] = margin(now, now ? fresh : "none");
      setText(chip.figure, figure);
      setText(chip.words, words);
      setAttributes(chip.item, { "data-tone": tone });
    });
    const [text, tone] = warning(fresh, layout);
    byId("banner").hidden = !text;
    setText(byId("banner-text"), text ?? "");
    setAttributes(byId("banner"), { "data-tone": tone });
  });
}
