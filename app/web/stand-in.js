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

export function offerFullerStandIn({ model, dataset, source }, visit) {
  const lacksDates = Boolean(dataset) && leavesDatesOut(dataset);
  const hasGaps = model.columns.some((column) => column.type !== "ignored" && column.missing);
  const lacksGaps = hasGaps && model.spec.spn.missing !== "modelled";
  const left = [lacksDates && "dates", lacksGaps && "gaps"].filter(Boolean).join(" and ");
  const whole = source?.isPart ? undefined : source;
  const advice = dataset ? "" : " A model that is trained with them modelled would have them.";
  byId("unmodelled").hidden = !left;
  byId("unmodelled-words").textContent = `This model leaves out the table's ${left}, so a stand-in has none.${advice}`;
  byId("remodel").hidden = !dataset;
  byId("remodel").textContent = `${lacksDates && !whole ? "Choose the file to get" : "Retrain for"} one with ${left}`;
  byId("remodel").onclick = reporting(async () => {
    const from = lacksDates && (whole ?? { file: await chooseFile() });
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
