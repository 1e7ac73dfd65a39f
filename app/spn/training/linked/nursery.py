"""Starts a chain's trees, of the kind that does best on validation rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.spn.answering.linked.mixture import Mixture
from app.spn.answering.model import log_mean_exp
from app.spn.circuit.evidence import evidence_from
from app.spn.circuit.grove import Scope
from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.encoding.warping import find_warps
from app.spn.numerics.jit import Floats, Indices
from app.spn.structure.linked.budget import rows_of_tree
from app.spn.structure.linked.cells import rows_for
from app.spn.structure.linked.clusters import Shape
from app.spn.structure.linked.growth import HASTY, THOROUGH, Effort, grow
from app.spn.structure.linked.kinds import Kind, limits_for, recipe_for, reserves, scope_for, varied
from app.spn.structure.linked.survey import Survey
from app.spn.training.linked.sapling import Place, Sapling, SaplingState

# One question after another, each from the best kind so far; with the standard errors by which a change must win.
_CHOICES: list[tuple[list[dict[str, Any]], float]] = [
    ([{"warping": "scores"}, {"warping": "straight"}], 2.5),
    ([{"levels": 0.0}, {"levels": 4.0}], 2.0),
    ([{"binned": True}], 3.0),
    ([{"clumped": True}], 2.0),
    ([{"fewest": 8}, {"fewest": 100}], 1.5),
    ([{"fewest": 2000}], -0.5),  # a tie goes to the simplest, which invents no dependence
]
_TRIAL_TREES, _LATER_GAINS = 2, 2.0
_TRIAL_ROWS, _TRIAL_CELLS, _FOLDS = 2000, 150_000, 5
_SCORED_ROWS = 250  # a small table takes several folds, to score about so many
_FEWEST_TO_CHOOSE, _FEWEST_SECONDS = 40, 5
_TELLS_ROWS_APART = 6  # columns; with fewer, part of a row does not show whose copy it is
_MOST_LOST = 10.0  # nats that one row can count for; an impossible row counts that much


def _wins(gains: Floats, standard_errors: float) -> bool:
    gains = np.nan_to_num(gains).clip(-_MOST_LOST, _MOST_LOST)
    return bool(gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains)))


class Nursery:
    def __init__(self, data: TrainingData) -> None:
        self._data, self._rng = data, data.rng(Purpose.STRUCTURE)
        views = find_warps(data.columns, data.support, data.raw)
        self.warps, self._survey = views.warps, Survey(views, data.raw, data.support.discrete, self._rng)

    def _limits(self, kind: Kind, scope: Scope) -> tuple[int, int]:
        """A trial's tree has fewer rows, but clusters of the same size."""
        return limits_for(kind, scope, rows_of_tree(*self._data.raw.shape), self._data.spec.spn.node_budget or 1)

    def _start(
        self, kind: Kind, scope: Scope, rows: Indices, effort: Effort, rng: np.random.Generator, reserve: float = 0.0
    ) -> Sapling:
        recipe = recipe_for(kind, scope, len(self._data.raw), self._data.spec.spn.alpha or 1.0, reserve)
        cells = rows_for(scope, self.warps, self._data.raw[rows], self._data.support.discrete, rng)
        left, cluster = grow(Shape.of(scope), recipe.shrinkage, cells, *self._limits(kind, scope), effort, rng)
        start = Place.of(scope, cluster, cells)
        return Sapling(
            SaplingState(scope, recipe, rows.astype(np.int32), left, start, start), self.warps, self._data, cells
        )

    def _fold(self, kind: Kind, scopes: list[Scope], rows: Indices, fold: int, seed: int) -> Floats:
        """The log densities of a fifth of the rows, under trees grown on the others."""
        held, rng = np.arange(len(rows)) % _FOLDS == fold, np.random.default_rng([seed, fold])
        trees = [self._start(kind, scope, rows[~held], HASTY, rng).drawn(None) for scope in scopes]
        evidence = evidence_from(self._data.support, self._data.raw[rows[held]])
        by_tree = Mixture(self.warps, trees, self._data.support).log_densities(evidence, each=False, threaded=False)
        together = log_mean_exp(by_tree)
        # Fine trees gain more from being many than coarse ones do. The second tree's gain foretells the others'.
        return np.asarray(together + _LATER_GAINS * np.nan_to_num(together - by_tree.mean(axis=1)).clip(0, _MOST_LOST))

    def _trial(self, kind: Kind, rows: Indices, seed: int, tried: dict[object, Floats]) -> Floats:
        rngs = (np.random.default_rng([seed, _FOLDS + number]) for number in range(_TRIAL_TREES))
        scopes = [scope_for(kind, self._survey, rng) for rng in rngs]
        key = tuple(
            (scope.column.tobytes(), scope.warp.tobytes(), self._limits(kind, scope), kind.clumped) for scope in scopes
        )
        if key not in tried:  # kinds often come to the same trees
            folds = range(int(np.clip(_SCORED_ROWS * _FOLDS // len(rows), 1, _FOLDS)))
            tried[key] = np.concatenate([self._fold(kind, scopes, rows, fold, seed) for fold in folds])
        return tried[key]

    def choose_kind(self) -> Kind:
        (n_rows, n_columns), best, tried = self._data.raw.shape, Kind(), dict[object, Floats]()
        if n_rows < _FEWEST_TO_CHOOSE or (self._data.spec.training.max_seconds or np.inf) < _FEWEST_SECONDS:
            return best
        rows = self._rng.choice(n_rows, min(n_rows, _TRIAL_ROWS, max(_TRIAL_CELLS // n_columns, 500)), replace=False)
        seed = int(self._rng.integers(2**63))
        for changes, margin in _CHOICES:
            for kind in [replace(best, **change) for change in changes]:
                with np.errstate(invalid="ignore"):
                    gains = self._trial(kind, rows, seed, tried) - self._trial(best, rows, seed, tried)
                best = kind if _wins(gains, margin) else best
        return best

    def saplings(self, count: int) -> list[Sapling]:
        """That many, and in the first chain the reserve trees."""
        (n_rows, n_columns), rng, found = self._data.raw.shape, self._rng, []
        best, copied_share = self.choose_kind(), self._data.copied_share * (n_columns >= _TELLS_ROWS_APART)
        kinds = [(kind, 0.0) for kind in varied(best, count, copied_share, self._survey, rng)]
        for kind, reserve in kinds + (reserves(best, n_rows) if self._data.index == 0 else []):
            rows = np.sort(rng.choice(n_rows, rows_of_tree(n_rows, n_columns), replace=False))
            found.append(
                self._start(
                    kind, scope_for(kind, self._survey, rng), rows, HASTY if reserve else THOROUGH, rng, reserve
                )
            )
        return found
