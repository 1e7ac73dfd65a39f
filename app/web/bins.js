// The bins of each column: the dataset's if it can be read, or else ones that span a sample of the model.
// Bin i is [edges[i], edges[i + 1]), as in the service's histograms.

import { get, nullIfUnavailable, post, resource } from "./api.js";

const BINS = 30;
const SAMPLED_CELLS = 100_000;

export const isNumeric = (column) => column.type !== "categorical";

export function equalEdges(column, low, high, bins) {
  if (column.type === "integer") {
    const width = Math.ceil((high - low + 1) / bins);
    return Array.from({ length: Math.floor((high - low) / width) + 2 }, (_, index) => low + index * width);
  }
  const margin = high > low ? 0 : Math.abs(low) / 100 || 0.5;
  return Array.from({ length: bins + 1 }, (_, index) => low - margin + (index * (high - low + 2 * margin)) / bins);
}

/** The ends of all but the farthest values, which in a heavy tail would squeeze the rest into one bin. */
export function bulkOf(values) {
  const sorted = Float64Array.from(values).sort();
  const left = Math.floor(0.003 * sorted.length);
  return [sorted[left], sorted.at(-1 - left)];
}

async function sampledBins(model, columns, signal) {
  const n = Math.max(100, Math.min(2000, Math.floor(SAMPLED_CELLS / columns.length)));
  const { rows } = await post(`${resource("models", model.id)}/sample`, { n, seed: 0 }, { signal });
  const edgesOf = (column) => equalEdges(column, ...bulkOf(rows.map((row) => row[column.name])), BINS);
  return columns.map((column) => ({ ...column, edges: isNumeric(column) ? edgesOf(column) : null, shares: null }));
}

/** The modelled columns, each with `edges` if it is numeric, and the data's `shares` if they are to be had. */
export async function binnedColumns(model, dataset, signal) {
  const columns = model.columns.filter((column) => column.type !== "ignored");
  const path = dataset && `${resource("datasets", dataset.id)}/histograms?bins=${BINS}`;
  const histograms = path && (await get(path, signal).catch(nullIfUnavailable));
  if (!histograms) return sampledBins(model, columns, signal);
  return columns.map((column) => {
    const { edges, counts } = histograms.columns[column.name];
    const total = counts.reduce((sum, n) => sum + n, 0) || 1;
    return { ...column, edges, shares: counts.map((n) => n / total) };
  });
}

/** Each bin as a closed range of a query. */
export function rangesOf({ type, edges }) {
  return edges.slice(1).map((next, index) => {
    const min = edges[index];
    return { min, max: type === "integer" ? Math.max(min, next - 1) : next };
  });
}

/** Where bins are drawn: a whole number sits in the middle of its bar. */
export const drawnEdges = (type, edges) => (type === "integer" ? edges.map((edge) => edge - 0.5) : edges);
