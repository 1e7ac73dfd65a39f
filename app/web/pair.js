// The joint density of two columns, from a large sample: an exact range for each square would cost far more.

import { bottomAxis, chart, leftAxis, linear, ticks } from "./axes.js";
import { bulkOf, drawnEdges, equalEdges, isNumeric } from "./bins.js";
import { html, svg } from "./dom.js";
import { clipped, count, percent } from "./words.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM] = [400, 256, 76, 220];
const [DRAWS, BINS, MOST_CATEGORIES] = [20_000, 44, 8];

// An axis has `edges` in pixels, `marks` to label it with, and `binOf` a value, which is out of range if off the plot.

function numberAxis(column, values, from, to) {
  const [low, high] = bulkOf(values);
  const isWhole = column.type === "integer";
  const edges = equalEdges(column, low, high, BINS);
  const drawn = drawnEdges(column.type, edges);
  const scale = linear(drawn[0], drawn.at(-1), from, to);
  const binOf = (value) => Math.floor((value - edges[0]) / (edges[1] - edges[0]));
  return { edges: drawn.map(scale), marks: ticks(scale, 5, isWhole), binOf };
}

function categoryAxis(column, values, from, to) {
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  const common = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, MOST_CATEGORIES);
  const labels = column.categories.filter((label) => common.includes(label));
  const scale = linear(0, labels.length, from, to);
  const letters = from > to ? 8 : Math.floor((to - from) / labels.length / 7);
  return {
    edges: [...labels.keys(), labels.length].map(scale),
    marks: labels.map(String).map((text, i) => ({ at: scale(i + 0.5), label: clipped(text, letters), category: text })),
    binOf: (value) => labels.indexOf(value),
  };
}

function axisOf(column, rows, from, to) {
  const values = rows.map((row) => row[column.name]);
  return { from, to, ...(isNumeric(column) ? numberAxis : categoryAxis)(column, values, from, to) };
}

export async function pairPlot(ask, across, up, given, leads) {
  const body = { n: DRAWS, columns: [...new Set([across.name, up.name])], given, seed: 0 };
  const { rows } = await ask("sample", body, { title: "Two columns", leads });
  const [x, y] = [axisOf(across, rows, LEFT, WIDTH - 12), axisOf(up, rows, BOTTOM, 6)];
  const grid = x.edges.slice(1).map(() => new Array(y.edges.length - 1).fill(0));
  let plotted = 0;
  for (const row of rows) {
    const [i, j] = [x.binOf(row[across.name]), y.binOf(row[up.name])];
    if (grid[i]?.[j] === undefined) continue;
    grid[i][j] += 1;
    plotted += 1;
  }
  const most = Math.max(...grid.flat());
  const square = (n, i, j) => {
    const size = { width: x.edges[i + 1] - x.edges[i], height: y.edges[j] - y.edges[j + 1] };
    const attributes = { class: "heat", x: x.edges[i], y: y.edges[j + 1], ...size, opacity: (n / most) ** 0.6 };
    const told = [x.marks[i]?.category, y.marks[j]?.category, percent(n / DRAWS)].filter(Boolean);
    return svg("rect", attributes, svg("title", {}, told.join(", ")));
  };
  const title = (text, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, clipped(text, 36));
  const plot = chart(
    WIDTH,
    HEIGHT,
    `Joint density of ${up.name} and ${across.name}`,
    grid.flatMap((counts, i) => counts.map((n, j) => (n ? square(n, i, j) : null))),
    bottomAxis(x, BOTTOM, x.marks),
    leftAxis(y, LEFT, y.marks),
    title(across.name, { x: (x.from + x.to) / 2, y: HEIGHT - 4 }),
    title(up.name, { transform: `translate(9 ${BOTTOM / 2}) rotate(-90)` }),
  );
  plot.classList.toggle("conditioned", Boolean(given));
  const outside = plotted < 0.97 * DRAWS ? `; ${percent(1 - plotted / DRAWS)} are off the chart` : "";
  return [plot, html("p", { class: "quiet" }, `The density of ${count(DRAWS, "row")} drawn from the model${outside}.`)];
}
