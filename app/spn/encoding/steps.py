"""The grid on which a column's numbers were recorded.

No power of ten is assumed, so that a change of unit, or standardising, changes the step by the same factor.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from app.core.columns import Column, Table
from app.spn.encoding.months import MONTH, find_months
from app.spn.numerics.jit import Flags, Floats, Indices

NOISE = 1e-14  # relative: what a few operations on floats can change
MOST_STRAYS = 2000  # distinct values off the grid, each of which the model must list
_MOST_DIGITS = 13
_PROBES = 200
_DIVISIONS = np.arange(1, 25)
_TOLERANCE = 0.02  # of a step: files often hold a converted value to a few digits only
_EXACT = 1e-6
# The share of cells that may lie off the grid: more where a step is too small, in standard deviations, to matter.
_STRAY_SHARE, _FINE_STRAY_SHARE, _FINE = 0.01, 0.1, 0.2
_SURVEYED_ROWS = 20_000


class Grid(NamedTuple):
    origin: float
    step: float
    digits: int | None  # decimal places that the values have
    day_of_month: int | None = None  # of dates whose step is whole months, and so only their mean spacing


def _merged(values: Floats) -> tuple[Floats, Indices]:
    """The distinct values and their counts, with 0.3 and 0.30000000000000004 as one."""
    distinct, counts = np.unique(values, return_counts=True)
    starts = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > NOISE * np.abs(distinct))
    return distinct[starts], np.add.reduceat(counts, starts)


def _is_whole(numbers: Floats) -> Flags:
    return np.asarray(np.abs(numbers - np.rint(numbers)) <= np.minimum(NOISE * np.abs(numbers), 0.005))


def _digits(distinct: Floats) -> int | None:
    first = -math.floor(math.log10(max(np.abs(distinct).max(), 1e-100)))
    for digits in range(first, first + _MOST_DIGITS):
        if (
            _is_whole(distinct[:: len(distinct) // 16 + 1] * 10.0**digits).all()
            and _is_whole(distinct * 10.0**digits).all()
        ):
            return digits
    return None


def _common_measure(gaps: Floats) -> float:
    ratios = (Fraction(gap / gaps[0]).limit_denominator(10**5) for gap in gaps[1:6].tolist())
    return float(gaps[0] / math.lcm(*(ratio.denominator for ratio in ratios)))


def _candidates(gaps: Floats, base: float | None) -> Floats:
    """Steps that most of these gaps are multiples of, the coarsest first."""
    gaps = np.sort(gaps)
    later = gaps[np.minimum([1, 2, 4, 8, len(gaps) // 4, len(gaps) // 2], len(gaps) - 1)]  # the least may be a slip's
    steps = [*gaps[0] / _DIVISIONS, *later, _common_measure(gaps)]
    if base:
        steps += [base * np.gcd.reduce(np.rint(gaps / base).astype(np.int64)), *base * 10.0 ** np.arange(1, 8)]
    found = np.unique(steps)[::-1]
    found = found[found > (1.5 * base if base else 0)]
    multiples = gaps[: max(len(gaps) * 3 // 4, 3)] / found[:, None]
    fits = np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 2 * _TOLERANCE
    return np.asarray(found[fits.mean(axis=1) > 0.6])


def _refined(offsets: Floats, step: float) -> float:
    """By least squares over ever more distant values, each round being exact enough to number those of the next."""
    reach = max(np.abs(offsets[offsets != 0]).min() * 1.5, 4 * step)
    while True:
        near = offsets[np.abs(offsets) <= reach]
        places = np.rint(near / step)
        places[np.abs(near / step - places) > 2 * _TOLERANCE] = 0
        step = float(places @ near / (places @ places)) if places.any() else step
        if len(near) == len(offsets):
            break
        reach *= 8
    # A slip close to the grid would pull an exact step aside.
    if len(own := near[places != 0] / places[places != 0]):
        exact = np.abs(own / np.sort(own)[len(own) // 2] - 1) < 1e-9
        step = float(np.average(own[exact], weights=places[places != 0][exact] ** 2)) if exact.mean() >= 0.5 else step
    return step


def _holds(grid: Grid, distinct: Floats, votes: Floats, counts: Indices, base: float | None, strays: float) -> bool:
    """Whether nearly all cells lie on the grid, and not by chance."""
    positions = (distinct - grid.origin) / grid.step
    places = np.rint(positions)
    misses = np.abs(positions - places)
    near = np.flatnonzero(misses < _TOLERANCE)
    near = near[np.argsort(-counts[near], kind="stable")]
    on = near[np.unique(places[near], return_index=True)[1]]  # a step has one value
    if votes[on].sum() < (1 - strays) * votes.sum() - 1e-9 or len(distinct) - len(on) > MOST_STRAYS or len(on) < 2:
        return False
    worst = misses[on].max()
    if worst < _EXACT and len(on) == len(distinct) and counts.min() >= 3:
        return True  # no value is rare, so a new one is not to be expected
    chance = min(max(2 * worst, (base or 0) / grid.step, 1e-12), 1)
    return len(on) > 2 and bool(bdtrc(len(on) - 3, len(distinct) - 2, chance) < (1e-3 if worst < _EXACT else 1e-6))


def find_grid(values: Floats, whole: bool) -> Grid | None:
    """The coarsest grid that the values (none missing) lie on. `whole` says that they can only be whole numbers."""
    distinct, counts = np.unique(values, return_counts=True) if whole or not len(values) else _merged(values)
    if len(distinct) < 2 or (whole and np.abs(distinct).max() > 2**50):
        return Grid(0.0, 1.0, 0) if whole else None
    digits = 0 if whole else _digits(distinct)
    base = None if digits is None else 10.0**-digits
    votes = np.minimum(counts, np.partition(counts, -2)[-2]).astype(float)  # a point mass does not outvote the rest
    order = np.lexsort((np.abs(np.arange(len(counts)) - len(counts) / 2 + 0.1), -counts))
    enough = int(np.searchsorted(np.cumsum(votes[order]), (1 - _FINE_STRAY_SHARE) * votes.sum())) + 1
    probes, spread = distinct[order[: np.clip(enough, 2, _PROBES)]], float(np.std(values))
    for step in _candidates(np.diff(np.sort(probes)), base).tolist():
        if np.abs(distinct).max() > step * 10**_MOST_DIGITS:
            break
        multiples = (probes - probes[:8, None]) / step
        origin = float(
            probes[np.minimum(np.abs(multiples - np.rint(multiples)), _TOLERANCE).round(6).sum(axis=1).argmin()]
        )
        step = _refined(distinct[:: len(distinct) // 5000 + 1] - origin, step)
        if digits is not None and (plain := round(step, digits)):
            misses = np.abs((probes - origin) / plain - np.rint((probes - origin) / plain))
            step = plain if whole or np.mean(misses < _EXACT) > 0.6 else step
        strays = _FINE_STRAY_SHARE if step < _FINE * spread and not whole else _STRAY_SHARE
        if _holds(Grid(origin, step, digits), distinct, votes, counts, base, strays):
            return Grid(origin, _shortest(step), digits)
    return None if base is None or digits is None else Grid(0.0, round(base, digits), digits)


def _shortest(step: float) -> float:
    """0.1, not 0.09999999999999998."""
    short = float(f"{step:.8g}")
    return short if abs(short - step) < 1e-13 * step else step


def seen_range(values: Floats) -> tuple[float, float] | None:
    low, high = float(np.fmin.reduce(values, initial=np.inf)), float(np.fmax.reduce(values, initial=-np.inf))
    return (low, high) if low <= high else None


def grid_of(column: Column, values: Floats) -> Grid | None:
    if column.unit == "day" and (monthly := find_months(days := np.unique(values))):
        return Grid(float(days[0]), round(monthly[0] * MONTH, 6), 0, monthly[1])
    return find_grid(values, column.type == "integer" or column.unit == "day")


def described(table: Table) -> Table:
    """With each numeric column's `step`, judged on part of a large table, and `seen`."""
    cells, columns = iter(table.values.T), []
    some = np.sort(np.random.default_rng(0).choice(len(table.values), min(len(table.values), _SURVEYED_ROWS), False))
    for column in table.columns:
        values = None if column.type == "ignored" else next(cells)
        if values is not None and column.type != "categorical":
            part = values[some] if column.missing < len(values) / 2 else values
            grid = grid_of(column, part[~np.isnan(part)][:_SURVEYED_ROWS])
            column = replace(column, step=grid.step if grid else None, seen=seen_range(values))
        columns.append(column)
    return replace(table, columns=tuple(columns))
