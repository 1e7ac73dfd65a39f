// A column's values as the numbers that charts are drawn in. A date is days or seconds since 1970, in UTC.
// A time of day is seconds since midnight.

import { number } from "./words.js";

export const MILLISECONDS = { day: 86_400_000, second: 1000 };

export const isDate = (column) => column.type === "datetime";
export const isTime = (column) => column.type === "time";
export const isTemporal = (column) => isDate(column) || isTime(column);
export const isWhole = (column) => column.type === "integer" || column.unit === "day";

/** The spacing of its recorded values, or 0 if there is none. */
export const stepOf = (column) => column.step ?? (isWhole(column) ? 1 : 0);

export function toNumber(column, value) {
  if (isTime(column)) return Date.parse(`1970-01-01T${value}Z`) / 1000;
  return isDate(column) ? Date.parse(value) / MILLISECONDS[column.unit] : value;
}

/** As a query takes it. */
export function toValue(column, place) {
  if (isTime(column)) {
    const milliseconds = Math.min(Math.max(Math.round(place * 1000), 0), MILLISECONDS.day - 1);
    return new Date(milliseconds).toISOString().slice(11, -1).replace(".000", "");
  }
  if (!isDate(column)) return place;
  const text = new Date(Math.round(place * MILLISECONDS[column.unit])).toISOString();
  return column.unit === "day" ? text.slice(0, 10) : text.replace(".000", "");
}

/** The value `steps` above `origin`: 0.3, and not 0.30000000000000004. */
export function stepped(column, origin, steps) {
  const step = stepOf(column);
  const decimals = Math.min(Math.max(6 - Math.floor(Math.log10(step)), 0), 100);
  return Number((origin + steps * step).toFixed(decimals));
}

export const inWords = (column, place) => (isTemporal(column) ? toValue(column, place) : number(place));

/** With enough digits to tell a bin from its neighbours. */
export function binInWords(column, { low, high }) {
  const width = stepOf(column) || (high - low) / 10;
  const digits = (end) => Math.ceil(Math.log10(Math.abs(end) / width + 1)) + (stepOf(column) ? 3 : 0);
  const rounded = (end) => Number(end.toPrecision(Math.min(digits(end) || 1, 17)));
  const word = (end) => (isTemporal(column) ? toValue(column, end) : rounded(end));
  return [...new Set([low, high].map(word))].join(" to ");
}

/** A length along the column, such as its step or standard deviation. */
export function lengthInWords(column, length) {
  if (!isTemporal(column)) return number(length);
  const own = column.unit ?? "second";
  const seconds = (length * MILLISECONDS[own]) / 1000;
  const units = [["day", 86_400], ["hour", 3600], ["minute", 60], ["second", 1]];
  const [unit, size] = units.find(([name, span]) => seconds >= span || name === own);
  return `${number(seconds / size)} ${unit}${seconds === size ? "" : "s"}`;
}
