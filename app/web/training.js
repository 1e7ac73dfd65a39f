// The second step: a job's progress and traces, until it ends.

import { hashOf, staleLink } from "./address.js";
import { get, isAbort, post, reporting, resource, showProblem } from "./api.js";
import { byId, setText, showWarnings } from "./dom.js";
import { errandOf } from "./errands.js";
import { traceChart } from "./traces.js";
import { count, duration } from "./words.js";

const POLL_MILLISECONDS = 700;
const PHASES = {
  queued: "Waiting for a worker",
  tuning: "Tuning the priors",
  starting: "Starting",
  sampling: "Sampling",
  publishing: "Publishing the model",
};
const ENDINGS = { succeeded: "Trained", failed: "Failed", cancelled: "Cancelled" };

function detailOf({ status, progress, spec }, trace) {
  const plan = `${count(spec.training.chains, "chain")} of ${count(spec.training.sweeps, "sweep")}`;
  if (trace.diagnostics) return count(trace.chains.length, "chain");
  if (progress.eta_seconds) return `${plan} · about ${duration(progress.eta_seconds)} left`;
  return status in ENDINGS || progress.fraction ? plan : `${plan} · a service's first job waits for it to compile`;
}

async function resume({ id, spec }) {
  byId("resume").disabled = true;
  try {
    const body = { sweeps: spec.training.sweeps };
    const job = await post(`${resource("jobs", id)}/resume`, body, { title: "Resume", leads: true });
    location.hash = `job=${job.id}`;
  } finally {
    byId("resume").disabled = false;
  }
}

function show(job, trace) {
  const wasOnCancel = document.activeElement === byId("cancel");
  setText(byId("job-status"), ENDINGS[job.status] ?? PHASES[job.progress.phase]);
  setText(byId("job-detail"), detailOf(job, trace));
  byId("progress").value = job.progress.fraction;
  byId("cancel").hidden = job.status in ENDINGS;
  byId("explore").hidden = !job.model_id;
  byId("resume").hidden = !(job.status in ENDINGS);
  byId("resume").textContent = `Go on for ${count(job.spec.training.sweeps, "sweep")}`;
  byId("resume").onclick = reporting(() => resume(job));
  byId("traces").replaceChildren(traceChart(trace.chains, job.spec.training, byId("traces").clientWidth));
  showWarnings(byId("job-warnings"), job.warnings);
  if (job.error) showProblem(new Error(job.error.detail));
  byId("job-errand").hidden = !errandOf(job.id) || job.status in ENDINGS;
  if (!job.model_id) return;
  const hashes = { explore: {}, use: { view: "use" }, deploy: { view: "deploy" } };
  for (const [view, own] of Object.entries(hashes)) byId(`to-${view}`).href = hashOf({ model: job.model_id, ...own });
  byId("explore").href = byId("to-explore").href;
  if (wasOnCancel) byId("explore").focus();
  if (errandOf(job.id)) location.replace(byId("to-use").href);
}

export async function watchJob(id, signal) {
  const path = resource("jobs", id);
  for (const part of ["job-status", "job-detail", "job-warnings", "traces"]) byId(part).replaceChildren();
  for (const part of ["cancel", "resume", "explore", "job-errand"]) byId(part).hidden = true;
  byId("progress").value = 0;
  byId("cancel").onclick = reporting(() => post(`${path}/cancel`, {}, { title: "Cancel", leads: true }));
  for (let wasAway = false; ; ) {
    try {
      const job = await get(path, signal);
      const trace = await get(`${path}/trace`, signal);
      if (wasAway) showProblem(null);
      wasAway = false;
      show(job, trace);
      if (job.status in ENDINGS) return;
    } catch (error) {
      if (isAbort(error) || error.status < 500) staleLink("job")(error);
      showProblem(error); // a job outlasts a restart of the service, so keep asking
      wasAway = true;
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}
