// The first step: upload a file, correct how it was read, and start a job.

import { hashOf, readAddress, staleLink, viewOf, writeAddress } from "./address.js";
import { get, latestOnly, remove, reporting, resource, upload } from "./api.js";
import { byId, filledFields, html, showWarnings } from "./dom.js";
import { leavesDatesOut, startJob } from "./errands.js";
import { onDrop } from "./files.js";
import { forgetSource, keepSource, sourceOf } from "./sources.js";
import { inWords, lengthInWords, toNumber } from "./values.js";
import { clipped, count } from "./words.js";

const TYPES = ["real", "integer", "categorical", "datetime", "time", "ignored"];
const PERSONAL = { detect: undefined, yes: true, no: false };
const MARKS = { ",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes", aligned: "runs of spaces" };
const TRAIN_BUTTONS = byId("train").querySelectorAll("button");

const nextUpload = latestOnly();
let file, dataset, declared;
let isDisposable; // this page made the dataset, and has not trained on it

function readOptions() {
  const marks = (text) => text.split(",").map((mark) => mark.trim());
  const parsers = { header: JSON.parse, day_first: JSON.parse, missing: marks };
  const fields = filledFields(byId("read-options"));
  return Object.fromEntries(fields.map(([name, text]) => [name, (parsers[name] ?? String)(text)]));
}

function showOptions(options) {
  for (const field of byId("read-options").elements) {
    if (field.name) field.value = [options[field.name] ?? ""].flat().join(", ");
  }
}

function detectedInWords({ n_rows: rows, columns, detected }) {
  return [
    `${count(rows, "row")}, ${count(columns.length, "column")}`,
    `read as ${detected.format.toUpperCase()}`,
    detected.sheet !== null && `sheet ${detected.sheet}`,
    detected.encoding,
    detected.delimiter && `split at ${MARKS[detected.delimiter] ?? detected.delimiter}`,
    detected.header === false && "no header",
    detected.decimal === "," && "decimal commas",
    detected.missing.length && `missing marks: ${detected.missing.join(" ")}`,
  ].filter(Boolean).join(" · ");
}

function valuesInWords(column) {
  const { type, categories, min, max, step, seen } = column;
  if (type === "ignored") return "not modelled";
  if (type === "categorical") {
    return `${count(categories.length, "category", "categories")}: ${clipped(categories.slice(0, 20).join(", "), 60)}`;
  }
  const word = (value) => inWords(column, toNumber(column, value));
  const recorded = seen && `${seen.map(word).join(" to ")}${step ? ` in steps of ${lengthInWords(column, step)}` : ""}`;
  if (type === "time") return recorded ?? "";
  const ends = [min !== null && `at least ${word(min)}`, max !== null && `at most ${word(max)}`];
  return [recorded, ends.filter(Boolean).join(", ") || "unbounded"].filter(Boolean).join("; ");
}

/** A choice that changes one field of what is declared of a column. `choices` has each value by its words. */
function chooser(column, field, title, choices, chosen) {
  const onchange = reporting(({ target }) =>
    read(new Map([...declared, [column.name, { ...declared.get(column.name), [field]: choices[target.value] }]])),
  );
  const option = ([words, value]) => html("option", { selected: value === chosen ? "" : undefined }, words);
  const attributes = { "aria-label": `${title} ${column.name}`, disabled: file ? undefined : "", onchange };
  return html("select", attributes, Object.entries(choices).map(option));
}

function columnRow(column) {
  const types = Object.fromEntries(TYPES.map((type) => [type, type]));
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, column.name),
    html("td", {}, chooser(column, "type", "Type of", types, column.type)),
    html("td", { class: "number" }, column.missing.toLocaleString("en")),
    html("td", { class: "quiet" }, valuesInWords(column)),
    html("td", {}, chooser(column, "personal", "Personal:", PERSONAL, declared?.get(column.name)?.personal)),
  );
}

function show() {
  const choosers = () => [...byId("columns").querySelectorAll("select")];
  const focused = choosers().indexOf(document.activeElement);
  byId("detected").textContent = dataset ? detectedInWords(dataset) : "The file was not read.";
  byId("dataset").hidden = !dataset;
  byId("columns").replaceChildren(...(dataset?.columns.map(columnRow) ?? []));
  showWarnings(byId("table-warnings"), dataset?.warnings ?? []);
  choosers()[focused]?.focus();
  byId("reading").hidden = false;
  byId("file-name").textContent = file?.name ?? dataset.name ?? "Table";
  byId("file-absent").hidden = Boolean(file);
  byId("read-differently").hidden = byId("dates").disabled = !file;
  for (const button of TRAIN_BUTTONS) button.disabled = !file && "needsFile" in button.dataset;
  byId("to-table").href = hashOf({ dataset: dataset?.id });
  if (dataset && viewOf(readAddress()) === "table") writeAddress({ dataset: dataset.id }, { replaces: true });
}

