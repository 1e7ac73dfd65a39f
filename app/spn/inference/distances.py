"""How far a row lies from a model's samples: from the nearest ones, and by a robust Mahalanobis distance."""

from typing import NamedTuple

import numpy as np

from app.spn.inference.surprises import distinct_rows
from app.spn.numerics.jit import Floats, Indices
from app.spn.numerics.threads import row_blocks

_NEIGHBOURS = 5
_MOST_LABELS, _MOST_INDICATORS = 10, 200  # of one column, and of all
_FARTHEST = 1e6  # in a number's own scale, so that squares stay finite
_KEPT, _ROUNDS, _RIDGE = 0.95, 4, 0.003  # the share of samples to which the Gaussian is fitted


class Distances(NamedTuple):
    nearest: Floats  # the mean distance to the nearest samples
    mahalanobis: Floats  # squared
    parts: Floats  # rows by columns: about how much of that square would go with each cell
    widening: Floats  # and the factor by which the row's unknown cells widen each one's conditional distribution
    added: Floats  # the standard deviation that they add to it, in a number's own unit


def _scale(cells: Floats) -> float:
    """The root mean square of the nonzero distances from the median, so a mostly-zero column is not inflated."""
    distances = cells.clip(*np.quantile(cells, [0.001, 0.999])) - np.median(cells)
    return float(np.sqrt(np.square(distances).sum() / max(np.count_nonzero(distances), 1))) or 1.0


class SampleSpace:
    """Numbers are scaled, and the commonest labels are indicators."""

    def __init__(self, samples: Floats, are_labels: list[bool]) -> None:
        features, most = (
            list[tuple[int, float, float, float]](),
            min(_MOST_LABELS, _MOST_INDICATORS // max(sum(are_labels), 1) + 1),
        )
        for place, cells in enumerate(samples.T):
            if not len(cells := cells[~np.isnan(cells)]):
                features.append((place, np.nan, 0.0, np.inf))
            elif are_labels[place]:
                labels, counts = np.unique(cells, return_counts=True)
                features += [
                    (place, labels[at], counts[at] / len(cells), 1.0)
                    for at in np.argsort(-counts, kind="stable")[:most]
                ]
            else:
                features.append((place, np.nan, cells.mean(), _scale(cells)))
        places, self._labels, self._means, self._scales = np.array(features).T
        self._places: Indices = places.astype(np.intp)
        self._points = points = np.nan_to_num(self._features(samples))
        kept, ridge = (
            np.ones(len(points), bool),
            (_RIDGE + 0.3 * (points.shape[1] / len(points)) ** 2) * np.eye(points.shape[1]),
        )
        for _ in range(_ROUNDS):  # concentration steps, as for the minimum covariance determinant
            self._centre = points[kept].mean(axis=0)
            centred = points - self._centre
            self._precision = np.linalg.inv(centred[kept].T @ centred[kept] / kept.sum() + ridge)
            squares = ((centred @ self._precision) * centred).sum(axis=1)
            kept = squares <= np.quantile(squares, _KEPT)
        self._usual_square = float(np.median(squares)) / points.shape[1]  # for each feature

    def _features(self, values: Floats) -> Floats:
        cells = values[:, self._places]
        found = np.where(np.isnan(self._labels) | np.isnan(cells), cells, cells == self._labels)
        return np.asarray(((found - self._means) / self._scales).clip(-_FARTHEST, _FARTHEST))

    def distances(self, values: Floats) -> Distances:
        """An unknown cell counts as a usual one."""
        features = self._features(values)
        known, points = ~np.isnan(features), np.nan_to_num(features)
        nearest = np.empty(len(points))
        for rows in row_blocks(len(points), 512):
            lengths = (
                np.square(self._points).sum(axis=1) if known[rows].all() else known[rows] @ np.square(self._points).T
            )
            squares = lengths - 2 * points[rows] @ self._points.T
            squares = np.partition(squares, _NEIGHBOURS)[:, :_NEIGHBOURS] + np.square(points[rows]).sum(axis=1)[:, None]
            nearest[rows] = np.sqrt(squares.clip(0) / known[rows].mean(axis=1, keepdims=True).clip(1e-9)).mean(axis=1)
        centred, (patterns, which) = (points - self._centre) * known, distinct_rows(~known)
        diagonal = np.tile(np.diag(self._precision), (len(points), 1))  # of the precision on each row's known cells
        for at in np.flatnonzero(patterns.any(axis=1)):  # unknown cells take their conditional means
            own, unknown = np.flatnonzero(which == at), patterns[at]
            weights = np.linalg.solve(self._precision[np.ix_(unknown, unknown)], self._precision[unknown])
            centred[np.ix_(own, unknown)] = -centred[own] @ weights.T
            diagonal[own] -= (weights * self._precision[unknown]).sum(axis=0) * ~unknown
        slopes, firsts = centred @ self._precision, np.unique(self._places, return_index=True)[1]
        squares = (slopes * centred).sum(axis=1) + self._usual_square * (~known).sum(axis=1)
        parts = np.add.reduceat(np.square(slopes) / diagonal, firsts, axis=1)
        widening = np.sqrt(np.diag(self._precision) / diagonal)
        added = np.sqrt((1 / diagonal - 1 / np.diag(self._precision)).clip(0)) * np.nan_to_num(self._scales, posinf=0)
        return Distances(nearest, squares, parts, widening[:, firsts], added[:, firsts])
