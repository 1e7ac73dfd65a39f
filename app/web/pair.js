// The joint density of two columns, from a large sample: an exact range for each square would cost far more.

import { bottomAxis, chart, columnTicks, leftAxis, linear } from "./axes.js";
import { bulkOf, equalEdges, isNumeric, numbersOf } from "./bins.js";
import { html, svg } from "./dom.js";
import { toNumber } from "./values.js";
import { clipped, count, percent, shortened } from "./words.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM] = [400, 256, 76, 220];
const [DRAWS, BINS, MOST_CATEGORIES] = [20_000, 44, 8];

// An axis has `edges` in pixels, `marks` to label it with, and `binOf` a value, which is out of range if off the plot.

function numberAxis(column, rows, from, to) {
  const [low, high] = bulkOf(numbersOf(column, rows));
  const edges = equalEdges(column, low, high, BINS);
  const scale = linear(edges[0], edges.at(-1), from, to);
  const binAt = (place) => Math.floor((place - edges[0]) / (edges[1] - edges[0])) - (place === edges.at(-1));
  const binOf = (value) => binAt(toNumber(column, value));
  return { edges: edges.map(scale), marks: columnTicks(column, scale), binOf };
}

function categoryAxis(column, rows, from, to) {
  const counts = new Map();
  for (const { [column.name]: value } of rows) counts.set(value, (counts.get(value) ?? 0) + 1);
  const common = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, MOST_CATEGORIES);
  const labels = column.categories.filter((label) => common.includes(label));
  const scale = linear(0, labels.length, from, to);
  const texts = labels.map(String);
  const letters = from > to ? 9 : Math.floor((to - from) / labels.length / 7);
  return {
    edges: [...labels.keys(), labels.length].map(scale),
    marks: shortened(texts, letters).map((label, i) => ({ at: scale(i + 0.5), label, category: texts[i] })),
    binOf: (value) => labels.indexOf(value),
  };
}

function axisOf(column, rows, from, to) {
  return { from, to, ...(isNumeric(column) ? numberAxis : categoryAxis)(column, rows, from, to) };
}

export async function pairPlot(ask, across, up, given, leads) {
  const body = { n: DRAWS, columns: [...new Set([across.name, up.name])], given, seed: 0 };
  const drawn = await ask("sample", body, { title: "Two columns", leads });
  const rows = drawn.rows.filter((row) => row[across.name] !== null && row[up.name] !== null);
  if (!rows.length) return [html("p", { class: "quiet" }, "Every row drawn lacks one of these two cells.")];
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
  const gaps = rows.length < DRAWS ? `; ${percent(1 - rows.length / DRAWS)} lack one of the two cells` : "";
  const beyond = (rows.length - plotted) / DRAWS;
  const outside = beyond > 0.03 ? `; ${percent(beyond)} are off the chart` : "";
  const caption = `The density of ${count(DRAWS, "row")} drawn from the model${gaps}${outside}.`;
  return [plot, html("p", { class: "quiet" }, caption)];
}
