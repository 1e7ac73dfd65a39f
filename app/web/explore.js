// The third step: a model's columns, and how they change with the evidence.

import { get, isAbort, latestOnly, nullIfUnavailable, post, resource } from "./api.js";
import { binnedColumns, isNumeric } from "./bins.js";
import { categoryCard } from "./category-card.js";
import { dependenceMap } from "./dependence.js";
import { distributions } from "./distributions.js";
import { byId, html, showWarnings } from "./dom.js";
import { showChance, showEvidence } from "./evidence.js";
import { withGapLine } from "./gap-line.js";
import { numberCard } from "./number-card.js";
import { pairPlot } from "./pair.js";
import { count, fit } from "./words.js";

const CARDS_AT_A_TIME = 12;
// An abandoned query still runs in the service, so a burst of changes asks once, and the slow map waits for a pause.
const SETTLING_MILLISECONDS = { cards: 50, pair: 0, dependence: 400 };

class Explorer {
  evidence = new Map();
  cards = new Map();
  fitted = new Map();
  limit = CARDS_AT_A_TIME;
  turns = { cards: latestOnly(), pair: latestOnly(), dependence: latestOnly() };

  constructor(model, columns, visit) {
    Object.assign(this, { path: resource("models", model.id), columns, visit });
    this.modelsGaps = model.spec.spn.missing === "modelled";
    const numeric = columns.filter((column) => column.type === "real").concat(columns.filter(isNumeric), columns);
    const [across, up = across] = new Set(numeric);
    for (const [id, column] of [["pair-x", across], ["pair-y", up]]) {
      byId(id).replaceChildren(...columns.map(({ name }) => html("option", { value: name }, name)));
      byId(id).value = column.name;
      byId(id).onchange = () => this.drawPair(true);
    }
    byId("legend-data").hidden = !columns[0].shares;
    Object.assign(byId("filter"), { value: "", hidden: columns.length <= CARDS_AT_A_TIME });
    byId("filter").oninput = () => this.showColumns(CARDS_AT_A_TIME);
    byId("more-columns").onclick = () => this.showColumns(this.limit + CARDS_AT_A_TIME);
    for (const id of ["pair", "dependence"]) byId(id).replaceChildren(html("p", { class: "quiet" }, "Asking…"));
    showEvidence(this.evidence);
    this.showColumns(CARDS_AT_A_TIME);
    this.drawPair();
  }

  get given() {
    return this.evidence.size ? Object.fromEntries(this.evidence) : undefined;
  }

  get free() {
    return this.shown.filter((column) => !this.evidence.has(column.name));
  }

  cardOf(column) {
    if (!this.cards.has(column.name)) {
      const build = isNumeric(column) ? numberCard : categoryCard;
      const setEvidence = (cell) => this.setEvidence(column.name, cell);
      const card = build(column, setEvidence);
      this.cards.set(column.name, this.modelsGaps && column.missing ? withGapLine(card, setEvidence) : card);
    }
    return this.cards.get(column.name);
  }

  showColumns(limit) {
    const wanted = byId("filter").value.split(",").map((part) => part.trim().toLowerCase()).filter(Boolean);
    const matches = ({ name }) => !wanted.length || wanted.some((part) => name.toLowerCase().includes(part));
    const found = this.columns.filter(matches);
    [this.limit, this.shown] = [limit, found.slice(0, limit)];
    byId("cards").replaceChildren(...this.shown.map((column) => this.cardOf(column).node));
    if (!found.length) byId("cards").append(html("p", { class: "quiet" }, "No column has such a name."));
    byId("more-columns").hidden = found.length <= limit;
    byId("more-columns").textContent = `Show more columns (${found.length - limit} left)`;
    this.drawCards();
    this.drawDependence();
  }

  setEvidence(name, cell) {
    if (cell === undefined) this.evidence.delete(name);
    else this.evidence.set(name, cell);
    this.cards.get(name).showEvidence(cell);
    this.cards.get(name).node.classList.toggle("has-evidence", cell !== undefined);
    showEvidence(this.evidence, (cleared) => this.setEvidence(cleared, undefined));
    this.drawCards();
    this.drawPair();
    this.drawDependence();
  }

