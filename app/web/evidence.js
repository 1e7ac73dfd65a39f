// The bar that lists the evidence, and says how likely it is.

import { byId, html, showWarnings } from "./dom.js";
import { condition, percent } from "./words.js";

const HINT = "nothing yet. Choose a category, drag across a chart, or type a range.";

export function showEvidence(evidence, clear) {
  const chips = [...evidence].map(([name, cell]) => {
    const onclick = () => {
      clear(name);
      (byId("evidence").firstChild ?? byId("model-name")).focus({ preventScroll: true });
    };
    const text = condition(name, cell);
    return html("button", { class: "chip", "aria-label": `Remove ${text}`, onclick }, `${text} ×`);
  });
  byId("evidence").replaceChildren(...chips);
  byId("evidence-chance").textContent = evidence.size ? "" : HINT;
  for (const part of ["counts", "problem", "warnings"]) byId(`evidence-${part}`).replaceChildren();
  byId("legend-rows").textContent = evidence.size ? "matching rows" : "data";
}

export function showCounts({ words, areFew = false }) {
  byId("evidence-counts").textContent = words;
  byId("evidence-counts").classList.toggle("few", areFew);
}

/** With the evidence's warnings. One value of a real column, or one instant, has a density and no probability. */
export async function showChance(ask, columns, given) {
  const answer = await ask("marginal", { rows: [given] }, { title: "Chance of the evidence" });
  const [log] = answer.log_density;
  if (log === null) return;
  const withoutRow = ({ detail }) => ({ detail: detail.replaceAll("rows[0]: column", "Column") });
  showWarnings(byId("evidence-warnings"), answer.warnings.map(withoutRow));
  const isPoint = ({ name }) => Object.hasOwn(given, name) && typeof given[name] !== "object";
  const hasDensity = ({ type, unit }) => type === "real" || type === "time" || unit === "second";
  if (columns.some((column) => hasDensity(column) && isPoint(column))) return;
  const chance = Math.exp(log);
  const rare = chance > 0 ? chance.toExponential(1) : "below 1e-300";
  byId("evidence-chance").textContent = `which has probability ${chance < 0.001 ? rare : percent(chance)}`;
}
