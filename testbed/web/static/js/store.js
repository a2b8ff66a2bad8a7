// What the page knows, and the views that draw it.

export const WINDOW_S = 30;
const MOST_SAMPLES = 3000;
const MOST_EVENTS = 300;
const LEAST_GAP_MS = 180;
const MOST_GAP_MS = 500;
const SHARE_OF_TIME = 0.15; // the browser may share its cores with the loop

export const store = {
  layout: null,
  operator: false,
  status: null,
  settings: null,
  run: null,
  samples: [],
  events: [],
  step: null,
  gains: null,
  spectra: new Map(),
  link: null, // the selected one
  lostSince: null, // when the last frame came, while the connection is lost
};

export function takeFrame(frame, first) {
  if (first || frame.run !== store.run) {
    Object.assign(store, { run: frame.run, samples: [], step: null, gains: null });
    store.spectra.clear();
  }
  if (first) store.events = [];
  const lastStep = store.samples.at(-1)?.step ?? -1;
  const samples = store.samples.concat(frame.samples.filter((each) => each.step > lastStep));
  const from = (samples.at(-1)?.time_s ?? 0) - WINDOW_S;
  store.samples = samples.filter((each) => each.time_s >= from).slice(-MOST_SAMPLES);
  const events = frame.events.filter((each) => each.id > (store.events.at(-1)?.id ?? -1));
  if (events.length) store.events = store.events.concat(events).slice(-MOST_EVENTS);
  for (const spectrum of frame.spectra) store.spectra.set(spectrum.radio, spectrum);
  for (const name of ["status", "step", "gains", "settings"]) store[name] = frame[name] ?? store[name];
  store.lostSince = null;
  redraw();
}

// "live"; "old" when no run is stepping; "stale" when figures should be arriving and are not.
export function freshness() {
  const { status, layout, lostSince, step } = store;
  if (lostSince) return "stale";
  if (status.state !== "running" || status.run.phase !== "stepping") return step ? "old" : "none";
  return status.run.step_age_s > Math.max(2, 4 * layout.period_s) ? "stale" : "live";
}

export function selectLink(link) {
  store.link = link;
  redrawNow();
}

const views = [];
let timer = null;
let nextMs = 0;

// With an element, the view is drawn only while that is in sight.
export function addView(draw, element) {
  const view = { draw, inSight: !element };
  views.push(view);
  if (!element) return;
  new IntersectionObserver((entries) => {
    view.inSight = entries.at(-1).isIntersecting;
    redraw();
  }, { rootMargin: "200px" }).observe(element);
  new ResizeObserver(redraw).observe(element);
}

function redrawNow() {
  const beganMs = performance.now();
  clearTimeout(timer);
  timer = null;
  if (!store.status) return;
  for (const view of views) if (view.inSight) view.draw();
  const gapMs = (performance.now() - beganMs) / SHARE_OF_TIME;
  nextMs = beganMs + Math.min(Math.max(gapMs, LEAST_GAP_MS), MOST_GAP_MS);
}

export function redraw() {
  timer ??= setTimeout(redrawNow, nextMs - performance.now());
}
