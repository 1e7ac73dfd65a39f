// A numeric column's card: its histogram and fitted bins, and the range that is its evidence.

import { bottomAxis, chart, linear, ticks } from "./axes.js";
import { drawnEdges, rangesOf } from "./bins.js";
import { html, svg } from "./dom.js";
import { number, percent } from "./words.js";

const [WIDTH, HEIGHT, BOTTOM] = [280, 156, 136];
const MOST_FIGURES = 6;

const endsOf = (cell) => (typeof cell === "object" ? [cell.min, cell.max] : [cell, cell]);

function cellOf(min, max) {
  if (min > max) return { min: max, max: min };
  return min === max ? min : { min, max };
}

/** Each bar's probability if there is room, and whatever lies beyond the bars. */
function figures(chances, middleOf) {
  const text = (x, anchor, words) => svg("text", { class: "figure", x, y: 12, "text-anchor": anchor }, words);
  const outside = 1 - chances.reduce((sum, chance) => sum + chance, 0);
  if (chances.length <= MOST_FIGURES) return chances.map((share, bin) => text(middleOf(bin), "middle", percent(share)));
  return outside > 0.02 ? [text(WIDTH - 12, "end", `${percent(outside)} off the chart`)] : [];
}

export function numberCard(column, setEvidence) {
  const isWhole = column.type === "integer";
  const edges = drawnEdges(column.type, column.edges);
  const x = linear(edges[0], edges.at(-1), 12, WIDTH - 12);
  const pixelOf = (value) => Math.min(Math.max(x(value), x.from), x.to);
  const band = svg("rect", { class: "chosen", y: 0, height: BOTTOM, width: 0 });
  const layers = svg("g");
  const plot = chart(WIDTH, HEIGHT, `Distribution of ${column.name}`, layers, band);
  plot.append(bottomAxis(x, BOTTOM, ticks(x, 5, isWhole)));
  const summary = html("span", { class: "quiet", title: "Mean and standard deviation" });
  const field = { type: "number", step: isWhole ? 1 : "any", onchange: typed };
  const inputs = ["from", "to"].map((end) => html("input", { ...field, "aria-label": `${column.name} ${end}` }));
  let shownCell;

  function typed() {
    if (!inputs.every((input) => input.reportValidity())) return;
    const [min, max] = inputs.map((input) => (input.value === "" ? undefined : input.valueAsNumber));
    shownCell = min > max ? { min, max } : cellOf(min, max); // half-typed ends must not be swapped under the cursor
    setEvidence(shownCell);
  }

  function showBand(cell) {
    const [min, max] = endsOf(cell);
    const reach = isWhole ? 0.5 : 0;
    const [left, right] = [pixelOf((min ?? -Infinity) - reach), pixelOf((max ?? Infinity) + reach)];
    band.setAttribute("x", left - 1.5);
    band.setAttribute("width", cell === undefined ? 0 : Math.max(right - left + 3, 0));
  }

  function valueAt(event) {
    const box = plot.getBoundingClientRect();
    const value = Math.min(Math.max(x.invert(((event.clientX - box.left) / box.width) * WIDTH), x.low), x.high);
    if (isWhole) return Math.min(Math.round(value), column.edges.at(-1) - 1);
    const step = 10 ** Math.floor(Math.log10((x.high - x.low) / 50));
    return Number((Math.round(value / step) * step).toPrecision(14));
  }

  let start;
  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = valueAt(event);
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => start !== undefined && showBand(cellOf(start, valueAt(event))));
  plot.addEventListener("pointerup", (event) => start !== undefined && setEvidence(cellOf(start, valueAt(event))));
  plot.addEventListener("lostpointercapture", () => {
    start = undefined;
    showBand(shownCell);
  });

  function showEvidence(cell) {
    if (cell !== shownCell) endsOf(cell).forEach((end, index) => (inputs[index].value = end ?? ""));
    showBand((shownCell = cell));
  }

  function draw(fitted, conditioned) {
    const tallest = Math.max(...(column.shares ?? []), ...fitted.chances, ...(conditioned?.chances ?? []));
    const y = linear(0, tallest, BOTTOM, 18);
    const steps = (chances) =>
      `M${x.from},${BOTTOM}${chances.map((chance, bin) => `V${y(chance)}H${x(edges[bin + 1])}`).join("")}V${BOTTOM}`;
    const bars = rangesOf(column).map(({ min, max }, bin) => {
      const [left, share] = [x(edges[bin]), column.shares?.[bin]];
      const place = { x: left + 0.5, width: Math.max(x(edges[bin + 1]) - left - 1, 0) };
      const values = min === max ? number(min) : `${number(min)} to ${number(max)}`;
      const shares = [["data", share], ["model", fitted.chances[bin]], ["given", conditioned?.chances[bin]]];
      const told = shares.flatMap(([what, value]) => (value === undefined ? [] : `${what} ${percent(value)}`));
      return svg(
        "g",
        {},
        svg("title", {}, `${values}: ${told.join(", ")}`),
        svg("rect", { ...place, height: BOTTOM, fill: "transparent" }),
        svg("rect", { ...place, class: "data", y: y(share ?? 0), height: BOTTOM - y(share ?? 0) }),
      );
    });
    const curve = (kind, { chances }) => svg("path", { class: kind, d: steps(chances), "pointer-events": "none" });
    layers.replaceChildren(...bars, curve("fitted", fitted), ...(conditioned ? [curve("given", conditioned)] : []));
    const { mean, variance, chances } = conditioned ?? fitted;
    layers.append(...figures(chances, (bin) => (x(edges[bin]) + x(edges[bin + 1])) / 2));
    summary.textContent = `${number(mean)} ± ${number(Math.sqrt(variance))}`;
  }

  const parts = [
    html("div", { class: "line" }, html("h3", { class: "grow", title: column.name }, column.name), summary),
    html("div", { class: "plot" }, plot),
    html("div", { class: "line range quiet" }, "from", inputs[0], "to", inputs[1]),
  ];
  const node = html("div", { class: "panel card", role: "group", "aria-label": column.name }, parts);
  return { node, showEvidence, draw };
}
