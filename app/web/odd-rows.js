// The oddest rows as a list on the page, read from the very CSV that is downloaded: scoring a file twice would
// double the wait, and as text no long id loses a digit.

import { html } from "./dom.js";
import { clipped, count, number, percent } from "./words.js";

const [MOST_SHOWN, LONGEST_ID] = [200, 100]; // a kept column may as well be free text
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
  if (!lines.length) return [html("p", {}, "No row stands out.")];
  const kept = names.slice(0, names.indexOf("row"));
  const rows = lines.slice(0, MOST_SHOWN).map((cells) => {
    const cell = (name) => cells[names.indexOf(name)];
    const ids = kept.flatMap((name, place) => (cells[place] ? `${name} ${clipped(cells[place], LONGEST_ID)}` : []));
    const about = [`row ${cell("row")}`, ...ids, `score ${number(Number(cell("score")))}`];
    about.push(`${percent(Number(cell("score_p_value")))} of ordinary rows score as high`);
    const broken = cell("broken_rules") ? html("div", { class: "broken" }, `Breaks ${cell("broken_rules")}`) : null;
    const reason = html("div", {}, broken ? cell("reason").split("; breaks ")[0] : cell("reason"));
    const notes = [cell("summary"), about.join(" · ")].map((text) => html("div", { class: "quiet" }, text));
    return html("li", {}, reason, broken, notes);
  });
  const rest = lines.length > rows.length ? ` The download has ${count(lines.length - rows.length, "more row")}.` : "";
  const key = `${count(rows.length, "row")}, oddest first, numbered from 0. Even a clean table has its oddest rows.${rest}`;
  return [html("ul", { class: "scroll odd", tabindex: 0 }, rows), html("p", { class: "quiet" }, key)];
}
