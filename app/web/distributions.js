// Asks for columns' distributions. Numbers are asked bin by bin, since a density at points can miss a narrow peak.

import { isNumeric } from "./bins.js";
import { toValue } from "./values.js";

/** From each bin to the chart's end. Ranges are closed, so adjoining ones would both hold a value on their edge. */
function tailsOf(column) {
  const max = toValue(column, column.bins.at(-1).high);
  return column.bins.map(({ low }) => ({ [column.name]: { min: toValue(column, low), max } }));
}

/** By column name: `missing`, and if present the `chances` of each bin or category, `mean` and `variance`. */
export async function distributions(ask, columns, given, leads) {
  if (!columns.length) return new Map();
  const rows = columns.filter(isNumeric).flatMap(tailsOf);
  const [moments, ranges] = await Promise.all([
    ask("moments", { given, columns: columns.map((column) => column.name) }, { title: "Moments", leads }),
    rows.length && ask(given ? "conditional" : "marginal", { given, rows }, { title: "Bin probabilities" }),
  ]);
  const allTails = ranges ? ranges.log_density.map((log) => (log === null ? 0 : Math.exp(log))) : [];
  return new Map(
    columns.map((column) => {
      const { mean, variance, probabilities, missing } = moments.columns[column.name];
      if (!isNumeric(column)) {
        return [column.name, { missing, chances: column.categories.map((label) => probabilities[label] ?? 0) }];
      }
      const [tails, present] = [allTails.splice(0, column.bins.length), 1 - (missing ?? 0) || 1];
      const chances = tails.map((tail, bin) => Math.max(tail - (tails[bin + 1] ?? 0), 0) / present);
      return [column.name, { missing, mean, variance, chances }];
    }),
  );
}
