"""Rows as the models of their folds see them. Training rows and fresh ones are then alike: neither has been learned."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import cycle
from typing import NamedTuple, TypeVar
from weakref import proxy

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.encoding.folds import folds_of
from app.spn.engines.predicted import Predicted
from app.spn.inference.anomalies import cell_surprises, plain_cells, reference_of
from app.spn.inference.distances import Neighbours, RobustGaussian
from app.spn.inference.model import TableModel, once_for_each_model
from app.spn.inference.predictions import predict_each_alone
from app.spn.inference.surprises import distinct_rows
from app.spn.numerics.jit import Flags, Floats, Indices

Own = TypeVar("Own")
PATTERN_ROWS = 8  # of the model's own, which tell how the usual log density differs on a set of columns
_WHOLE_ROWS, _REMEMBERED_PATTERNS = 100, 4096
_GAUSSIAN_ROWS = 1500


class HeldOut(NamedTuple):
    """By row, or rows by columns with NaN where a cell is unknown."""

    log_density: Floats
    surprises: Floats
    means: Floats  # of numbers given the rest
    widening: Floats  # these two as from `RobustGaussian.widening`
    added: Floats
    distance: Floats  # and these as from `Neighbours.nearest`
    parts: Floats


@once_for_each_model
def _gaussian_of(fold: TableModel) -> RobustGaussian:
    samples = fold.sample(fold.condition(fold.nothing), _GAUSSIAN_ROWS, np.random.default_rng(1))
    return RobustGaussian(fold.columns, samples)


@once_for_each_model
def _neighbours_of(model: TableModel) -> list[Neighbours]:
    """For each fold of the centroids, which lies within one fold of the models."""
    centroids = model.centroids
    assert centroids
    gaussians = cycle(map(_gaussian_of, model.folds))
    return [Neighbours(next(gaussians), centroids.of_fold(fold)) for fold in range(centroids.n_folds)]


def _grouped(values: Floats, of_folds: list[Own]) -> Iterator[tuple[Indices, Own]]:
    folds = folds_of(values, len(of_folds))
    return ((np.flatnonzero(folds == fold), of_folds[fold]) for fold in np.unique(folds).tolist())


def by_fold(model: TableModel, asked: Asked) -> Iterator[tuple[Indices, TableModel]]:
    """The rows of each fold that has any, with the model that has not seen them."""
    return _grouped(asked.values, model.folds)


def _unseen_labels(model: TableModel, values: Floats) -> tuple[Flags, Floats]:
    """The cells whose label no training row has; and by column, the surprise of such a one by Good and Turing."""
    counts = [np.array(histogram.counts[:-1]) for histogram in model.facts.histograms]
    is_label = np.array([column.type == "categorical" for column in model.columns])
    return is_label & (values < 0), np.log([(own.sum() + 1) / ((own == 1).sum() + 0.5) for own in counts])


def held_out(model: TableModel, asked: Asked, hidden: Flags | None = None) -> HeldOut:
    """A label that the model lacks is as rare as new labels are, and is left out of the row's density.

    Rows keep their folds without the `hidden` cells.
    """
    folds, finer_folds = by_fold(model, asked), _grouped(asked.values, _neighbours_of(model))
    asked = asked if hidden is None else asked.without(hidden)
    (n, width), (is_unseen, of_unseen) = asked.values.shape, _unseen_labels(model, asked.values)
    found = HeldOut(*(np.empty((n, width) if is_by_cell else n) for is_by_cell in (0, 1, 1, 1, 1, 0, 1)))
    known, sizes = asked.without(is_unseen), [axis.code_size for axis in model.layer.axes]
    for rows, fold in folds:
        own = cell_surprises(fold, known.take(rows))
        means = asked.values[rows] + np.nan_to_num(own.shifts, posinf=0, neginf=0) * sizes
        parts = (own.log_density, own.surprise, means, *_gaussian_of(fold).widening(asked.values[rows]))
        for whole, part in zip(found[: len(parts)], parts, strict=True):
            whole[rows] = part
    for rows, neighbours in finer_folds:
        found.distance[rows], found.parts[rows] = neighbours.nearest(asked.values[rows])
    return found._replace(surprises=np.where(is_unseen, of_unseen, found.surprises))


class _UsualDensity:
    """The usual log density of a model's own rows on any set of columns, from a few compared with themselves."""

    def __init__(self, fold: TableModel) -> None:
        self._reference, whole = reference_of(fold), np.ones(len(fold.columns), bool)
        logs = self._logs(fold, whole, _WHOLE_ROWS)
        self._offset = float(np.median(logs) - logs[:PATTERN_ROWS].mean())
        self.on = lru_cache(_REMEMBERED_PATTERNS)(partial(self._on, proxy(fold)))  # or the model would never be freed

    def _logs(self, fold: TableModel, pattern: Flags, n_rows: int) -> Floats:
        rows = self._reference.on(fold, pattern, n_rows)
        return self._reference.comparable(fold, rows, fold.log_density(rows)).clip(-1e4)

    def _on(self, fold: TableModel, pattern: bytes) -> float:
        known = np.frombuffer(pattern, bool)
        return float(self._logs(fold, known, PATTERN_ROWS).mean() + self._offset * known.mean())


_usual_density_of = once_for_each_model(_UsualDensity)


def density_deficits(model: TableModel, asked: Asked, log_density: Floats) -> Floats:
    """How far log densities from `held_out` are below the usual one on their columns, over the root of the count."""
    known, found = asked.without(_unseen_labels(model, asked.values)[0]), np.empty(asked.n_rows)
    plain = plain_cells(known)
    for rows, fold in by_fold(model, asked):
        patterns, which = distinct_rows(plain[rows])
        usual = np.array([_usual_density_of(fold).on(bytes(pattern)) for pattern in patterns])[which]
        found[rows] = usual - reference_of(fold).comparable(fold, known.take(rows), log_density[rows])
    return np.asarray(np.minimum(found, 1e6) / np.sqrt(plain.sum(axis=1).clip(1)))


def held_out_predictions(model: TableModel, asked: Asked, cells: Flags) -> dict[int, list[Predicted]]:
    """As `predict_each_alone`, but by models that have not learned the rows' own mistakes."""
    found = dict[int, list[Predicted]]()
    for rows, fold in by_fold(model, asked):
        for place, parts in predict_each_alone(fold, asked.take(rows), cells[rows]).items():
            found.setdefault(place, []).extend(part._replace(rows=rows[part.rows]) for part in parts)
    return found
