// Past runs: the list, their reports and their tables.

import { attempt } from "./actions.js";
import { get, request, runPath } from "./api.js";
import { compare } from "./compare.js";
import { byId, el, setText, tableHead } from "./dom.js";
import { NOTHING, fixed, sentence, span } from "./format.js";
import { addView, store } from "./store.js";

const PAGE = 50;
const REFRESH_MS = 4000;
const STATE_TONES = { failed: "bad", interrupted: "warn", running: "good" };
const VERDICTS = { met: ["✓ Met", "good"], missed: ["✕ Missed", "bad"], unchecked: ["Unchecked", "warn"] };

let chosen = [];

const tag = (text, tone) => el("span", { class: "tag", "data-tone": tone }, text);

async function download(id, button) {
  const table = byId("csv-table").value;
  button.disabled = true;
  try {
    const href = URL.createObjectURL(await (await request("GET", `${runPath(id)}/tables/${table}`)).blob());
    el("a", { href, download: `${id}-${table}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } finally {
    button.disabled = false;
  }
}

function choose(id, wanted) {
  chosen = (wanted ? [...chosen, id] : chosen.filter((each) => each !== id)).slice(-2);
  for (const box of byId("run-list").querySelectorAll("input")) box.checked = chosen.includes(box.value);
  attempt(compare(chosen));
}

function runRow(run) {
  const stages = ["zoning", "admission", "power"].map((kind) => run.control[kind]).filter((name) => name !== "none");
  const report = `/report#${encodeURIComponent(run.id)}`;
  return el("tr", {},
    el("td", {}, el("input", {
      type: "checkbox", value: run.id, checked: chosen.includes(run.id), "aria-label": `Compare ${run.id}`,
      onchange: ({ target }) => choose(run.id, target.checked),
    })),
    el("th", { scope: "row" }, new Date(run.started_utc).toLocaleString(), el("span", { class: "soft" }, run.id)),
    el("td", {}, tag(sentence(run.state), STATE_TONES[run.state]), run.on_air ? tag("ON AIR", "warn") : tag("Emulated")),
    el("td", {}, stages.join(" + ")),
    el("td", { class: "number" }, run.duration_s === null ? NOTHING : span(run.duration_s)),
    el("td", { class: "number" }, fixed(run.sum_rate, 2)),
    el("td", {}, run.verdict in VERDICTS ? tag(...VERDICTS[run.verdict]) : NOTHING),
    el("td", {},
      // Only a tab with an opener gets a copy of the token.
      el("a", { class: "button", href: report, target: "_blank", rel: "opener" }, "Report"),
      el("button", { onclick: ({ target }) => attempt(download(run.id, target)) }, "CSV")));
}

const unreadableRow = ([id, why]) =>
  el("tr", {}, el("td"), el("th", { scope: "row" }, id), el("td", { colspan: 5, class: "problem" }, why), el("td"));

export function showRuns() {
  const body = el("tbody");
  const rows = new Map();
  let [pages, fetchedMs, busy] = [1, -Infinity, false];
  byId("run-list").append(
    tableHead(["Compare", "Started", "State", "Algorithms at the start", "#Length", "#Sum-rate", "Limits", "#Open"]), body);

  // A row that has not changed stays, and so keeps the keyboard's focus.
  function show(runs, unreadable) {
    const wanted = runs.map((run) => {
      const key = JSON.stringify({ ...run, steps: 0 });
      if (rows.get(run.id)?.key !== key) rows.set(run.id, { key, element: runRow(run) });
      return rows.get(run.id).element;
    }).concat(unreadable.map(unreadableRow));
    for (const row of [...body.children]) if (!wanted.includes(row)) row.remove();
    wanted.forEach((row, index) => body.children[index] !== row && body.insertBefore(row, body.children[index]));
  }

  async function refresh() {
    const lists = await Promise.all(Array.from({ length: pages }, (_, page) => get(`runs?offset=${page * PAGE}&limit=${PAGE}`)));
    const { total, tables } = lists[0];
    if (!byId("csv-table").length) byId("csv-table").append(...tables.map((name) => el("option", { value: name }, `CSV of ${name}`)));
    show(lists.flatMap((list) => list.runs), lists.flatMap((list) => Object.entries(list.unreadable)));
    setText(byId("runs-note"), total ? "Tick two to compare them" : "None yet: each run that you start is listed here");
    byId("more-runs").hidden = total <= pages * PAGE;
  }

  byId("more-runs").onclick = () => {
    pages += 1;
    attempt(refresh());
  };
  addView(async () => {
    if (busy || store.lostSince || performance.now() - fetchedMs < REFRESH_MS) return;
    busy = true;
    await attempt(refresh());
    [busy, fetchedMs] = [false, performance.now()];
  }, byId("runs"));
}
