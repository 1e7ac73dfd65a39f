// Whether a file's rows have drifted, with each moved column drawn before and after.

import { html, showWarnings } from "./dom.js";
import { count, percent } from "./words.js";

const chance = (p) => (p < 0.0001 ? "p < 0.0001" : `p = ${p.toPrecision(2)}`);

function movedColumn([name, { reason, p_value: p, shares }]) {
  const longest = Math.max(...shares.before, ...shares.after);
  const bins = shares.bins.map((label, bin) => {
    const [before, after] = [shares.before[bin], shares.after[bin]];
    const bars = [["data", before], ["given", after]].map(([kind, share]) => {
      const bar = html("i", { class: kind });
      bar.style.width = `${(100 * share) / longest}%`;
      return bar;
    });
    const figures = html("span", { class: "number" }, `${percent(before)} → ${percent(after)}`);
    return html("div", { class: "category" }, html("span", {}, label), html("span", { class: "bars" }, bars), figures);
  });
  const about = [html("h4", {}, name), html("p", {}, `${reason} (${chance(p)})`)];
  return html("div", { class: "moved", role: "group", "aria-label": `Drift of ${name}` }, about, bins);
}

export function driftParts(report, fileName) {
  const verdict = report.drifted ? "have drifted from" : "show no drift from";
  const moved = Object.entries(report.columns).map(movedColumn);
  const keys = [["data", "training rows"], ["given", "these rows"]];
  const legend = keys.map(([kind, words]) => html("span", {}, html("i", { class: kind }), words));
  const relation = ({ column, reason, p_value: p }) => html("li", {}, `${column}: ${reason} (${chance(p)})`);
  const relations = report.relations.map(relation);
  return [
    html("h4", {}, `The ${count(report.n_rows, "row")} of ${fileName} ${verdict} the training rows`),
    showWarnings(html("ul", { class: "warnings" }), report.warnings),
    ...(moved.length ? [html("span", { class: "legend quiet" }, legend), ...moved] : []),
    ...(relations.length ? [html("h4", {}, "Relations that changed"), html("ul", { class: "rules" }, relations)] : []),
  ];
}
