// Starting a job, perhaps with an errand: a download that follows by itself once there is a model.
// The errand is the tab's and not the address's, so that it outlasts a reload and no link can start a download.

import { hashOf } from "./address.js";
import { post } from "./api.js";

const keyOf = (jobId) => `spn-errand-${jobId}`;

export const errandOf = (jobId) => sessionStorage.getItem(keyOf(jobId));
export const endErrand = (jobId) => sessionStorage.removeItem(keyOf(jobId));

export async function startJob(body, errand) {
  const job = await post("v1/jobs", body, { title: "Train", leads: true });
  if (errand) sessionStorage.setItem(keyOf(job.id), errand);
  location.hash = hashOf({ job: job.id });
}

/** Where dates were asked for, what is still warned of cannot be modelled, such as a duration. */
export const leavesDatesOut = ({ detected, warnings }) =>
  detected.dates !== "model" && warnings.some(({ code }) => code === "date_ignored");

/** A model's settings, for another table. Tuned values are among them, and linked leaves take their usual families. */
export function specToRepeat({ spec: { spn, training } }) {
  return { spn: spn.linked ? { ...spn, families: {} } : spn, training };
}
