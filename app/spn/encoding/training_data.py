"""The table as one chain sees it, and that chain's randomness."""

import threading
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from app.core.columns import Table, modelled
from app.core.specs import JobSpec, TrainingSpec
from app.spn.encoding.bins import MOST_BINS, find_cuts
from app.spn.encoding.evidence import evidence_from
from app.spn.encoding.grids import on_its_grid, spread
from app.spn.encoding.layer import Coded
from app.spn.encoding.support import support_of
from app.spn.leaves.dispatch import BY_NAME
from app.spn.numerics.jit import Floats, Indices

_MOST_SCORED_ROWS = 10_000
Result = TypeVar("Result")


class Purpose(IntEnum):
    """Each use of randomness has a stream of its own, so none depends on when another was used."""

    SPLIT, SPREAD, STRUCTURE, MOVES, HYPERPARAMETERS, ANCESTRAL, DRAWS, HELD_OUT, CODES, EFFECTS = range(10)


def split_rows(n_rows: int, training: TrainingSpec) -> tuple[Indices, Indices]:
    """The rows to train on and the held-out rows to score, the same for every chain of a job."""
    fraction = training.validation_fraction
    held = min(n_rows - 1, max(1, round(fraction * n_rows))) if fraction else 0
    order = np.random.default_rng([training.seed, Purpose.SPLIT]).permutation(n_rows)
    return np.sort(order[held:][: training.max_rows]), order[: min(held, _MOST_SCORED_ROWS)]


class SharedResults:
    """What is the same in all chains of a job, so that those in one process find it only once."""

    def __init__(self) -> None:
        self._lock, self._found = threading.Lock(), dict[str, Any]()

    def get(self, name: str, find: Callable[[], Result]) -> Result:
        with self._lock:
            if name not in self._found:
                self._found[name] = find()
            return cast(Result, self._found[name])


class TrainingData:
    """`spec` has its defaults filled in."""

    def __init__(self, table: Table, spec: JobSpec, index: int) -> None:
        self.spec, self.index, self.shared = spec, index, SharedResults()
        self.columns = modelled(table.columns)
        self.support = support_of(self.columns)
        self.families = [[BY_NAME[name].code for name in spec.spn.families[c.name]] for c in self.columns]
        used, held = split_rows(len(table.values), spec.training)
        self.held_out = table.values[held]
        # Fit is reported in the user's units: a `Prepared` table sets these two.
        self.scored, self.log_scale = Coded(evidence_from(self.support, self.held_out), np.zeros(len(held))), 0.0
        self.copied_share = 0.0  # of the rows, left out as copies
        self.drops_idle_choices = False  # format version 1 counted them, and its checkpoints still do
        self.raw = np.asfortranarray(table.values[used]) if len(used) < len(table.values) else table.values.copy("F")
        self.steps = np.ones(len(self.columns))
        for column in np.flatnonzero(~self.support.discrete):
            bounds = self.support.lower[column], self.support.upper[column]
            self.raw[:, column], self.steps[column] = on_its_grid(self.raw[:, column], bounds)

    @property
    def began_in_version_2(self) -> bool:
        """Or earlier: such a spec has no `repeats`."""
        return self.spec.spn.repeats is None

    @cached_property
    def values(self) -> Floats:
        """Each spread over its step, for leaves of one column."""
        return spread(self.raw, self.steps, self.support, self.rng(Purpose.SPREAD))

    def rng(self, purpose: Purpose, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.spec.training.seed, purpose, self.index, number])

    def cuts(self, column: int, rng: np.random.Generator, most_bins: int = MOST_BINS) -> Floats:
        lower, upper = self.support.lower[column], self.support.upper[column]
        if self.columns[column].type == "categorical":
            return np.arange(lower, upper + 0.5)
        present = self.raw[~np.isnan(self.raw[:, column]), column]
        return find_cuts(present, self.steps[column], self.support.discrete[column], (lower, upper), most_bins, rng)
