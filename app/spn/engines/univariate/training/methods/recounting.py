"""The samplers' upkeep: statistics counted anew, so that rounding cannot drift, and hyperparameters moved."""

from app.spn.encoding.training_data import Purpose
from app.spn.engines.univariate.training.assignments import drop_idle_choices
from app.spn.engines.univariate.training.hyperpriors import resample_hyperparameters
from app.spn.engines.univariate.training.methods.interface import Position
from app.spn.engines.univariate.training.statistics import count_statistics

# Sweeps between two rounds of it: few while the hyperparameters settle.
_EARLY_SWEEPS, _EARLY_REBUILD_EVERY, REBUILD_EVERY = 60, 5, 20


def is_rebuild_due(sweep: int) -> bool:
    return sweep % (_EARLY_REBUILD_EVERY if sweep <= _EARLY_SWEEPS else REBUILD_EVERY) == 0


def drop_idle(at: Position) -> None:
    if at.lone is not None:
        drop_idle_choices(at.lone, at.cells.value, at.assigned)


def recount(at: Position) -> None:
    drop_idle(at)
    at.stats = count_statistics(at.net, at.cells, at.assigned)


def move_hyperparameters(at: Position, sweep: int, steps: int = 1) -> None:
    rng = at.data.rng(Purpose.HYPERPARAMETERS, sweep)
    resample_hyperparameters(at.priors, at.net, at.data.support, at.stats, rng, steps)
    at.prior = at.priors.prior(at.net, at.data.support)
