// What the views of a model share: the model, its dataset if that can be read, and the heading.

import { hashOf, staleLink } from "./address.js";
import { get, nullIfUnavailable, resource } from "./api.js";
import { byId, showWarnings } from "./dom.js";
import { qualityInWords } from "./quality.js";
import { sourceOf } from "./sources.js";
import { count } from "./words.js";

/** `source` is the file that the dataset was read from, if this browser still has it. */
export async function openModel(id, signal) {
  for (const part of ["exploring", "using", "deploying", "filter"]) byId(part).hidden = true;
  byId("model-name").textContent = "Model";
  for (const part of ["model-about", "model-warnings"]) byId(part).replaceChildren();
  const model = await get(resource("models", id), signal).catch(staleLink("model"));
  const datasetPath = model.dataset_id && resource("datasets", model.dataset_id);
  const dataset = datasetPath && (await get(datasetPath, signal).catch(nullIfUnavailable));
  const source = model.dataset_id && (await sourceOf(model.dataset_id));
  signal.throwIfAborted();
  const width = model.columns.filter((column) => column.type !== "ignored").length;
  const size = `${count(model.n_rows, "row")}, ${count(width, "column")}`;
  byId("model-name").textContent = dataset?.name ?? "Model";
  byId("model-about").textContent = `${size} · ${qualityInWords(model.evaluation)}`;
  showWarnings(byId("model-warnings"), model.warnings);
  if (dataset && model.job_id) byId("to-job").href = hashOf({ job: model.job_id });
  if (dataset && source && !byId("to-table").hash) byId("to-table").href = hashOf({ dataset: dataset.id });
  return { model, dataset, source };
}
