// The fourth step: fill gaps, synthesize, list odd rows, evaluate, and test for drift. Each is one action.

import { post, reporting, resource, upload } from "./api.js";
import { byId, filledFields, html, showWarnings } from "./dom.js";
import { driftParts } from "./drift.js";
import { endErrand, errandOf } from "./errands.js";
import { chooseFile, download, onDrop } from "./files.js";
import { oddRowParts } from "./odd-rows.js";
import { clearOutcome, showOutcome } from "./outcome.js";
import { reportParts } from "./quality.js";
import { offerFullerStandIn } from "./stand-in.js";
import { count, percent } from "./words.js";

const MEDIA = { csv: "text/csv", parquet: "application/vnd.apache.parquet" };
const FORMS = ["fill", "synthesize", "odd", "evaluate", "drift"];

const stemOf = (name) => name.replace(/(\.\w{2,7})?(\.(gz|bz2|xz|zst|zip))?$/i, "") || "table";
const field = (form, name) => byId(form).elements[name];
const asJson = (report) => new Blob([JSON.stringify(report, null, 2)], { type: "application/json" });

class Tasks {
  constructor({ model, dataset, source }, visit) {
    Object.assign(this, { model, visit, path: resource("models", model.id), stem: stemOf(dataset?.name ?? "") });
    this.takeFile(source);
  }

  /** The dropped file is read as it was for training. Of another, everything is detected anew. */
  takeFile(source) {
    this.source = source;
    byId("task-file").textContent = source?.file.name ?? "None yet.";
    byId("choose-task-file").textContent = source ? "Choose another…" : "Choose one…";
    byId("format").value = /\.parquet$/i.test(source?.file.name) ? "parquet" : "csv";
  }

  async chooseFile() {
    const file = await chooseFile();
    if (file) this.takeFile({ file });
    return file;
  }

  saved(blob, name) {
    return html("p", {}, "Downloaded ", download(blob, name, this.visit));
  }

  /** `send` makes the request for a flat table, and `describe` may give more to show of it. */
  async fetchTable(form, { doing, title, name, format }, send, describe) {
    const saveAs = `${name}.${format}`;
    const work = async () => {
      const { blob, warnings } = await send({ title, leads: true, accept: MEDIA[format], saveAs, signal: this.visit });
      const more = describe?.(await blob.text()) ?? [];
      return [this.saved(blob, saveAs), showWarnings(html("ul", { class: "warnings" }), warnings), ...more];
    };
    await showOutcome(byId(form), doing, work, this.visit);
  }

  async fill() {
    if (!this.source && !(await this.chooseFile())) return;
    const { file, options } = this.source;
    const [name, format] = [`${stemOf(file.name)}-filled`, byId("format").value];
    const { mark, ...choices } = Object.fromEntries(filledFields(byId("fill")));
    const send = (how) => upload(`${this.path}/fill`, file, { options, ...choices, mark: mark && true }, how);
    await this.fetchTable("fill", { doing: `Filling ${file.name}…`, title: "Fill", name, format }, send);
  }

  async synthesize() {
    const n = field("synthesize", "n").valueAsNumber;
    const about = { doing: `Making ${count(n, "row")}…`, title: "Synthesize", format: byId("format").value };
    const send = (how) => post(`${this.path}/synthesize`, { n }, how);
    await this.fetchTable("synthesize", { ...about, name: `${this.stem}-synthetic` }, send);
  }

  async odd() {
    if (!this.source && !(await this.chooseFile())) return;
    const { file, options } = this.source;
    const about = { doing: `Checking ${file.name}…`, title: "Odd rows", format: "csv" };
    const [top, rate] = [field("odd", "top").valueAsNumber, Number(field("odd", "rate").value) || undefined];
    const send = (how) => upload(`${this.path}/odd`, file, { options, top, false_discovery_rate: rate }, how);
    await this.fetchTable("odd", { ...about, name: `${stemOf(file.name)}-odd` }, send, oddRowParts);
  }

  /** Always asks for a file: the one that was trained on would flatter the model. */
  async evaluate() {
    const file = await chooseFile();
    if (!file) return;
    const saveAs = `${stemOf(file.name)}-evaluation.json`;
    const work = async () => {
      const report = await upload(`${this.path}/evaluate`, file, {}, { title: "Evaluate", saveAs, signal: this.visit });
      const heading = html("h4", {}, `On ${count(report.n_rows, "row")} of ${file.name}`);
      return [this.saved(asJson(report), saveAs), heading, ...reportParts(report, this.model)];
    };
    await showOutcome(byId("evaluate"), `Evaluating ${file.name}…`, work, this.visit);
  }

  async drift() {
    const file = await chooseFile();
    if (!file) return;
    const how = { title: "Drift", leads: true, signal: this.visit };
    const work = async () => driftParts(await upload(`${this.path}/drift`, file, {}, how), file.name);
    await showOutcome(byId("drift"), `Comparing ${file.name}…`, work, this.visit);
  }

  /** Downloads the one that is stored with the model. */
  report() {
    if (this.model.evaluation) download(asJson(this.model.evaluation), `${this.stem}-evaluation.json`, this.visit);
  }

  showStoredReport() {
    const report = this.model.evaluation;
    if (!report) return byId("stored-report").replaceChildren();
    const heading = html("h4", { class: "grow" }, `On the ${count(report.n_rows, "row")} held out in training`);
    const save = html("button", { type: "button", onclick: () => this.report() }, "Download this report");
    const parts = reportParts(report, this.model);
    byId("stored-report").replaceChildren(html("div", { class: "line" }, heading, save), ...parts);
  }
}

function showRules({ rules }) {
  const none = html("li", { class: "quiet" }, "This model knows of none.");
  const exceptions = (share) => (share < 1 ? html("span", { class: "quiet" }, ` in ${percent(share)} of rows`) : null);
  const items = rules.map(({ text, share }) => html("li", {}, text, exceptions(share)));
  byId("rules").replaceChildren(...(rules.length ? items : [none]));
}

export async function use(opened, visit) {
  const { model, dataset } = opened;
  const tasks = new Tasks(opened, visit);
  for (const form of FORMS) {
    clearOutcome(byId(form));
    byId(form).onsubmit = reporting(() => tasks[form]());
  }
  field("synthesize", "n").value = dataset?.n_rows ?? model.n_rows;
  byId("choose-task-file").onclick = reporting(() => tasks.chooseFile());
  onDrop("use", (file) => tasks.takeFile({ file }));
  tasks.showStoredReport();
  offerFullerStandIn(opened, visit);
  showRules(model);
  byId("using").hidden = false;

  const errand = errandOf(model.job_id);
  if (!errand) return;
  endErrand(model.job_id);
  byId(errand === "report" ? "evaluate" : errand).scrollIntoView({ block: "nearest" });
  await tasks[errand]();
}
