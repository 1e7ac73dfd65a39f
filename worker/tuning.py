"""The task that runs one tuning trial. The study is the trials' rows in SQL."""

import time

import optuna
from sqlalchemy import func, select, update

from app.core.specs import JobSpec
from app.library import tuning
from app.library.pacing import FOR_TRIALS
from app.library.planning import TRIAL_WINDOW
from app.library.search_space import search_space
from app.library.search_space import with_params as with_params
from app.store.database import fetch
from app.store.datasets import load_table, summary_of
from app.store.jobs import add_tasks
from app.store.progress import reports_of
from app.store.schema import DatasetRow, Json, TaskRow
from worker.lease import Lease
from worker.pacing import deadline_of

optuna.logging.set_verbosity(optuna.logging.WARNING)


def _ask(lease: Lease) -> optuna.Trial:
    with lease.store.transaction(read_only=True) as session:
        table = summary_of(fetch(session, DatasetRow, lease.job.dataset_id))
        history = reports_of(session, lease.job.id, "trial", up_to=lease.task.number - TRIAL_WINDOW)
    space = search_space(JobSpec.model_validate(lease.job.request), table, lease.store.settings)
    return tuning.propose(space, history, lease.spec.training.seed, lease.task.number)


def _record(lease: Lease, report: Json) -> None:
    """Let the trials that waited for this one start or, after the last, the chains of the best spec."""
    with lease.writing() as (session, job, task):
        task.state, task.fraction, task.report = "done", 1.0, report
        trials = TaskRow.job_id == job.id, TaskRow.kind == "trial"
        waiting = update(TaskRow).where(*trials, TaskRow.state == "waiting")
        if report["state"] == "skipped":  # out of time: there is no need to queue each only to skip it
            session.execute(waiting.values(state="done", fraction=1.0))
        first_open = session.scalar(select(func.min(TaskRow.number)).where(*trials, TaskRow.state != "done"))
        if first_open is not None:
            due = TaskRow.state == "waiting", TaskRow.number < first_open + TRIAL_WINDOW
            ready = list(session.scalars(select(TaskRow.id).where(*trials, *due)))  # old SQLite has no RETURNING
            session.execute(waiting.where(*due).values(state="pending"))
        else:
            job.spec = tuning.best_spec(lease.spec, reports_of(session, job.id, "trial")).model_dump(mode="json")
            ready = add_tasks(session, job, "chain", lease.spec.training.chains or 0)
    lease.store.queue.offer(sorted(ready))


def run_trial(lease: Lease) -> None:
    began, deadline = time.monotonic(), deadline_of(lease, FOR_TRIALS)
    report: Json = {"state": "skipped", "value": None, "params": {}, "intermediate_values": []}
    if began < deadline:
        trial = lease.patiently(lambda: _ask(lease))
        table = lease.patiently(lambda: load_table(lease.store, lease.job.dataset_id))
        with lease.interruptible():
            report = tuning.score(trial, table, lease.spec, deadline, lease.job.plain)
    report |= {"number": lease.task.number, "seconds": time.monotonic() - began}
    lease.patiently(lambda: _record(lease, report))