  /** Runs `draw(ask, signal)` for one part of the page, in place of any earlier run. The part is dimmed meanwhile. */
  async redraw(part, draw, showFailure) {
    const signal = AbortSignal.any([this.visit, this.turns[part]()]);
    const ask = (question, body, shown) => post(`${this.path}/${question}`, body, { ...shown, signal });
    byId(part).ariaBusy = true;
    try {
      // The cards go first: they are the quickest to answer, and what the eye is on.
      if (part !== "cards") await this.cardsDrawn;
      await new Promise((resolve) => setTimeout(resolve, SETTLING_MILLISECONDS[part]));
      signal.throwIfAborted();
      await draw(ask, signal);
    } catch (error) {
      if (isAbort(error) || signal.aborted) return;
      showFailure(error.message);
    }
    byId(part).ariaBusy = false;
  }

  drawCards() {
    const paint = (conditioned) => {
      for (const { name } of this.shown.filter((column) => this.fitted.has(column.name))) {
        this.cards.get(name).draw(this.fitted.get(name), conditioned?.get(name));
      }
    };
    const draw = async (ask) => {
      const given = this.given;
      const unseen = this.shown.filter((column) => !this.fitted.has(column.name));
      for (const [name, found] of await distributions(ask, unseen, undefined, true)) this.fitted.set(name, found);
      const answers = given && [distributions(ask, this.free, given, true), showChance(ask, this.columns, given)];
      paint(given && (await Promise.all(answers))[0]);
      byId("evidence-problem").textContent = "";
    };
    this.cardsDrawn = this.redraw("cards", draw, (message) => {
      byId("evidence-problem").textContent = message;
      paint();
    });
  }

  fill(part, build) {
    const showFailure = (message) => byId(part).replaceChildren(html("p", { class: "quiet" }, message));
    this.redraw(part, async (...asking) => byId(part).replaceChildren(...(await build(...asking))), showFailure);
  }

  drawPair(leads) {
    const [across, up] = ["pair-x", "pair-y"].map((id) => this.columns[byId(id).selectedIndex]);
    this.fill("pair", (ask) => pairPlot(ask, across, up, this.given, leads));
  }

  drawDependence() {
    const choosePair = (across, up) => {
      [byId("pair-x").value, byId("pair-y").value] = [across, up];
      this.drawPair(true);
    };
    // One at a time, and each left to finish: several at once would keep the service from the cards.
    const askInTurn = async (signal, question, body, shown) => {
      await this.mapAnswered;
      signal.throwIfAborted();
      const answer = post(`${this.path}/${question}`, body, { ...shown, signal: this.visit });
      this.mapAnswered = answer.catch(() => {});
      await this.mapAnswered;
      signal.throwIfAborted();
      return answer;
    };
    const build = (_, signal) => dependenceMap(askInTurn.bind(null, signal), this.free, this.given, choosePair);
    this.fill("dependence", build);
  }
}

export async function explore(id, signal) {
  byId("exploring").hidden = byId("filter").hidden = true;
  byId("model-name").textContent = "Model";
  for (const part of ["model-about", "model-warnings"]) byId(part).replaceChildren();
  const model = await get(resource("models", id), signal);
  const datasetPath = model.dataset_id && resource("datasets", model.dataset_id);
  const dataset = datasetPath && (await get(datasetPath, signal).catch(nullIfUnavailable));
  const columns = await binnedColumns(model, dataset, signal);
  const about = [`${count(model.n_rows, "row")}, ${count(columns.length, "column")}`, fit(model.diagnostics)];
  if (!columns[0].shares) about.push("its data cannot be read here, so there are no histograms");
  byId("model-name").textContent = dataset?.name ?? "Model";
  byId("model-about").textContent = about.join(" · ");
  showWarnings(byId("model-warnings"), model.warnings);
  if (dataset && model.job_id) byId("to-job").href = `#job=${model.job_id}`;
  byId("exploring").hidden = false;
  new Explorer(model, columns, signal);
}
