// A categorical column's card: a bar for each likely category. Pressing one adds it to the evidence, or removes it.

import { html } from "./dom.js";
import { count, percent } from "./words.js";

const MOST_BARS = 8;
const LAYERS = ["data", "given", "fitted"];

const membersOf = (cell) => (cell === undefined ? [] : (cell.in ?? [cell]));
const rowsInWords = (n) => [n.toLocaleString("en"), html("span", { class: "unseen" }, n === 1 ? " row" : " rows")];

export function categoryCard(column, setEvidence) {
  const labels = column.categories;
  const bars = html("div", { class: "plot" });
  const summary = html("span", { class: "quiet" }, count(labels.length, "category", "categories"));
  const rest = html("p", { class: "quiet" });
  const titles = ["", "", "model", "rows"].map((text) => html("span", { class: "number" }, text));
  const headings = html("div", { class: "category quiet", "aria-hidden": true }, titles);
  const buttons = new Map();
  let chosen = [];

  function toggle(label) {
    const members = chosen.includes(label) ? chosen.filter((other) => other !== label) : [...chosen, label];
    setEvidence(members.length > 1 ? { in: members } : members[0]);
  }

  function pick({ target }) {
    const label = labels[target.selectedIndex - 1];
    target.selectedIndex = 0;
    toggle(label);
  }

  function showEvidence(cell) {
    chosen = membersOf(cell);
    for (const [index, button] of buttons) button.ariaPressed = chosen.includes(labels[index]);
  }

  /** Buttons are kept from one drawing to the next, so that the keyboard's focus stays on them. */
  function buttonOf(index) {
    if (!buttons.has(index)) {
      const [label, text] = [labels[index], String(labels[index])];
      const layers = html("span", { class: "bars" }, LAYERS.map((kind) => html("i", { class: kind })));
      const figure = (kind) => html("span", { class: kind });
      const parts = [html("span", {}, text), layers, ...["number", "number quiet"].map(figure)];
      const attributes = { class: "category", title: text, "aria-pressed": chosen.includes(label) };
      buttons.set(index, html("button", { ...attributes, onclick: () => toggle(label) }, parts));
    }
    return buttons.get(index);
  }

  function likeliest(chances) {
    const all = [...labels.keys()];
    if (all.length <= MOST_BARS) return all;
    const rank = (index) => chances[index] + chosen.includes(labels[index]);
    return all.sort((a, b) => rank(b) - rank(a)).slice(0, MOST_BARS);
  }

  function draw(fitted, conditioned, tally) {
    const { chances } = conditioned ?? fitted;
    const shown = likeliest(chances);
    const series = [tally?.shares, conditioned?.chances, fitted.chances];
    const longest = Math.max(...shown.flatMap((index) => series.map((shares) => shares?.[index] ?? 0)));
    for (const index of shown) {
      const [, layers, figure, rows] = buttonOf(index).children;
      for (const [layer, shares] of series.entries()) {
        layers.children[layer].style.width = `${(100 * (shares?.[index] ?? 0)) / longest}%`;
      }
      figure.textContent = percent(chances[index]);
      rows.replaceChildren(...(tally ? rowsInWords(tally.counts[index]) : []));
    }
    const widest = tally && Math.max(...tally.counts).toLocaleString("en").length;
    bars.style.setProperty("--rows", tally ? `${Math.max(widest, 4)}ch` : "0px");
    const focused = document.activeElement;
    bars.replaceChildren(...(tally ? [headings] : []), ...shown.map(buttonOf));
    if (bars.contains(focused)) focused.focus();
    const remainder = Math.max(1 - shown.reduce((sum, index) => sum + chances[index], 0), 0);
    const otherRows = tally && shown.reduce((left, index) => left - tally.counts[index], tally.present);
    const rows = tally ? `, ${count(otherRows, "row")}` : "";
    rest.textContent = `${count(labels.length - shown.length, "other")}: ${percent(remainder)}${rows}`;
  }

  const heading = html("h3", { class: "grow", title: column.name }, column.name);
  const parts = [html("div", { class: "line" }, heading, summary), bars];
  if (labels.length > MOST_BARS) {
    const options = ["Choose any category…", ...labels].map((label) => html("option", {}, String(label)));
    parts.push(rest, html("select", { "aria-label": `Any category of ${column.name}`, onchange: pick }, options));
  }
  const node = html("div", { class: "panel card", role: "group", "aria-label": column.name }, parts);
  return { node, showEvidence, draw };
}
