// An evaluation in a user's terms: each column beside knowing nothing, and how close samples come.

import { html, showWarnings, table } from "./dom.js";
import { lengthInWords } from "./values.js";
import { count, percent } from "./words.js";

const CLEARLY_LESS = 0.9; // of the error of knowing nothing

const isKnown = (figure) => typeof figure === "number";

function isClearlyBetter(scores) {
  const [own, baseline] = [scores, scores.baseline].map((figures) => figures?.mae ?? figures?.log_loss);
  return isKnown(own) && isKnown(baseline) && own < CLEARLY_LESS * baseline;
}

export function qualityInWords(report) {
  if (!report) return "no rows held out to measure its quality";
  const scores = Object.values(report.columns);
  const share = `${scores.filter(isClearlyBetter).length} of ${count(scores.length, "column")}`;
  return `on ${count(report.n_rows, "held-out row")}, predicts ${share} clearly better than knowing nothing`;
}

function scoresInWords(column, { mae, coverage, accuracy, auc } = {}) {
  const right = isKnown(accuracy) && `${percent(accuracy)} right`;
  const main = isKnown(mae) ? `off by ${lengthInWords(column, mae)}` : right;
  const more = isKnown(auc) ? `AUC ${auc.toFixed(2)}` : isKnown(coverage) && `${percent(coverage)} in range`;
  return [html("span", {}, main || "not measured"), " ", html("span", { class: "quiet" }, more || "")];
}

function samplesInWords({ shape_error: shape, trend_error: trend, nearer, baseline }) {
  const ofRealRows = (error) => (isKnown(error) ? ` (real training rows: ${percent(error)})` : "");
  const copying = "50% is ideal, far more is copying.";
  return [
    isKnown(shape) &&
      `Samples differ from these rows by ${percent(shape)} in a column's shape${ofRealRows(baseline?.shape_error)}.`,
    isKnown(trend) && `In the trends between columns they differ by ${percent(trend)}${ofRealRows(baseline?.trend_error)}.`,
    isKnown(nearer) &&
      `A sample lies nearer to a training row than one of these rows does ${percent(nearer)} of the time: ${copying}`,
  ].filter(Boolean).join(" ");
}

function pairParts(pairs) {
  const rows = pairs.map(({ columns, part, error, baseline }) => [
    `${columns.join(" and ")}${part ? `, by the date's ${part}` : ""}`,
    ...[error, baseline].map(percent),
  ]);
  const headings = ["The pairs that differ most", "By", "Chance would give"];
  return rows.length ? [html("div", { class: "scroll" }, table(headings, rows, "scores pairs"))] : [];
}

export function reportParts(report, model) {
  const rows = model.columns.filter(({ name }) => Object.hasOwn(report.columns, name)).map((column) => {
    const scores = report.columns[column.name];
    const own = html(isClearlyBetter(scores) ? "strong" : "span", {}, scoresInWords(column, scores));
    return [column.name, own, scoresInWords(column, scores.baseline ?? undefined)];
  });
  const key = "“Off by” is the mean error, and a predicted range should hold 90% of values. Bold is clearly better.";
  return [
    showWarnings(html("ul", { class: "warnings" }), report.warnings),
    html("div", { class: "scroll" }, table(["Column", "The model", "Knowing nothing"], rows, "scores")),
    html("p", { class: "quiet" }, key),
    html("p", {}, samplesInWords(report.synthetic ?? {})),
    ...pairParts(report.synthetic?.worst_pairs ?? []),
  ];
}
