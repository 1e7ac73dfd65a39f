// The first step: upload a file, correct how it was read, and start a job.

import { latestOnly, post, remove, reporting, resource, upload } from "./api.js";
import { byId, filledFields, html, showWarnings } from "./dom.js";
import { inWords, lengthInWords, toNumber } from "./values.js";
import { clipped, count } from "./words.js";

const TYPES = ["real", "integer", "categorical", "datetime", "ignored"];
const MARKS = { ",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes", aligned: "runs of spaces" };

const nextUpload = latestOnly();
let file, dataset, declared, isTrainedOn;

function readOptions() {
  const marks = (text) => text.split(",").map((mark) => mark.trim());
  const parsers = { header: JSON.parse, day_first: JSON.parse, missing: marks };
  const fields = filledFields(byId("read-options"));
  return Object.fromEntries(fields.map(([name, text]) => [name, (parsers[name] ?? String)(text)]));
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
  const ends = [min !== null && `at least ${word(min)}`, max !== null && `at most ${word(max)}`];
  return [recorded, ends.filter(Boolean).join(", ") || "unbounded"].filter(Boolean).join("; ");
}

function columnRow(column) {
  const choose = reporting((event) => read(new Map([...declared, [column.name, { type: event.target.value }]])));
  const options = TYPES.map((type) => html("option", { selected: type === column.type ? "" : undefined }, type));
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, column.name),
    html("td", {}, html("select", { "aria-label": `Type of ${column.name}`, onchange: choose }, options)),
    html("td", { class: "number" }, column.missing.toLocaleString("en")),
    html("td", { class: "quiet" }, valuesInWords(column)),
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
}

/** A dataset that a correction replaces would only clutter the service. If it cannot be deleted, no harm is done. */
const discard = (unwanted) => remove(resource("datasets", unwanted.id)).catch(() => {});

/** A dataset never changes, so each correction uploads the file again. A refused one leaves the last in place. */
async function read(columns) {
  const signal = nextUpload();
  declared = columns;
  byId("detected").textContent = "Reading…";
  byId("train-button").disabled = true;
  try {
    const fields = { columns: Object.fromEntries(columns), options: readOptions() };
    const uploaded = await upload("v1/datasets", file, fields);
    if (signal.aborted) return void discard(uploaded);
    if (dataset && !isTrainedOn) discard(dataset);
    [dataset, isTrainedOn] = [{ ...uploaded, declared: columns, dates: fields.options.dates }, false];
  } catch (error) {
    if (signal.aborted) return;
    declared = dataset?.declared ?? new Map();
    if (dataset) byId("dates").value = dataset.dates ?? "";
    byId("read-differently").open ||= (!dataset && error.status === 422) || error.message.includes("day_first");
    throw error;
  } finally {
    if (!signal.aborted) {
      byId("train-button").disabled = false;
      show();
    }
  }
}

async function open(chosen) {
  if (!chosen) return;
  [file, dataset] = [chosen, undefined];
  location.hash = "";
  byId("file").value = ""; // so that choosing the same file again is a change
  byId("read-options").reset();
  byId("file-name").textContent = file.name;
  byId("reading").hidden = false;
  show();
  await read(new Map());
}

async function train() {
  const { missing, ...numbers } = Object.fromEntries(filledFields(byId("train")));
  const training = Object.fromEntries(Object.entries(numbers).map(([name, text]) => [name, Number(text)]));
  const body = { dataset_id: dataset.id, spn: missing && { missing }, training };
  byId("train-button").disabled = true;
  try {
    const job = await post("v1/jobs", body, { title: "Train", leads: true });
    isTrainedOn = true;
    location.hash = `job=${job.id}`;
  } finally {
    byId("train-button").disabled = false;
  }
}

byId("file").addEventListener("change", reporting((event) => open(event.target.files[0])));
byId("read-options").addEventListener("submit", reporting(() => read(new Map()))); // the columns may differ now
byId("dates").addEventListener("change", reporting(() => read(declared)));
byId("train").addEventListener("submit", reporting(train));

// The whole page takes a drop: one that missed the box would make the browser leave for the file.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
  });
}
addEventListener("drop", reporting((event) => open(event.dataTransfer.files[0])));
