// Under a chart, folded away: each bin's rows in the data beside the model's probability.

import { html, table } from "./dom.js";
import { count, percent } from "./words.js";

export function binTable(labels) {
  const [summary, place] = [html("summary"), html("div", { class: "scroll" })];
  const node = html("details", { class: "quiet", hidden: "" }, summary, place);

  function draw(chances, tally, isWholeTable) {
    node.hidden = !tally;
    if (!tally) return;
    summary.textContent = `${isWholeTable ? "All " : ""}${count(tally.present, "row")} by bin`;
    const cells = (bin) => [tally.counts[bin].toLocaleString("en"), percent(tally.shares[bin]), percent(chances[bin])];
    const rows = labels.map((label, bin) => [label, ...cells(bin)]);
    place.replaceChildren(table(["Bin", "Rows", "Data", "Model"], rows, "figures"));
  }

  return { node, draw };
}
