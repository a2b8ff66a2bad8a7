// Signs in, and then starts each part of the page.

import { get, keepToken, token } from "./api.js";
import { showCharts } from "./charts.js";
import { showControls } from "./controls.js";
import { byId } from "./dom.js";
import { showGains } from "./gains.js";
import { showHeader } from "./header.js";
import { showHealth } from "./health.js";
import { showLinks } from "./links.js";
import { connect } from "./live.js";
import { showLog } from "./log.js";
import { showPlan } from "./plan.js";
import { showRunControls } from "./run_controls.js";
import { showRuns } from "./runs.js";
import { showSpectrum } from "./spectrum.js";
import { store } from "./store.js";
import { showTabs } from "./tabs.js";

const PARTS = [
  showHeader, showRunControls, showTabs, showControls, showPlan, showCharts,
  showGains, showSpectrum, showLinks, showHealth, showLog, showRuns,
];

function takeTokenFromLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return false;
  keepToken(given);
  history.replaceState(null, "", "/");
  return true;
}

function askForToken(problem) {
  byId("sign-in").hidden = false;
  byId("sign-in-problem").textContent = problem;
  byId("token").select();
  byId("token").focus();
}

async function signIn() {
  if (!token()) return askForToken("");
  try {
    store.operator = (await get("session")).role === "operator";
    store.layout = await get("lab");
  } catch (error) {
    const wrong = "That token is not valid. The server makes new ones each time it starts.";
    return askForToken(error.status === 401 ? wrong : error.message);
  }
  byId("sign-in").remove();
  byId("panel").hidden = false;
  for (const show of PARTS) show(store.layout);
  connect();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(byId("token").value.trim().replace(/^.*#token=(.*)/, (_, t) => decodeURIComponent(t)));
  location.reload();
});
addEventListener("hashchange", () => takeTokenFromLink() && location.reload());
takeTokenFromLink();
signIn();
