// Shows the view that the address names: #job=ID, #model=ID, or else the table.

import { hasKey, latestOnly, reporting, useKey } from "./api.js";
import { byId } from "./dom.js";
import { explore } from "./explore.js";
import { listModels } from "./models.js";
import { watchJob } from "./training.js";
import "./table.js";

const VIEWS = { job: watchJob, model: explore, table: (_, signal) => listModels(signal) };
const nextVisit = latestOnly();

async function route(event) {
  const address = new URLSearchParams(location.hash.slice(1));
  const current = ["job", "model"].find((view) => address.get(view)) ?? "table";
  for (const view of Object.keys(VIEWS)) {
    byId(`${view}-view`).hidden = view !== current;
    byId(`to-${view}`).ariaCurrent = view === current ? "step" : null;
  }
  if (current !== "table") byId(`to-${current}`).href = location.hash;
  if (event) byId(`${current}-view`).querySelector("h2").focus();
  byId("key").placeholder = hasKey() ? "Key in use" : "API key";
  await VIEWS[current](address.get(current), nextVisit());
}

async function changeKey(event) {
  useKey(byId("key").value.trim());
  byId("key").value = "";
  await route(event);
}

addEventListener("hashchange", reporting(route));
byId("key-form").addEventListener("submit", reporting(changeKey));
reporting(route)();
