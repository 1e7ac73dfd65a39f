// The bins of each column: the dataset's if it can be read, or else ones that span a sample of the model.
// A bin runs from its `low` up to the next bin's, and the last to its `high`. On a grid, it holds whole steps.

import { get, nullIfUnavailable, post, resource } from "./api.js";
import { stepOf, stepped, toNumber } from "./values.js";

const BINS = 31;
export const FINE_BINS = 199; // joined here along the column's grid. A prime, so that hardly an edge falls on a value
const SAMPLED_CELLS = 100_000;

export const isNumeric = (column) => column.type !== "categorical";

/** Edges as they are drawn: a recorded value sits in the middle of its step. */
export function equalEdges(column, low, high, bins) {
  const step = stepOf(column);
  if (step) {
    const steps = Math.round((high - low) / step) + 1;
    const each = Math.ceil(steps / bins);
    return Array.from({ length: Math.ceil(steps / each) + 1 }, (_, index) => low + (index * each - 0.5) * step);
  }
  const margin = high > low ? 0 : (column.type === "real" && Math.abs(low) / 100) || 0.5;
  return Array.from({ length: bins + 1 }, (_, index) => low - margin + (index * (high - low + 2 * margin)) / bins);
}

/** The ends of all but the farthest values, which in a heavy tail would squeeze the rest into one bin. */
export function bulkOf(values) {
  const sorted = Float64Array.from(values).sort();
  const left = Math.floor(0.003 * sorted.length);
  return [sorted[left], sorted.at(-1 - left)];
}

export const numbersOf = (column, rows) =>
  rows.flatMap((row) => (row[column.name] === null ? [] : toNumber(column, row[column.name])));

/** Joins fine bins, of values from `least` to `greatest`, into `bins` with their drawn `edges`. */
function joined(column, fineEdges, [least, greatest]) {
  const step = stepOf(column);
  const last = step && Math.round((greatest - least) / step);
  const each = Math.ceil((last + 1) / BINS);
  const lastKey = Math.round((last + 1) / each) - 1; // a sliver joins the bin before it, or a pile there would tower
  const groups = new Map();
  for (const [index, edge] of fineEdges.slice(0, -1).entries()) {
    const steps = step && Math.min(Math.max(Math.ceil((edge - least) / step - 1e-6), 0), last);
    const key = Math.floor(step ? Math.min(steps / each, lastKey) : (index * BINS) / (fineEdges.length - 1));
    if (!groups.has(key)) groups.set(key, { low: step ? stepped(column, least, steps) : edge, fine: [] });
    groups.get(key).fine.push(index);
  }
  const lows = [...groups.values()].map(({ low }) => low);
  const top = step ? greatest : fineEdges.at(-1);
  const highs = [...lows.slice(1).map((next) => (step ? stepped(column, next, -1) : next)), top];
  return {
    bins: [...groups.values()].map((bin, index) => ({ ...bin, high: highs[index] })),
    edges: [...lows.map((low) => low - step / 2), top + step / 2],
  };
}

/** Rows of the data in each of a column's bins or categories, from the service's counts. */
export function tallyOf(column, { counts: fine, missing }) {
  const total = (numbers) => numbers.reduce((sum, n) => sum + n, 0);
  const counts = column.bins?.map((bin) => total(bin.fine.map((index) => fine[index]))) ?? fine;
  const present = total(counts);
  return { counts, present, missing, shares: counts.map((n) => n / (present || 1)) };
}

async function sampledBins(model, columns, signal) {
  const n = Math.max(100, Math.min(2000, Math.floor(SAMPLED_CELLS / columns.length)));
  const { rows } = await post(`${resource("models", model.id)}/sample`, { n, seed: 0 }, { signal });
  return columns.map((column) => {
    if (!isNumeric(column)) return column;
    const values = numbersOf(column, rows);
    const ends = values.length ? bulkOf(values) : (column.seen?.map((end) => toNumber(column, end)) ?? [0, 0]);
    return { ...column, ...joined(column, equalEdges(column, ...ends, BINS), ends) };
  });
}

/** The modelled columns: numeric ones with `bins` and `edges`, and all with the data's `tally` if that can be had. */
export async function binnedColumns(model, dataset, signal) {
  const columns = model.columns.filter((column) => column.type !== "ignored");
  const path = dataset && `${resource("datasets", dataset.id)}/histograms?bins=${FINE_BINS}`;
  const histograms = path && (await get(path, signal).catch(nullIfUnavailable));
  if (!histograms) return sampledBins(model, columns, signal);
  const described = new Map(dataset.columns.map((column) => [column.name, column]));
  return columns.map((column) => {
    const [{ edges, counts }, { seen, missing }] = [histograms.columns[column.name], described.get(column.name)];
    const withTally = (binned) => ({ ...binned, tally: tallyOf(binned, { counts, missing }) });
    if (!isNumeric(column)) return withTally(column);
    const numbers = (values) => values.map((value) => toNumber(column, value));
    const ends = seen ?? column.seen ?? [edges[0], edges.at(-1) - (column.type === "integer")];
    return withTally({ ...column, ...joined(column, numbers(edges), numbers(ends)) });
  });
}
