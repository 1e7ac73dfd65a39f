"""How far a row lies from the nearest centroid, in a metric halfway between Euclid's and Mahalanobis's.

The one overlooks a broken linear relation, and the other drowns the gaps between clusters in noise.
"""

from collections.abc import Iterator

import numpy as np

from app.spn.facts.kinds.base import Columns
from app.spn.inference.features import RowFeatures
from app.spn.inference.surprises import distinct_rows
from app.spn.numerics.jit import Flags, Floats, Indices
from app.spn.numerics.threads import row_blocks

_KEPT, _ROUNDS, _RIDGE = 0.95, 4, 0.003  # the share of samples to which the Gaussian is fitted


def _by_pattern(features: Floats) -> Iterator[tuple[Indices, Flags]]:
    """The rows that have the same unknown features, with those."""
    patterns, which = distinct_rows(np.isnan(features))
    return zip(np.split(which.argsort(kind="stable"), np.bincount(which).cumsum()[:-1]), patterns, strict=True)


class RobustGaussian:
    """Fitted to the features of a model's samples, by concentration steps as for the minimum covariance determinant."""

    def __init__(self, columns: Columns, samples: Floats) -> None:
        self.features = RowFeatures(columns, samples)
        points = np.nan_to_num(self.features.of(samples))
        (n_points, width), kept = points.shape, np.ones(len(points), bool)
        ridge = (_RIDGE + 0.3 * (width / n_points) ** 2) * np.eye(width)
        for _ in range(_ROUNDS):
            centred = points - points[kept].mean(axis=0)
            self._precision = np.linalg.inv(centred[kept].T @ centred[kept] / kept.sum() + ridge)
            squares = ((centred @ self._precision) * centred).sum(axis=1)
            kept = squares <= np.quantile(squares, _KEPT)
        eigenvalues, vectors = np.linalg.eigh(self._precision)
        self.root_precision: Floats = vectors * np.sqrt(eigenvalues.clip(1e-12)) @ vectors.T

    def widening(self, values: Floats) -> tuple[Floats, Floats]:
        """The factor by which a row's unknown cells widen each other cell's conditional distribution.

        And the standard deviation that they add to it, in a number's own unit. Both are rows by columns.
        """
        features, whole = self.features, np.diag(self._precision)
        diagonal = np.tile(whole, (len(values), 1))  # of the precision on each row's known cells
        for rows, unknown in _by_pattern(features.of(values)):
            weights = np.linalg.solve(self._precision[np.ix_(unknown, unknown)], self._precision[unknown])
            diagonal[rows] -= (weights * self._precision[unknown]).sum(axis=0) * ~unknown
        added = np.sqrt((1 / diagonal - 1 / whole).clip(0)) * np.nan_to_num(features.scales, posinf=0)
        return np.sqrt(whole / diagonal)[:, features.firsts], added[:, features.firsts]


class Neighbours:
    """Centroids, with the root of the Gaussian's precision as their metric."""

    def __init__(self, gaussian: RobustGaussian, centroids: Floats) -> None:
        self._features, self._metric = gaussian.features, gaussian.root_precision
        points = np.nan_to_num(self._features.of(centroids))
        self._points, self._squares = points, ((points @ self._metric) * points).sum(axis=1)

    def nearest(self, values: Floats) -> tuple[Floats, Floats]:
        """Each row's distance; and rows by columns, about how much of its square would go with each cell.

        Unknown cells take the values that bring a centroid nearest, and the square is scaled up for them.
        """
        features, metric = self._features.of(values), self._metric
        differences = np.nan_to_num(features)
        for pattern_rows, unknown in _by_pattern(features):
            weights = np.linalg.solve(metric[np.ix_(unknown, unknown)], metric[unknown])
            squares = self._squares - ((self._points @ weights.T) * (self._points @ metric[unknown].T)).sum(axis=1)
            for block in row_blocks(len(pattern_rows), 512):
                own = differences[rows := pattern_rows[block]]
                slopes = own @ metric - own @ weights.T @ metric[unknown]
                own -= self._points[(squares - 2 * slopes @ self._points.T).argmin(axis=1)]
                own[:, unknown] -= own @ weights.T
                differences[rows] = own
        slopes, known_share = differences @ metric, 1 - np.isnan(features).mean(axis=1)
        distances = np.sqrt((slopes * differences).sum(axis=1).clip(0) / known_share.clip(1e-9))
        return distances, np.add.reduceat(np.square(slopes) / np.diag(metric), self._features.firsts, axis=1)
