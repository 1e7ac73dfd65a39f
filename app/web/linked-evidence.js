// Evidence from the address. A link may be cut short, edited, or made for another model, so each cell is checked.

import { isNumeric } from "./bins.js";
import { isDate, isTime } from "./values.js";
import { clipped } from "./words.js";

const ISO_DATE = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?Z)?$/;
const ISO_TIME = /^([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?$/;

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const quoted = (value) => clipped(JSON.stringify(value), 60);

function faultOfValue(column, value) {
  if (!isNumeric(column)) return !column.categories.includes(value) && `it has no category ${quoted(value)}`;
  if (isTime(column)) return !ISO_TIME.test(value) && `${quoted(value)} is not a time like 08:30:00`;
  if (!isDate(column)) return !Number.isFinite(value) && `${quoted(value)} is not a number`;
  const isValid = typeof value === "string" && ISO_DATE.test(value) && !Number.isNaN(Date.parse(value));
  return !isValid && `${quoted(value)} is not a date like 2024-12-01 or 2024-12-01T08:30:00Z`;
}

function faultOf(column, cell, modelsGaps) {
  if (!column) return "this model has no such column";
  if (!isObject(cell)) return faultOfValue(column, cell);
  const form = Object.keys(cell).sort().join();
  if (form === "missing" && typeof cell.missing === "boolean") return !modelsGaps && "this model ignores gaps";
  const isSet = form === "in" && Array.isArray(cell.in) && cell.in.length;
  const isRange = ["max", "min", "max,min"].includes(form) && isNumeric(column);
  if (!isSet && !isRange) return `it does not take ${quoted(cell)}`;
  return (cell.in ?? Object.values(cell)).map((value) => faultOfValue(column, value)).find(Boolean);
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The `evidence` that can be used, and `warnings` of the rest. */
export function linkedEvidence(text, columns, modelsGaps) {
  const [given, evidence, warnings] = [text ? parsed(text) : {}, new Map(), []];
  if (!isObject(given)) {
    const detail = "This link's evidence cannot be read, and is left out. Was it cut short?";
    return { evidence, warnings: [{ detail }] };
  }
  for (const [name, cell] of Object.entries(given)) {
    const fault = faultOf(columns.find((column) => column.name === name), cell, modelsGaps);
    if (fault) warnings.push({ detail: `This link's evidence on ${quoted(name)} is left out: ${fault}.` });
    else evidence.set(name, cell);
  }
  return { evidence, warnings };
}
