// Numbers and values as people read them.

export function number(value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  const digits = size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", { ...digits, useGrouping: size >= 10_000 }); // four digits may be a year
}

export function percent(share) {
  if (share > 0 && share < 0.0005) return "<0.1%";
  if (share > 0.9995 && share < 1 - 1e-12) return ">99.9%";
  return `${(100 * share).toFixed(share < 0.1 || share > 0.99 ? 1 : 0)}%`.replace(".0%", "%");
}

export const count = (n, one, many = `${one}s`) => `${n.toLocaleString("en")} ${n === 1 ? one : many}`;

export const clipped = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

/** Each text within about that length. Those that begin alike show where they differ. */
export function shortened(texts, length) {
  const shared = (text, other) => [...text, null].findIndex((letter, index) => letter !== [...other][index]);
  return texts.map((text) => {
    const alike = Math.max(0, ...texts.filter((other) => other !== text).map((other) => shared(text, other)));
    if (text.length <= length || alike < length - 1) return clipped(text, length);
    const head = Math.floor((length - 1) / 3);
    const from = Math.min(alike - Math.floor(head / 2), text.length - (length - head - 1));
    return `${text.slice(0, head)}…${clipped(text.slice(from), Math.max(length - head - 1, head + 2))}`;
  });
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** One column's evidence: a value, a range, a set or a gap. */
export function condition(name, cell) {
  if (typeof cell !== "object") return `${name} = ${cell}`;
  if ("missing" in cell) return `${name} is ${cell.missing ? "missing" : "present"}`;
  if (cell.min !== undefined && cell.min === cell.max) return `${name} = ${cell.min}`;
  if (cell.in) return `${name} = ${cell.in.join(" or ")}`;
  if (cell.min === undefined) return `${name} ≤ ${cell.max}`;
  return cell.max === undefined ? `${name} ≥ ${cell.min}` : `${cell.min} ≤ ${name} ≤ ${cell.max}`;
}

export const moment = (text) => new Date(text).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
