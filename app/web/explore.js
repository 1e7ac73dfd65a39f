// The third step: a model's columns, and how they change with the evidence.

import { readAddress, writeAddress } from "./address.js";
import { isAbort, latestOnly, post, resource } from "./api.js";
import { binnedColumns, isNumeric } from "./bins.js";
import { categoryCard } from "./category-card.js";
import { countMatches } from "./counts.js";
import { dependenceMap } from "./dependence.js";
import { distributions } from "./distributions.js";
import { byId, html, showWarnings } from "./dom.js";
import { showChance, showCounts, showEvidence } from "./evidence.js";
import { withGapLine } from "./gap-line.js";
import { linkedEvidence } from "./linked-evidence.js";
import { numberCard } from "./number-card.js";
import { pairPlot } from "./pair.js";

const CARDS_AT_A_TIME = 12;
// An abandoned query still runs in the service, so a burst of changes asks once, and the slow map waits for a pause.
const SETTLING_MILLISECONDS = { cards: 50, pair: 0, dependence: 400 };
const COUNTS_PATIENCE_MILLISECONDS = 300; // after which the cards are drawn without a large dataset's counts

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

class Explorer {
  evidence = new Map();
  cards = new Map();
  fitted = new Map();
  limit = CARDS_AT_A_TIME;
  turns = { cards: latestOnly(), pair: latestOnly(), dependence: latestOnly() };

  constructor(model, dataset, columns, visit) {
    Object.assign(this, { path: resource("models", model.id), dataset, columns, visit });
    this.modelsGaps = model.spec.spn.missing === "modelled";
    this.hasQuickDependence = model.pooling === "average"; // as the default model has since format version 3
    const numeric = columns.filter((column) => column.type === "real").concat(columns.filter(isNumeric), columns);
    const [across, up = across] = new Set(numeric);
    for (const [id, column] of [["pair-x", across], ["pair-y", up]]) {
      byId(id).replaceChildren(...columns.map(({ name }) => html("option", { value: name }, name)));
      byId(id).value = column.name;
      byId(id).onchange = () => this.drawPair(true);
    }
    byId("legend-data").hidden = !dataset;
    Object.assign(byId("filter"), { value: "", hidden: columns.length <= CARDS_AT_A_TIME });
    byId("filter").oninput = () => this.showColumns(CARDS_AT_A_TIME);
    byId("more-columns").onclick = () => this.showColumns(this.limit + CARDS_AT_A_TIME);
    for (const id of ["pair", "dependence"]) byId(id).replaceChildren(html("p", { class: "quiet" }, "Asking…"));
    addEventListener("hashchange", () => this.followAddress(), { signal: visit });
    this.followAddress();
  }

  followAddress() {
    const { evidence, warnings } = linkedEvidence(readAddress().given, this.columns, this.modelsGaps);
    [this.evidence, this.typedIn] = [evidence, undefined];
    showWarnings(byId("link-warnings"), warnings);
    for (const name of this.cards.keys()) this.markCard(name);
    this.showChips();
    this.showColumns(this.limit);
    this.drawPair();
  }

  /** A date's field reports each key, so changes in one field are one step back. */
  recordAddress() {
    const field = document.activeElement.closest(".range input");
    const replaces = field !== null && field === this.typedIn;
    writeAddress({ ...readAddress(), given: this.given && JSON.stringify(this.given) }, { replaces });
    this.typedIn = field;
    byId("link-warnings").replaceChildren();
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
      this.markCard(column.name);
    }
    return this.cards.get(column.name);
  }

  markCard(name) {
    this.cards.get(name)?.showEvidence(this.evidence.get(name));
    this.cards.get(name)?.node.classList.toggle("has-evidence", this.evidence.has(name));
  }

  showChips() {
    showEvidence(this.evidence, (cleared) => this.setEvidence(cleared, undefined));
  }

  showColumns(limit) {
    const wanted = byId("filter").value.split(",").map((part) => part.trim().toLowerCase()).filter(Boolean);
    const matches = ({ name }) => !wanted.length || wanted.some((part) => name.toLowerCase().includes(part));
    const found = this.columns.filter(matches);
    [this.limit, this.found, this.shown] = [limit, found, found.slice(0, limit)];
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
    this.recordAddress();
    this.markCard(name);
    this.showChips();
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
      await pause(SETTLING_MILLISECONDS[part]);
      signal.throwIfAborted();
      await draw(ask, signal);
    } catch (error) {
      if (isAbort(error) || signal.aborted) return;
      showFailure(error.message);
    }
    byId(part).ariaBusy = false;
  }

  drawCards() {
    const paint = (conditioned, tallies) => {
      for (const { name, tally } of this.shown.filter((column) => this.fitted.has(column.name))) {
        const own = conditioned?.get(name);
        this.cards.get(name).draw(this.fitted.get(name), own, own ? tallies?.get(name) : tally);
      }
    };
    const draw = async (ask, signal) => {
      const { given, free } = this;
      const unseen = this.shown.filter((column) => !this.fitted.has(column.name));
      for (const [name, found] of await distributions(ask, unseen, undefined, true)) this.fitted.set(name, found);
      byId("evidence-problem").textContent = "";
      if (!given) return paint();
      const counting = this.dataset && countMatches(this, free, given, signal);
      const answers = [distributions(ask, free, given, true), showChance(ask, this.columns, given)];
      const [conditioned] = await Promise.all(answers);
      for (const wait of [Promise.race([counting, pause(COUNTS_PATIENCE_MILLISECONDS)]), counting]) {
        const counted = await wait;
        signal.throwIfAborted();
        paint(conditioned, counted?.tallies);
        if (counted) return showCounts(counted);
      }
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
    const free = this.found.filter((column) => !this.evidence.has(column.name));
    const build = (_, signal) =>
      dependenceMap(askInTurn.bind(null, signal), free, this.given, choosePair, this.hasQuickDependence);
    this.fill("dependence", build);
  }
}

export async function explore({ model, dataset }, signal) {
  const columns = await binnedColumns(model, dataset, signal);
  const hasData = Boolean(columns[0].tally);
  if (!hasData) byId("model-about").append(" · its data cannot be read here, so there are no histograms or counts");
  byId("exploring").hidden = false;
  new Explorer(model, hasData ? dataset : null, columns, signal);
}
