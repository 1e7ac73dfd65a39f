// Says what a stand-in would lack because the model leaves it out, and trains a model that has it.

import { reporting, upload } from "./api.js";
import { byId } from "./dom.js";
import { leavesDatesOut, specToRepeat, startJob } from "./errands.js";
import { chooseFile } from "./files.js";
import { showOutcome } from "./outcome.js";
import { keepSource } from "./sources.js";

/** A dataset holds no ignored cell, so its dates must come from the file. */
async function datasetWithDates({ file, columns, options }) {
  const fields = { columns, options: { ...options, dates: "model" } };
  const dataset = await upload("v1/datasets", file, fields);
  await keepSource(dataset.id, { file, ...fields });
  return dataset;
}

/** Declared, so that corrections carry over and another table is refused. */
function typesOf({ columns }) {
  const modelled = columns.filter(({ type }) => type !== "ignored");
  return Object.fromEntries(modelled.map(({ name, type }) => [name, { type }]));
}

export function offerFullerStandIn({ model, dataset, source }, visit) {
  const lacksDates = Boolean(dataset) && leavesDatesOut(dataset);
  const hasGaps = model.columns.some((column) => column.type !== "ignored" && column.missing);
  const lacksGaps = hasGaps && model.spec.spn.missing !== "modelled";
  const left = [lacksDates && "dates", lacksGaps && "gaps"].filter(Boolean).join(" and ");
  const whole = source?.isPart ? undefined : source;
  const needsFile = lacksDates || !dataset;
  byId("unmodelled").hidden = !left;
  byId("unmodelled-words").textContent = `This model leaves out the table's ${left}, so a stand-in has none.`;
  byId("remodel").textContent = `${needsFile && !whole ? "Choose the table's file" : "Retrain"} for one with ${left}`;
  byId("remodel").onclick = reporting(async () => {
    const from = needsFile && (whole ?? { file: await chooseFile(), columns: typesOf(model) });
    if (from && !from.file) return;
    const work = async () => {
      const { id } = from ? await datasetWithDates(from) : dataset;
      const { spn, training } = specToRepeat(model);
      visit.throwIfAborted();
      await startJob({ dataset_id: id, spn: { ...spn, missing: "modelled" }, training }, "synthesize");
      return [];
    };
    await showOutcome(byId("synthesize"), "Starting…", work, visit);
  });
}
