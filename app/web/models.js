// The list of models to choose from.

import { get, nullIfUnavailable, reporting } from "./api.js";
import { byId, html } from "./dom.js";
import { count, moment } from "./words.js";

const PAGE = 10;

function entry(model, datasetName) {
  const names = model.columns.filter((column) => column.type !== "ignored").map((column) => column.name);
  const about = `${count(model.n_rows, "row")}, ${count(names.length, "column")} · ${moment(model.created_at)}`;
  const title = html("strong", {}, datasetName ?? names.slice(0, 10).join(", "));
  return html("li", {}, html("a", { href: `#model=${model.id}` }, title, html("span", { class: "quiet" }, about)));
}

export async function listModels(signal, after = "") {
  const [list, more] = [byId("models"), byId("more-models")];
  if (!after) list.replaceChildren();
  more.hidden = true;
  const page = await get(`v1/models?limit=${PAGE}${after && `&after=${after}`}`, signal);
  const datasets = await get("v1/datasets", signal).catch(nullIfUnavailable);
  const names = new Map(datasets?.items.map((dataset) => [dataset.id, dataset.name]));
  list.append(...page.items.map((model) => entry(model, names.get(model.dataset_id))));
  if (!list.children.length) list.append(html("li", { class: "quiet" }, "There is none yet."));
  more.hidden = !page.next;
  more.onclick = reporting(() => listModels(signal, page.next));
}
