// Shows the view that the address names.

import { hashOf, readAddress, viewOf } from "./address.js";
import { hasKey, latestOnly, reporting, useKey } from "./api.js";
import { deploy } from "./deploy.js";
import { byId } from "./dom.js";
import { explore } from "./explore.js";
import { openModel } from "./model.js";
import { listModels } from "./models.js";
import { showTable } from "./table.js";
import { watchJob } from "./training.js";
import { use } from "./use.js";

const MODEL_VIEWS = { explore, use, deploy };
const nextVisit = latestOnly();
let explored; // the model whose explorer is open, and follows the address by itself

function showSteps() {
  const address = readAddress();
  const current = viewOf(address);
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.id === `to-${current}` ? "step" : null;
  if (current === "job") byId("to-job").href = location.hash;
  if (!(current in MODEL_VIEWS)) return;
  for (const view of Object.keys(MODEL_VIEWS)) {
    byId(`to-${view}`).href = hashOf({ ...address, view: view !== "explore" && view });
  }
}

async function show(event) {
  const address = readAddress();
  const [view, signal] = [viewOf(address), nextVisit()];
  const section = byId(view in MODEL_VIEWS ? "model-view" : `${view}-view`);
  for (const other of document.querySelectorAll("main > section")) other.hidden = other !== section;
  if (event) section.querySelector("h2").focus();
  byId("key").placeholder = hasKey() ? "Key in use" : "API key";
  explored = undefined;
  if (view === "job") return watchJob(address.job, signal);
  if (view === "table") return Promise.all([listModels(signal), showTable(address.dataset, signal)]);
  await MODEL_VIEWS[view](await openModel(address.model, signal), signal);
  if (view === "explore") explored = address.model;
}

async function follow(event) {
  const address = readAddress();
  showSteps();
  if (viewOf(address) !== "explore" || address.model !== explored) await show(event);
}

async function changeKey(event) {
  useKey(byId("key").value.trim());
  byId("key").value = "";
  await show(event);
}

addEventListener("hashchange", reporting(follow));
addEventListener("addresswritten", showSteps);
byId("key-form").addEventListener("submit", reporting(changeKey));
reporting(follow)();
