// The oddest rows as a table on the page, read from the very CSV that is downloaded: scoring a file twice would
// double the wait, and as text no long id loses a digit.

import { html, table } from "./dom.js";
import { count } from "./words.js";

const MOST_SHOWN = 200;
const CELL = /(?:"([^"]*(?:""[^"]*)*)"|([^",\n]*))([,\n])/gy;
const FORMULA_GUARD = /^'(?=[=+\-@\t\r])/;

/** The service's own CSV, in which every line ends in a newline. */
function linesOf(csv) {
  const lines = [[]];
  for (const [, quoted, plain, end] of csv.matchAll(CELL)) {
    lines.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).replace(FORMULA_GUARD, ""));
    if (end === "\n") lines.push([]);
  }
  return lines.slice(0, -1);
}

export function oddRowParts(csv) {
  const [names, ...lines] = linesOf(csv);
  if (!lines.length) return [html("p", {}, "The file has no rows.")];
  const kept = names.slice(0, names.indexOf("row"));
  const rows = lines.slice(0, MOST_SHOWN).map((cells) => {
    const cell = (name) => cells[names.indexOf(name)];
    const id = (name, place) => html("div", {}, html("span", { class: "quiet" }, name), " ", cells[place]);
    const broken = cell("broken_rules") ? html("div", { class: "broken" }, `Breaks ${cell("broken_rules")}`) : null;
    return [cell("row"), ...(kept.length ? [kept.map(id)] : []), [cell("reason"), broken]];
  });
  const headings = ["Row", ...(kept.length ? ["Ids"] : []), "What is odd"];
  const rest = lines.length > rows.length ? ` The download has ${count(lines.length - rows.length, "more row")}.` : "";
  const key = `Oddest first; rows count from 0. Even a clean table has its oddest rows.${rest}`;
  return [html("div", { class: "scroll" }, table(headings, rows, "odd")), html("p", { class: "quiet" }, key)];
}
