"""Roughly the probability of a value as odd as a cell's."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.spn.numerics.jit import Floats, kernel

_BULK, _WINDOW = 6.0, 0.03  # standard deviations; and the part of them over which a density is averaged


class CellTails(NamedTuple):
    """Rows by columns, each cell given the rest of its row; NaN where a cell is unknown."""

    tails: Floats  # its rarity
    shifts: Floats  # from a number to its mean, in codes

    @staticmethod
    def blank(shape: tuple[int, ...]) -> "CellTails":
        return CellTails(np.full(shape, np.nan), np.full(shape, np.nan))


def category_tail(chances: Floats, pieces: Floats) -> float:
    """That of a category no more likely than the cell's likeliest."""
    own = chances[pieces.mean(axis=1).astype(int)].max()
    return float(chances[chances <= own * (1 + 1e-9)].sum())


@kernel
def valley_window(
    low: float, high: float, shift: float, deviation: float, lower: float, upper: float, discrete: bool
) -> tuple[float, float, float]:
    """The ends of a stretch around the cell, and how many such stretches hold the bulk."""
    width = max(_BULK * deviation, 2 * abs(shift))
    margin = max(_WINDOW * width - (high - low), 0.0) / 2  # wide enough to ignore a comb of round numbers
    margin = np.floor(margin) if discrete else margin
    start, stop = max(low - margin, lower), min(high + margin, upper)
    return start, stop, max(width / (stop - start), 2.0)


def number_tail(
    mass: Callable[[float, float], float],
    bulk: Callable[[float], tuple[float, float]],
    cell: tuple[float, float],
    bounds: tuple[float, float],
    discrete: bool,
) -> float:
    """As far out in a tail, or as deep in a valley. `bulk` gives the mean's distance from a point, and the deviation.

    No more than density times width can lie where the density is this low, over the width that holds the bulk.
    """
    low, high = cell
    tails = 2 * min(mass(-math.inf, high), mass(low, math.inf))
    if not tails > 0 or not math.isfinite(high - low):
        return tails
    start, stop, scale = valley_window(float(low), float(high), *bulk((low + high) / 2), *bounds, bool(discrete))
    return min(tails, mass(start, stop) * scale) if start < stop else tails
