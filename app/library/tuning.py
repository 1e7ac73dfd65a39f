"""The paper's tuning: TPE trials, each scored on validation rows.

Each trial rebuilds the study from the reports of those far enough back to be finished, so its parameters follow from
the seed alone, however the trials are scheduled. Trial 0 changes nothing, so the others must beat the untuned spec.
"""

import time
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import Trial, TrialState, create_trial

from app.core.cancellation import check_cancelled
from app.core.columns import Table
from app.core.specs import JobSpec
from app.library.search_space import with_params
from app.spn.engines.chain import mean_of_possible
from app.spn.engines.choice import AnyChain, start_chain
from app.spn.numerics.averages import log_mean_exp
from app.spn.numerics.jit import Floats
from app.spn.training.preparation import prepare_table

Report = dict[str, Any]

_MOST_SWEEPS = 40
_MOST_ROWS = 50_000
_DRAWS = 4  # of each chain
# One learned chain's score varies more with its luck than with its parameters, so a small table gets several.
_MOST_CHAINS, _TRIAL_CELLS = 4, 200_000


def propose(space: dict[str, BaseDistribution], history: list[Report], seed: int, number: int) -> Trial:
    """The trial of that number. `history` has the reports of those up to `TRIAL_WINDOW` before it."""
    sampler = optuna.samplers.TPESampler(seed=int(np.random.SeedSequence([seed, number]).generate_state(1)[0]))
    pruner = optuna.pruners.MedianPruner(n_startup_trials=4)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
    for past in history:
        if past["value"] is not None and past["params"].keys() in (space.keys(), set()):
            state = TrialState.COMPLETE if past["state"] == "complete" else TrialState.PRUNED
            steps = dict(enumerate(past["intermediate_values"]))
            fields = {"value": past["value"], "params": past["params"], "intermediate_values": steps}
            study.add_trial(create_trial(state=state, distributions=space if past["params"] else {}, **fields))
    return study.ask(space if number else {})


def _short_chains(table: Table, spec: JobSpec, plain: bool) -> list[AnyChain]:
    """Every trial has the same seed and split, so only the parameters differ."""
    training, rows = spec.training, min(spec.training.max_rows or _MOST_ROWS, _MOST_ROWS)
    sweeps, cells = min(training.sweeps or _MOST_SWEEPS, _MOST_SWEEPS), table.values[:rows].size
    several = spec.spn.structure == "learned" and not training.max_seconds
    count = max(min(_MOST_CHAINS, training.chains or 1, _TRIAL_CELLS // cells), 1) if several else 1
    short = {"chains": count, "draws": count * _DRAWS, "sweeps": sweeps, "burn_in": sweeps // 2, "max_rows": rows}
    spec.training = training.model_copy(update={**short, "validation_fraction": training.validation_fraction or 0.1})
    prepared = prepare_table(table, spec, plain)
    return [start_chain(prepared.data(index)) for index in range(count)]


def _held_out_by(chain: AnyChain, sweep: int, deadline: float) -> Floats:
    while chain.progress.sweep < sweep and not chain.done:
        check_cancelled()
        chain.step()
        if time.monotonic() > deadline:
            chain.shorten(0)
    return chain.held_out_now(0 if chain.done else _DRAWS)


def score(trial: Trial, table: Table, spec: JobSpec, deadline: float, plain: bool = False) -> Report:
    """The validation rows' mean log density under short chains, which stop early if they lag the other trials."""
    chains, values = _short_chains(table, with_params(spec, trial.params), plain), list[float]()
    sweeps = chains[0].progress.sweeps
    for stop in sorted({max(sweeps // 4, 1), max(sweeps // 2, 1), sweeps}):
        fit = log_mean_exp(np.column_stack([_held_out_by(chain, stop, deadline) for chain in chains]))
        value, done = mean_of_possible(fit), all(chain.done for chain in chains)
        if value is None or done:
            break
        trial.report(value, len(values))
        values.append(value)
        if trial.should_prune():
            break
    return {
        "state": "failed" if value is None else "complete" if done else "pruned",
        "value": value,
        "impossible_rows": int(np.isinf(fit).sum()),
        "intermediate_values": values,
        "params": trial.params,
    }


def best_trial(trials: list[Report]) -> Report | None:
    """No trial wins by leaving hard rows out of its mean, and the untuned one, the first, wins a tie."""
    complete = (trial for trial in trials if trial["state"] == "complete")
    return max(complete, key=lambda trial: (-trial.get("impossible_rows", 0), trial["value"]), default=None)


def best_spec(spec: JobSpec, trials: list[Report]) -> JobSpec:
    """The spec with the best trial's parameters."""
    best = best_trial(trials)
    return with_params(spec, best["params"]) if best else spec
