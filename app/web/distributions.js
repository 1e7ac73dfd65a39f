// Asks for columns' distributions. Numbers are asked bin by bin, since a density at points can miss a narrow peak.

import { isNumeric, rangesOf } from "./bins.js";

/** By column name: `chances` of each bin or category, and for numbers `mean` and `variance`. */
export async function distributions(ask, columns, given, leads) {
  if (!columns.length) return new Map();
  const rows = columns.filter(isNumeric).flatMap((column) => rangesOf(column).map((bin) => ({ [column.name]: bin })));
  const [moments, bins] = await Promise.all([
    ask("moments", { given, columns: columns.map((column) => column.name) }, { title: "Moments", leads }),
    rows.length && ask(given ? "conditional" : "marginal", { given, rows }, { title: "Bin probabilities" }),
  ]);
  const chances = bins ? bins.log_density.map((log) => (log === null ? 0 : Math.exp(log))) : [];
  return new Map(
    columns.map((column) => {
      const { mean, variance, probabilities } = moments.columns[column.name];
      if (!isNumeric(column)) return [column.name, { chances: column.categories.map((label) => probabilities[label]) }];
      return [column.name, { mean, variance, chances: chances.splice(0, column.edges.length - 1) }];
    }),
  );
}
