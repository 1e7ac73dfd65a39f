"""The centres of small groups of similar training rows, which stand in for those rows as nearest neighbours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.spn.encoding.checks import require
from app.spn.numerics.jit import Floats, Ints

MOST_UNITS, _MOST_FOLDS, _MOST_OF_A_FOLD = 1e7, 16, 10_000


@dataclass(frozen=True)
class Centroids:
    """Each fold has its own, of the rows in all other folds."""

    origin: Floats  # by column
    unit: Floats
    cells: NDArray[np.float32]  # centroids by columns, in whole units from the origin; NaN for a gap
    first: Ints  # centroid of each fold, and then their count

    @property
    def n_folds(self) -> int:
        return len(self.first) - 1

    def of_fold(self, fold: int) -> Floats:
        return np.asarray(self.origin + self.unit * self.cells[self.first[fold] : self.first[fold + 1]])


def check_centroids(centroids: Centroids, n_columns: int, n_models: int) -> None:
    """For an imported model, which has `n_models` models of folds."""
    origin, unit, cells, first = vars(centroids).values()
    require(
        (origin.dtype, unit.dtype, cells.dtype, first.dtype) == (np.float64, np.float64, np.float32, np.int32)
        and origin.shape == unit.shape == cells.shape[1:] == (n_columns,)
        and first.ndim == 1,
        "its centroids have a wrong type or shape",
    )
    sizes = np.diff(first.astype(np.int64))
    require(
        0 < len(sizes) <= _MOST_FOLDS
        and len(sizes) % n_models == 0
        and (first[0], first[-1]) == (0, len(cells))
        and 0 < sizes.min() <= sizes.max() <= _MOST_OF_A_FOLD,
        "its centroids do not match its folds",
    )
    require(
        np.isfinite(np.abs(origin) + MOST_UNITS * np.abs(unit)).all() and not (np.abs(cells) > MOST_UNITS).any(),
        "a centroid is too large",
    )
