"""How multivariate leaves see a column: a number through a warp, and a category or few-valued number as levels."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.numerics.jit import Flags, Floats, Ints, inline
from app.spn.numerics.references import by_reference

# Standardised and running on past sharp edges; standardised within them; and normal scores within them.
OPEN, STRAIGHT, SCORES = range(N_WARPS := 3)


@by_reference
class Warps(NamedTuple):
    """Column d's warp w joins the knots first_knot[r]:first_knot[r + 1] by straight lines, with r = N_WARPS d + w.

    It allows no value beyond its first and last knot, and those two also stand for all z beyond theirs.
    Column d's levels begin at level_start[first_level[d]:first_level[d + 1]], the first at minus infinity.
    """

    first_knot: Ints
    x: Floats
    z: Floats
    first_level: Ints
    level_start: Floats
    id_code: Floats = np.empty(0)  # by level: the one code that it names, or NaN if it is no id's; empty without ids

    def knots(self, column: int, warp: int) -> tuple[Floats, Floats]:
        own = slice(*self.first_knot[N_WARPS * column + warp :][:2])
        return self.x[own], self.z[own]

    def slopes(self, column: int, warp: int, values: Floats) -> Floats:
        x, z = self.knots(column, warp)
        return np.asarray((np.diff(z) / np.diff(x))[(np.searchsorted(x, values) - 1).clip(0, len(x) - 2)])

    def levels(self, column: int) -> slice:
        return slice(*self.first_level[column:][:2].tolist())

    @property
    def n_levels(self) -> Ints:
        return np.diff(self.first_level)

    @property
    def are_numbers(self) -> Flags:
        """Whether each column is a number; `is_number` is for kernels."""
        return np.asarray(np.diff(self.first_knot)[::N_WARPS] > 0)

    def level_of(self, column: int, values: Floats) -> Ints:
        """Each value's level in the column, or -1 where it is missing."""
        found = np.searchsorted(self.level_start[self.levels(column)], values, side="right") - 1
        return np.where(np.isnan(values), -1, found).astype(np.int32)


@inline
def is_number(warps: Warps, column: int) -> bool:
    return bool(warps.first_knot[N_WARPS * column] < warps.first_knot[N_WARPS * column + 1])


@inline
def last_at_most(ordered: Floats, first: int, stop: int, value: float) -> int:
    """The place of the last of ordered[first:stop] that is at most `value`, by bisection; `first` if there is none."""
    low, count = np.int64(first), np.int64(stop) - first
    while count > 1:
        half = count >> 1
        low += half if ordered[low + half] <= value else 0
        count -= half
    return int(low)


@inline
def warp_with_slope(warps: Warps, table: int, x: float) -> tuple[float, float]:
    """The warp's value z(x) and its derivative; `table` is N_WARPS * column + warp."""
    knot = last_at_most(warps.x, warps.first_knot[table], warps.first_knot[table + 1] - 1, x)
    slope = (warps.z[knot + 1] - warps.z[knot]) / (warps.x[knot + 1] - warps.x[knot])
    knot += x - warps.x[knot] > warps.x[knot + 1] - x  # from the nearer end, as the other may be very far
    return warps.z[knot] + slope * (x - warps.x[knot]), slope


@inline
def warp_edge(warps: Warps, table: int, x: float) -> float:
    """z(x) for the end of an interval, which is infinite from the outermost knots on."""
    if x <= warps.x[warps.first_knot[table]]:
        return -math.inf
    return math.inf if x >= warps.x[warps.first_knot[table + 1] - 1] else warp_with_slope(warps, table, x)[0]


@inline
def unwarp(warps: Warps, table: int, z: float) -> float:
    """The inverse warp x(z), held within the outermost knots."""
    knot = last_at_most(warps.z, warps.first_knot[table], warps.first_knot[table + 1] - 1, z)
    share = min(max((z - warps.z[knot]) / (warps.z[knot + 1] - warps.z[knot]), 0.0), 1.0)
    return float(warps.x[knot] * (1.0 - share) + warps.x[knot + 1] * share)


@inline
def level_ends(warps: Warps, column: int, level: int) -> tuple[float, float]:
    """The interval of codes that a level covers; `level` counts those of all columns."""
    is_last = level + 1 >= warps.first_level[column + 1]
    return warps.level_start[level], math.inf if is_last else warps.level_start[level + 1]