function holdTraining() {
  for (const button of TRAIN_BUTTONS) button.disabled = true;
}

/** A dataset that a correction replaces would only clutter the service. If it cannot be deleted, no harm is done. */
const discard = ({ id }) => Promise.allSettled([remove(resource("datasets", id)), forgetSource(id)]);

/** A dataset never changes, so each correction uploads the file again. A refused one leaves the last in place. */
async function read(columns) {
  const signal = nextUpload();
  declared = columns;
  byId("detected").textContent = "Reading…";
  holdTraining();
  try {
    const fields = { columns: Object.fromEntries(columns), options: readOptions() };
    const uploaded = await upload("v1/datasets", file, fields);
    if (!signal.aborted) await keepSource(uploaded.id, { file, ...fields });
    if (signal.aborted) return void discard(uploaded);
    if (dataset && isDisposable) discard(dataset);
    [dataset, isDisposable] = [{ ...uploaded, declared: columns, dates: fields.options.dates }, true];
  } catch (error) {
    if (signal.aborted) return;
    declared = dataset?.declared ?? new Map();
    if (dataset) byId("dates").value = dataset.dates ?? "";
    byId("read-differently").open ||= (!dataset && error.status === 422) || error.message.includes("day_first");
    throw error;
  } finally {
    if (!signal.aborted) show();
  }
}

async function open(chosen) {
  if (!chosen) return;
  [file, dataset] = [chosen, undefined];
  location.hash = "";
  byId("file").value = ""; // so that choosing the same file again is a change
  byId("read-options").reset();
  show();
  await read(new Map());
}

/** The dataset that the address names, or else the one that is open already. */
export async function showTable(id, visit) {
  if (!id || id === dataset?.id) return dataset && writeAddress({ dataset: dataset.id }, { replaces: true });
  const signal = AbortSignal.any([visit, nextUpload()]);
  byId("reading").hidden = true;
  file = dataset = undefined;
  const found = await get(resource("datasets", id), signal).catch(staleLink("table"));
  const source = await sourceOf(id).then((kept) => (kept?.isPart ? undefined : kept));
  signal.throwIfAborted();
  [file, declared, isDisposable] = [source?.file, new Map(Object.entries(source?.columns ?? {})), false];
  dataset = { ...found, declared, dates: found.detected.dates === "model" ? "model" : undefined };
  showOptions(source?.options ?? { dates: dataset.dates });
  show();
}

/** Some errands need more of the model than the form may ask for. */
async function prepareFor(errand) {
  const fields = byId("train").elements;
  if (errand === "report") fields.validation_fraction.value ||= "0.2";
  if (errand !== "synthesize") return;
  fields.missing.value = "modelled";
  if (!file || !leavesDatesOut(dataset)) return;
  byId("dates").value = "model";
  await read(declared);
}

async function train({ submitter }) {
  const [errand, chosen] = [submitter?.value, file];
  await prepareFor(errand);
  if (file !== chosen) return; // another was dropped meanwhile
  const { missing, repeats, effort, add, drop, ...numbers } = Object.fromEntries(filledFields(byId("train")));
  const training = Object.fromEntries(Object.entries(numbers).map(([name, text]) => [name, Number(text)]));
  const lines = (text = "") => text.split("\n").filter((line) => line.trim());
  const rules = (add || drop) && { add: lines(add), drop: lines(drop) };
  const spn = (missing || repeats || rules) && { missing, repeats, rules };
  holdTraining();
  try {
    await startJob({ dataset_id: dataset.id, spn, training: { ...training, effort } }, errand);
    isDisposable = false;
  } finally {
    show();
  }
}

byId("file").addEventListener("change", reporting((event) => open(event.target.files[0])));
byId("read-options").addEventListener("submit", reporting(() => read(new Map()))); // the columns may differ now
byId("dates").addEventListener("change", reporting(() => read(declared)));
byId("train").addEventListener("submit", reporting(train));
onDrop("table", open);
