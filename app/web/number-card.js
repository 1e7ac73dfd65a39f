// The card of a column of numbers or dates: its histogram and fitted bins, and the range that is its evidence.

import { bottomAxis, chart, columnTicks, linear } from "./axes.js";
import { binTable } from "./bin-table.js";
import { html, svg } from "./dom.js";
import {
  binInWords, isDate, isTemporal, isTime, isWhole, lengthInWords, MILLISECONDS, stepOf, stepped, toNumber, toValue,
} from "./values.js";
import { count, number, percent } from "./words.js";

const [WIDTH, HEIGHT, BOTTOM] = [280, 156, 136];
const MOST_FIGURES = 6;
const TALLEST_BAR = 1.6; // times the model's peak: under evidence, a few rows in one bin must not flatten the curves

const endsOf = (cell) => (typeof cell === "object" ? [cell.min, cell.max] : [cell, cell]);

/** Equal ends stay a range on a grid, where that has a probability, and a value might have only a density. */
function cellOf(column, ends) {
  const [min, max] = ends.map((end) => (end === undefined ? end : toValue(column, end)));
  return min === max && (min === undefined || !stepOf(column) || column.type === "integer") ? min : { min, max };
}

function fieldOf(column) {
  if (isTime(column)) return { type: "time", step: "any" };
  if (!isDate(column)) return { type: "number", step: isWhole(column) ? 1 : "any" };
  if (column.unit === "day") return { type: "date", max: "9999-12-31" };
  return { type: "datetime-local", max: "9999-12-31T23:59", step: "any", title: "UTC" };
}

/** What a dragged end is rounded to. */
function roundLength(column, longest) {
  if (!isTemporal(column)) return 10 ** Math.floor(Math.log10(longest));
  return (column.unit !== "day" && [86_400, 3600, 60].find((seconds) => seconds < longest)) || 1;
}

function summaryOf(column, { mean, variance }) {
  if (mean === null) return "";
  const letters = isTime(column) ? 5 : variance < 86_400 ** 2 ? 16 : 10;
  const middle = isTemporal(column) ? mean.slice(0, letters).replace("T", " ") : number(mean);
  return `${middle} ± ${lengthInWords(column, Math.sqrt(variance))}`;
}

/** Each bar's probability if there is room, and whatever lies beyond the bars. */
function figures(chances, middleOf) {
  const text = (x, anchor, words) => svg("text", { class: "figure", x, y: 12, "text-anchor": anchor }, words);
  const outside = 1 - chances.reduce((sum, chance) => sum + chance, 0);
  if (chances.length <= MOST_FIGURES) return chances.map((share, bin) => text(middleOf(bin), "middle", percent(share)));
  return outside > 0.02 ? [text(WIDTH - 12, "end", `${percent(outside)} off the chart`)] : [];
}

