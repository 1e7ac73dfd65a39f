"""The paper's tuning: one TPE trial a task, scored on validation rows.

The study is the trials' rows in SQL. Each trial rebuilds it from those far enough back to be finished, so its
parameters follow from the seed alone, whatever the workers do and however often one dies.
"""

import time
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import Trial, TrialState, create_trial
from sqlalchemy import func, select, update

from app.columns import Table
from app.errors import Invalid
from app.limits import Limits
from app.specs import JobSpec
from app.spn.circuit.draws import Draws
from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.training.chain import Chain, mean_of_possible
from app.spn.training.planning import TableSummary, check_limits, plan_job
from app.store.database import fetch
from app.store.datasets import load_table, summary_of
from app.store.jobs import TRIAL_WINDOW, add_tasks
from app.store.progress import best_trial, reports_of
from app.store.schema import DatasetRow, Json, TaskRow
from worker.lease import Lease
from worker.pacing import deadline_of

optuna.logging.set_verbosity(optuna.logging.WARNING)

_RATIO = "subsample_ratio."
_MOST_SWEEPS = 40
_MOST_ROWS = 50_000
_DRAWS = 4
_MOST_SUM_CHILDREN = 6
_MOST_TRIAL_NODES = 100_000
_TIME_SHARE = 0.5  # of max_seconds


def with_params(spec: JobSpec, params: dict[str, Any]) -> JobSpec:
    changes = {name: value for name, value in params.items() if not name.startswith(_RATIO)}
    if ratios := {name.removeprefix(_RATIO): value for name, value in params.items() if name.startswith(_RATIO)}:
        fixed = spec.spn.subsample_ratio
        changes["subsample_ratio"] = {**(fixed if isinstance(fixed, dict) else {}), **ratios}
    return spec.model_copy(update={"spn": spec.spn.model_copy(update=changes)})


def _widest_sum(spec: JobSpec, table: TableSummary, limits: Limits) -> int:
    for count in range(_MOST_SUM_CHILDREN, 2, -1):
        plan = plan_job(with_params(spec, {"sum_children": count}), table)
        try:
            check_limits(plan, limits)
        except Invalid:
            continue
        if plan.size.nodes <= _MOST_TRIAL_NODES:
            return count
    return 2


def search_space(request: JobSpec, table: TableSummary, limits: Limits) -> dict[str, BaseDistribution]:
    """Whatever the request leaves open."""
    spn, space = request.spn, dict[str, BaseDistribution]()
    if not isinstance(spn.subsample_ratio, float):
        for column in table.columns:
            if column.name not in (spn.subsample_ratio or {}):
                space[_RATIO + column.name] = FloatDistribution(min(2 / table.n_rows, 0.5), 1, log=True)
    if spn.alpha is None:
        space["alpha"] = FloatDistribution(0.05, 10, log=True)
    if spn.sum_children is None and spn.structure != "graph":
        space["sum_children"] = IntDistribution(2, _widest_sum(request, table, limits))
    return space


def _ask(lease: Lease) -> Trial:
    with lease.store.transaction(read_only=True) as session:
        table = summary_of(fetch(session, DatasetRow, lease.job.dataset_id))
        history = reports_of(session, lease.job.id, "trial", up_to=lease.task.number - TRIAL_WINDOW)
    space = search_space(JobSpec.model_validate(lease.job.request), table, lease.store.settings)
    seed = np.random.SeedSequence([lease.spec.training.seed, lease.task.number]).generate_state(1)[0]
    sampler, pruner = optuna.samplers.TPESampler(seed=int(seed)), optuna.pruners.MedianPruner(n_startup_trials=4)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
    for past in history:
        if past["value"] is not None and past["params"].keys() == space.keys():
            state = TrialState.COMPLETE if past["state"] == "complete" else TrialState.PRUNED
            steps = dict(enumerate(past["intermediate_values"]))
            fields = {"value": past["value"], "params": past["params"], "intermediate_values": steps}
            study.add_trial(create_trial(state=state, distributions=space, **fields))
    return study.ask(space)


def _score(lease: Lease, table: Table, trial: Trial) -> Json:
    """A short run of one chain. Every trial has the same seed and split, so only the parameters differ."""
    training = lease.spec.training
    sweeps = min(training.sweeps or _MOST_SWEEPS, _MOST_SWEEPS)
    short = {"chains": 1, "draws": _DRAWS, "sweeps": sweeps, "burn_in": sweeps // 2}
    short["max_rows"] = min(training.max_rows or _MOST_ROWS, _MOST_ROWS)
    spec = with_params(lease.spec, trial.params)
    spec.training = training.model_copy(update={**short, "validation_fraction": training.validation_fraction or 0.1})
    chain, values = Chain(TrainingData(table, spec, 0)), list[float]()
    for stop in sorted({max(sweeps // 4, 1), max(sweeps // 2, 1), sweeps}):
        while chain.progress.sweep < stop and not chain.done:
            chain.step()
            if time.monotonic() > deadline_of(lease, _TIME_SHARE):
                chain.shorten(0)
        draws = chain.kept if chain.done else [chain.draw(Purpose.HELD_OUT, number) for number in range(_DRAWS)]
        value = mean_of_possible(chain.held_out_log_likelihood(Draws.joined(draws)))
        if value is None or chain.done:
            break
        trial.report(value, len(values))
        values.append(value)
        if trial.should_prune():
            break
    state = "failed" if value is None else "complete" if chain.done else "pruned"
    return {"state": state, "value": value, "intermediate_values": values}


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
            due = waiting.where(TaskRow.number < first_open + TRIAL_WINDOW)
            ready = list(session.scalars(due.values(state="pending").returning(TaskRow.id)))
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
