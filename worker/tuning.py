"""The paper's tuning: one TPE trial a task, scored on validation rows.

The study is the trials' rows in SQL. Each trial rebuilds it from those far enough back to be finished, so its
parameters follow from the seed alone, whatever the workers do and however often one dies. Trial 0 changes nothing, so
the others must beat the untuned spec.
"""

import time

import numpy as np
import optuna
from optuna.trial import Trial, TrialState, create_trial
from sqlalchemy import func, select, update

from app.core.columns import Table
from app.core.specs import JobSpec
from app.spn.answering.model import log_mean_exp
from app.spn.encoding.preparation import prepare_table
from app.spn.numerics.jit import Floats
from app.spn.training.course import Course, mean_of_possible
from app.spn.training.starting import start_chain
from app.store.database import fetch
from app.store.datasets import load_table, summary_of
from app.store.jobs import TRIAL_WINDOW, add_tasks
from app.store.progress import best_trial, reports_of
from app.store.schema import DatasetRow, Json, TaskRow
from worker.lease import Lease
from worker.pacing import deadline_of
from worker.search_space import search_space, with_params

optuna.logging.set_verbosity(optuna.logging.WARNING)

_MOST_SWEEPS = 40
_MOST_ROWS = 50_000
_DRAWS = 4  # of each chain
# One learned chain's score varies more with its luck than with its parameters, so a small table gets several.
_MOST_CHAINS, _TRIAL_CELLS = 4, 200_000
_TIME_SHARE = 0.5  # of max_seconds


def _ask(lease: Lease) -> Trial:
    with lease.store.transaction(read_only=True) as session:
        table = summary_of(fetch(session, DatasetRow, lease.job.dataset_id))
        history = reports_of(session, lease.job.id, "trial", up_to=lease.task.number - TRIAL_WINDOW)
    space = search_space(JobSpec.model_validate(lease.job.request), table, lease.store.settings)
    seed = np.random.SeedSequence([lease.spec.training.seed, lease.task.number]).generate_state(1)[0]
    sampler, pruner = optuna.samplers.TPESampler(seed=int(seed)), optuna.pruners.MedianPruner(n_startup_trials=4)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
    for past in history:
        if past["value"] is not None and past["params"].keys() in (space.keys(), set()):
            state = TrialState.COMPLETE if past["state"] == "complete" else TrialState.PRUNED
            steps = dict(enumerate(past["intermediate_values"]))
            fields = {"value": past["value"], "params": past["params"], "intermediate_values": steps}
            study.add_trial(create_trial(state=state, distributions=space if past["params"] else {}, **fields))
    return study.ask(space if lease.task.number else {})


def _short_chains(table: Table, spec: JobSpec, plain: bool) -> list[Course]:
    """Every trial has the same seed and split, so only the parameters differ."""
    training, rows = spec.training, min(spec.training.max_rows or _MOST_ROWS, _MOST_ROWS)
    sweeps, cells = min(training.sweeps or _MOST_SWEEPS, _MOST_SWEEPS), table.values[:rows].size
    several = spec.spn.structure == "learned" and not training.max_seconds
    count = max(min(_MOST_CHAINS, training.chains or 1, _TRIAL_CELLS // cells), 1) if several else 1
    short = {"chains": count, "draws": count * _DRAWS, "sweeps": sweeps, "burn_in": sweeps // 2, "max_rows": rows}
    spec.training = training.model_copy(update={**short, "validation_fraction": training.validation_fraction or 0.1})
    prepared = prepare_table(table, spec, plain)
    return [start_chain(prepared.data(index)) for index in range(count)]


def _held_out_by(chain: Course, sweep: int, deadline: float) -> Floats:
    while chain.progress.sweep < sweep and not chain.done:
        chain.step()
        if time.monotonic() > deadline:
            chain.shorten(0)
    return chain.held_out_now(0 if chain.done else _DRAWS)


def _score(lease: Lease, table: Table, trial: Trial) -> Json:
    chains, values = _short_chains(table, with_params(lease.spec, trial.params), lease.job.plain), list[float]()
    sweeps, deadline = chains[0].progress.sweeps, deadline_of(lease, _TIME_SHARE)
    for stop in sorted({max(sweeps // 4, 1), max(sweeps // 2, 1), sweeps}):
        fit = log_mean_exp(np.column_stack([_held_out_by(chain, stop, deadline) for chain in chains]))
        value, done = mean_of_possible(fit), all(chain.done for chain in chains)
        if value is None or done:
            break
        trial.report(value, len(values))
        values.append(value)
        if trial.should_prune():
            break
    state = "failed" if value is None else "complete" if done else "pruned"
    return {"state": state, "value": value, "impossible_rows": int(np.isinf(fit).sum()), "intermediate_values": values}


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
            if best := best_trial(reports_of(session, job.id, "trial")):
                job.spec = with_params(lease.spec, best["params"]).model_dump(mode="json")
            ready = add_tasks(session, job, "chain", lease.spec.training.chains or 0)
    lease.store.queue.offer(sorted(ready))


def run_trial(lease: Lease) -> None:
    began = time.monotonic()
    report: Json = {"state": "skipped", "value": None, "params": {}, "intermediate_values": []}
    if began < deadline_of(lease, _TIME_SHARE):
        trial = lease.patiently(lambda: _ask(lease))
        table = lease.patiently(lambda: load_table(lease.store, lease.job.dataset_id))
        with lease.interruptible():
            report = {**_score(lease, table, trial), "params": trial.params}
    report |= {"number": lease.task.number, "seconds": time.monotonic() - began}
    lease.patiently(lambda: _record(lease, report))
