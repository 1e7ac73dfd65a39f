// Scales and axes.

import { dateTicks } from "./date-ticks.js";
import { svg } from "./dom.js";
import { isDate, isTime, isWhole } from "./values.js";

/** Maps [low, high] onto the pixels [from, to]. */
export function linear(low, high, from, to) {
  const span = high - low || 1;
  const scale = (value) => from + ((value - low) / span) * (to - from);
  const invert = (pixel) => low + ((pixel - from) / (to - from)) * span;
  return Object.assign(scale, { low, high, from, to, invert });
}

/** About `wanted` round values within a scale, as {at: pixel, label}. */
export function ticks(scale, wanted, whole = false) {
  const rough = Math.max((scale.high - scale.low) / wanted || 1, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
  const first = Math.ceil(scale.low / step);
  const length = Math.min(Math.floor(scale.high / step) - first + 1, 2 * wanted);
  const values = Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(14)));
  return values.map((value) => ({ at: scale(value), label: tickLabel(value, step) }));
}

export function columnTicks(column, scale) {
  if (isDate(column)) return dateTicks(scale, 5, column.unit);
  if (!isTime(column)) return ticks(scale, 5, isWhole(column));
  return dateTicks(scale, 5, "second").map(({ at, label }) => ({ at, label: label.includes(":") ? label : "00:00" }));
}

function tickLabel(value, step) {
  if (value && (step >= 1e12 || step < 1e-5)) return value.toExponential();
  if (step < 1e4) return String(value);
  return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 8 });
}

export function bottomAxis(scale, y, marks) {
  const notches = marks.map(({ at }) => `M${at},${y}v4`).join("");
  return svg(
    "g",
    {},
    svg("path", { class: "axis", d: `M${scale.from},${y}H${scale.to}${notches}` }),
    marks.map(({ at, label }) => svg("text", { x: at, y: y + 15, "text-anchor": "middle" }, label)),
  );
}

export function leftAxis(scale, x, marks) {
  const notches = marks.map(({ at }) => `M${x},${at}h-4`).join("");
  return svg(
    "g",
    {},
    svg("path", { class: "axis", d: `M${x},${scale.from}V${scale.to}${notches}` }),
    marks.map(({ at, label }) => svg("text", { x: x - 7, y: at + 4, "text-anchor": "end" }, label)),
  );
}

export const chart = (width, height, label, ...parts) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, ...parts);
