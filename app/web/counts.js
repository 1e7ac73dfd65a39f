// The data's own word on the evidence: how many rows match it, and how those are spread.

import { isAbort, post, resource } from "./api.js";
import { FINE_BINS, tallyOf } from "./bins.js";
import { count, percent } from "./words.js";

const FEW_ROWS = 30; // of which a share is still uncertain by up to 18 points either way

/** To a model of gaps, a gap is a value like any other, and leaves no row undecided. */
function inWords({ n_rows: rows, matching, undecided }, modelsGaps) {
  const found = `${matching.toLocaleString("en")} of ${count(rows, "row")} ${matching === 1 ? "matches" : "match"}`;
  const caution = matching ? ": too few to say much" : ": the model's answer rests on other rows";
  const gaps = undecided && !modelsGaps ? ` Another ${undecided.toLocaleString("en")} might, but for a gap.` : "";
  return `In the data, ${found}${matching < FEW_ROWS ? caution : ` (${percent(matching / rows)})`}.${gaps}`;
}

/** `words`, and `tallies` by column name. It never fails: the model's answers stand without it. */
export async function countMatches({ dataset, modelsGaps }, columns, given, signal) {
  const body = { given, columns: columns.map(({ name }) => name), bins: FINE_BINS };
  try {
    const answer = await post(`${resource("datasets", dataset.id)}/counts`, body, { title: "Counts", signal });
    const tallies = new Map(columns.map((column) => [column.name, tallyOf(column, answer.columns[column.name])]));
    return { words: inWords(answer, modelsGaps), areFew: answer.matching < FEW_ROWS, tallies };
  } catch (error) {
    return { words: isAbort(error) ? "" : `The data's rows cannot be counted. ${error.message}` };
  }
}