export function numberCard(column, setEvidence) {
  const { bins, edges } = column;
  const step = stepOf(column);
  const x = linear(edges[0], edges.at(-1), 12, WIDTH - 12);
  const pixelOf = (value) => Math.min(Math.max(x(value), x.from), x.to);
  const band = svg("rect", { class: "chosen", y: 0, height: BOTTOM, width: 0 });
  const layers = svg("g");
  const plot = chart(WIDTH, HEIGHT, `Distribution of ${column.name}`, layers, band);
  plot.append(bottomAxis(x, BOTTOM, columnTicks(column, x)));
  const summary = html("span", { class: "quiet", title: "Mean and standard deviation" });
  const field = { ...fieldOf(column), onchange: typed };
  const inputs = ["from", "to"].map((end) => html("input", { ...field, "aria-label": `${column.name} ${end}` }));
  const labels = bins.map((bin) => binInWords(column, bin));
  const byBin = binTable(labels);
  let shownCell;

  function typed() {
    if (!inputs.every((input) => input.reportValidity())) return;
    const unit = MILLISECONDS[isTime(column) ? "second" : column.unit] ?? 1;
    const ends = inputs.map((input) => (input.value === "" ? undefined : input.valueAsNumber / unit));
    shownCell = cellOf(column, ends); // unsorted: half-typed ends must not be swapped under the cursor
    setEvidence(shownCell);
  }

  function showBand(cell) {
    const [min, max] = endsOf(cell).map((end) => (end === undefined ? end : toNumber(column, end)));
    const reach = step / 2;
    const [left, right] = [pixelOf((min ?? -Infinity) - reach), pixelOf((max ?? Infinity) + reach)];
    band.setAttribute("x", left - 1.5);
    band.setAttribute("width", cell === undefined ? 0 : Math.max(right - left + 3, 0));
  }

  function valueAt(event) {
    const box = plot.getBoundingClientRect();
    const value = Math.min(Math.max(x.invert(((event.clientX - box.left) / box.width) * WIDTH), x.low), x.high);
    const round = roundLength(column, (x.high - x.low) / 50);
    const near = round > step ? Number((Math.round(value / round) * round).toPrecision(14)) : value;
    if (!step) return near;
    const [least, greatest] = [bins[0].low, bins.at(-1).high];
    return Math.min(Math.max(stepped(column, least, Math.round((near - least) / step)), least), greatest);
  }

  let start;
  const draggedTo = (event) => cellOf(column, [start, valueAt(event)].sort((a, b) => a - b));
  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = valueAt(event);
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => start !== undefined && showBand(draggedTo(event)));
  plot.addEventListener("pointerup", (event) => start !== undefined && setEvidence(draggedTo(event)));
  plot.addEventListener("lostpointercapture", () => {
    start = undefined;
    showBand(shownCell);
  });

  function showEvidence(given) {
    const cell = given?.in ? undefined : given; // a set can come in a link, and has no band
    const texts = endsOf(cell).map((end) => String(end ?? "").replace("Z", ""));
    if (cell !== shownCell) texts.forEach((text, index) => (inputs[index].value = text));
    showBand((shownCell = cell));
  }

  function draw(fitted, conditioned, tally) {
    // A bar's area is its share, since bins of whole steps cannot all be equally wide.
    const density = (share, bin) => share / (edges[bin + 1] - edges[bin]) || 0;
    const peak = (shares = []) => Math.max(0, ...shares.map(density));
    const ofModel = Math.max(peak(fitted.chances), peak(conditioned?.chances));
    const top = Math.max(ofModel, Math.min(peak(tally?.shares), conditioned ? TALLEST_BAR * ofModel : Infinity));
    const height = linear(0, top, BOTTOM, 18);
    const y = (share, bin) => height(Math.min(density(share, bin), top));
    const stair = (chance, bin) => `V${y(chance, bin)}H${x(edges[bin + 1])}`;
    const steps = (chances) => `M${x.from},${BOTTOM}${chances.map(stair).join("")}V${BOTTOM}`;
    const bars = labels.map((values, bin) => {
      const [left, share] = [x(edges[bin]), tally?.shares[bin]];
      const place = { x: left + 0.5, width: Math.max(x(edges[bin + 1]) - left - 1, 0) };
      const shares = [["data", share], ["model", fitted.chances[bin]], ["given", conditioned?.chances[bin]]];
      const told = shares.flatMap(([what, value]) => (value === undefined ? [] : `${what} ${percent(value)}`));
      if (tally) told.push(count(tally.counts[bin], "row"));
      return svg(
        "g",
        {},
        svg("title", {}, `${values}: ${told.join(", ")}`),
        svg("rect", { ...place, height: BOTTOM, fill: "transparent" }),
        svg("rect", { ...place, class: "data", y: y(share ?? 0, bin), height: BOTTOM - y(share ?? 0, bin) }),
      );
    });
    const curve = (kind, { chances }) => svg("path", { class: kind, d: steps(chances), "pointer-events": "none" });
    layers.replaceChildren(...bars, curve("fitted", fitted), ...(conditioned ? [curve("given", conditioned)] : []));
    const { chances } = conditioned ?? fitted;
    layers.append(...figures(chances, (bin) => (x(edges[bin]) + x(edges[bin + 1])) / 2));
    byBin.draw(chances, tally, tally === column.tally);
    summary.textContent = summaryOf(column, conditioned ?? fitted);
  }

  const parts = [
    html("div", { class: "line" }, html("h3", { class: "grow", title: column.name }, column.name), summary),
    html("div", { class: "plot" }, plot),
    html("div", { class: `line range quiet ${isTime(column) ? "second" : (column.unit ?? "")}` }, "from", inputs[0], "to", inputs[1]),
    byBin.node,
  ];
  const node = html("div", { class: "panel card", role: "group", "aria-label": column.name }, parts);
  return { node, showEvidence, draw };
}
