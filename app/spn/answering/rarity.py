"""Roughly the probability of a value as odd as a cell's."""

import math
from collections.abc import Callable

from app.spn.numerics.jit import Floats

_BULK, _WINDOW = 6.0, 0.03  # standard deviations; and the part of them over which a density is averaged


def category_rarity(chances: Floats, pieces: Floats) -> float:
    """That of a category no more likely than the cell's likeliest."""
    own = chances[pieces.mean(axis=1).astype(int)].max()
    return float(chances[chances <= own * (1 + 1e-9)].sum())


def number_rarity(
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
    shift, deviation = bulk((low + high) / 2)
    width = max(_BULK * deviation, 2 * abs(shift))
    margin = max(_WINDOW * width - (high - low), 0) / 2  # wide enough to ignore a comb of round numbers
    margin = math.floor(margin) if discrete else margin
    start, stop = max(low - margin, bounds[0]), min(high + margin, bounds[1])
    return min(tails, mass(start, stop) * max(width / (stop - start), 2)) if start < stop else tails
