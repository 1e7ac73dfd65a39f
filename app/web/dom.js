// Building elements. Children that are strings become text nodes, so a table's words can never become markup.

import { inControls } from "./advice.js";

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice("on".length), value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child !== null && child !== undefined));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** The first cell of each row is its heading. */
export function table(headings, rows, kind) {
  const line = ([first, ...rest]) =>
    html("tr", {}, html("th", { scope: "row" }, first), rest.map((cell) => html("td", {}, cell)));
  const head = html("thead", {}, html("tr", {}, headings.map((heading) => html("th", {}, heading))));
  return html("table", { class: kind }, head, html("tbody", {}, rows.map(line)));
}

/** Leaves the same text alone, so that a screen reader does not announce it again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function showWarnings(list, warnings) {
  list.replaceChildren(...warnings.map((warning) => html("li", {}, inControls(warning.detail))));
  return list;
}

/** The fields of a form that are filled in, as [name, text] pairs. */
export const filledFields = (form) => [...new FormData(form)].filter(([, value]) => value !== "");
