"""A linear regression of each column on the others, fitted to a model's samples by trimmed least squares.

A model gives the mistakes in its own training rows small clusters, where they look usual. A line is too stiff for that.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.spn.inference.surprises import distinct_rows
from app.spn.numerics.jit import Flags, Floats, Indices

_MOST_FEATURES, _MOST_LABELS = 150, 8
_COMMON_LABEL = 0.02
_RIDGE = 1e-3
_LONG_TAIL, _FARTHEST = 3.3, 4.0  # in standard deviations
_USUAL, _KEPT = 0.97, 0.96  # the quantile of a column's residuals that counts as one; the share of samples fitted
_LEAST_RESIDUALS = (0.02, 0.2)  # of a number's score, and of a label's indicators


def _scores(cells: Floats, ordered: Floats) -> Floats:
    """Normal scores tame a long tail, but would stretch a sharp edge. So a column without one is only standardised."""
    mean, deviation = ordered.mean(), ordered.std()
    ends = ordered[[len(ordered) // 500, -1 - len(ordered) // 500]]
    if np.abs(ends - mean).max() < _LONG_TAIL * deviation:
        return np.asarray(((cells - mean) / deviation).clip(-_FARTHEST, _FARTHEST))
    ranks = (np.searchsorted(ordered, cells) + np.searchsorted(ordered, cells, "right")) / 2
    return np.asarray(ndtri((ranks + 0.5) / (len(ordered) + 1)))


class _Features(NamedTuple):
    """Numbers as scores, and common labels as indicators."""

    place: Indices  # in order
    label: Floats  # NaN for a number
    margins: list[Floats]  # each column's samples, in order

    def of(self, values: Floats) -> Floats:
        found = values[:, self.place]
        for at, (place, label) in enumerate(zip(self.place, self.label, strict=True)):
            cells = found[:, at]
            own = _scores(cells, self.margins[place]) if np.isnan(label) else 2.0 * (cells == label)
            found[:, at] = np.where(np.isnan(cells), np.nan, own)
        return found


def _features_for(margins: list[Floats], are_labels: list[bool]) -> _Features:
    found: list[tuple[int, float]] = []
    for place, (ordered, is_label) in enumerate(zip(margins, are_labels, strict=True)):
        values, counts = np.unique(ordered, return_counts=True)
        if is_label:
            common = np.argsort(-counts, kind="stable")[: _MOST_LABELS if len(values) > 2 else 1]
            shares = counts[common] / len(ordered)
            found += [(place, label) for label in values[common[np.minimum(shares, 1 - shares) > _COMMON_LABEL]]]
        elif len(values) > 1:
            found.append((place, np.nan))
    places, labels = np.array(found[:_MOST_FEATURES]).reshape(-1, 2).T
    return _Features(places.astype(np.intp), labels, margins)


class _Lines(NamedTuple):
    """On some set of features."""

    weights: Floats  # from centred features to residuals
    starts: Indices  # of each column's features
    usual: Floats  # by column

    def residuals(self, centred: Floats) -> Floats:
        return np.asarray(np.sqrt(np.add.reduceat(np.square(centred @ self.weights), self.starts, axis=1)) / self.usual)


def _lines_on(features: _Features, centred: Floats, covariance: Floats, pattern: bytes) -> _Lines:
    known = np.frombuffer(pattern, bool)
    places, precision = features.place[known], np.linalg.inv(covariance[known][:, known])
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    weights = np.linalg.solve(precision * (places[:, None] == places), precision).T
    residuals = _Lines(weights, starts, np.ones(len(starts))).residuals(centred[:, known])
    least = np.where(np.isnan(features.label[known][starts]), *_LEAST_RESIDUALS)
    return _Lines(weights, starts, np.quantile(residuals, _USUAL, axis=0) + least)


class Regressions:
    def __init__(self, samples: Floats, margins: list[Floats], are_labels: list[bool]) -> None:
        self._features = features = _features_for(margins, are_labels)
        points, kept = features.of(samples), np.ones(len(samples), bool)
        for _ in range(3 if len(features.place) else 0):
            self._mean = np.ma.masked_invalid(points[kept]).mean(axis=0).filled(0.0)
            centred = np.nan_to_num(points - self._mean)
            covariance = centred[kept].T @ centred[kept] / kept.sum() + _RIDGE * np.eye(len(self._mean))
            self._lines = lru_cache(64)(partial(_lines_on, features, centred[:1000].copy(), covariance))
            worst = self._lines(bytes(np.ones(len(self._mean), bool))).residuals(centred).max(axis=1)
            kept = worst <= np.quantile(worst, _KEPT)

    def residuals(self, values: Floats) -> Floats:
        """Each cell's absolute residual, over the column's usual one; zero where it has none. Rows by columns."""
        points, found = self._features.of(values), np.zeros(values.shape)
        present: Flags = ~np.isnan(points)
        if not present.any():
            return found
        patterns, which = distinct_rows(present)
        for index in np.flatnonzero(patterns.any(axis=1)):
            known, rows = patterns[index], np.flatnonzero(which == index)
            lines = self._lines(bytes(known))
            places = self._features.place[known][lines.starts]
            found[rows[:, None], places] = lines.residuals((points[rows] - self._mean)[:, known])
        return found
