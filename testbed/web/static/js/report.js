// Shows a run's report in a frame that runs no script. A plain link could not carry the token.

import { request, runPath } from "./api.js";
import { byId } from "./dom.js";

try {
  const id = decodeURIComponent(location.hash.slice(1));
  document.title = `${id} · Report`;
  byId("report").srcdoc = await (await request("GET", `${runPath(id)}/report`)).text();
  byId("report").hidden = false;
  byId("note").hidden = true;
} catch (error) {
  byId("note").textContent = error.status === 401 ? "Open this report from the panel's Past runs." : error.message;
}
