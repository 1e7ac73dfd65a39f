"""Finds each column's warps and levels from its training codes. Every chain of a job finds the same."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri, ndtri_exp

from app.core.columns import Column
from app.spn.encoding.edges import find_tail
from app.spn.encoding.support import Support
from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.structure.ids import names_groups
from app.spn.engines.multivariate.structure.marginals import change_points, fine_marginal, has_atoms
from app.spn.engines.multivariate.structure.smoothing import smoothed
from app.spn.engines.multivariate.warps import N_WARPS, OPEN, SCORES, STRAIGHT, Warps
from app.spn.numerics.jit import Flags, Floats

Knots = tuple[Floats, Floats]

_MOST_ROWS = 100_000
_ZONE = 0.005  # of its range: a straight warp's last stretch
_END_Z = 1.5  # how far past the last row a closed end lies
_TAIL_KNOTS = 3.0 ** np.arange(-1, 30)
_FARTHEST = 1e140


class ColumnViews(NamedTuple):
    warps: Warps
    extrapolates: Flags  # the numbers that may go on past their sharp edges
    binned: Flags  # those with many values, whose levels are a few stretches of even density
    is_id: Flags  # those with more than a few values, which name groups of rows


class _End(NamedTuple):
    """One end of a column, mirrored so that outward is up."""

    last: float  # the outer edge of the outermost value
    bound: float
    margin: float | None  # of a sharp edge: how far past `last` a fresh value may well lie
    spacing: float  # of the outermost values
    is_point_mass: bool


def _end(ordered: Floats, side: Literal[-1, 1], bound: float, discrete: bool) -> _End:
    outward = ordered if side > 0 else -ordered[::-1]
    last, tail = outward[-1] + 0.5 * discrete, find_tail(ordered, side, bound, discrete)
    outer = outward[-8:]
    spacing = max(float(np.mean(outer - outer[0])), 0.5 * discrete, 1e-6 * (outward[-1] - outward[0]))
    counts = np.unique(outward[-len(outward) // 2 - 1 :], return_counts=True)[1][-6:]
    margin = None if tail is None else 0.0 if tail.share < 1 else 2 * (tail.sliver[1] - tail.sliver[0])
    is_point_mass = counts[-1] >= settings.POINT_MASS_ROWS and (
        len(counts) == 1 or counts[-1] > settings.POINT_MASS_RATIO * counts[:-1].mean()
    )
    return _End(last, min(side * bound, _FARTHEST), margin, spacing, bool(is_point_mass))


def _up_to(x: Floats, z: Floats, bound: float) -> Knots:
    """A tail's knots, ending at the bound, so far out in z that no mass gathers there."""
    inside = int(np.searchsorted(x, bound))
    return np.append(x[:inside], bound), np.append(z[:inside], z[min(inside, len(z) - 1)] + 2)


def _straight_end(end: _End, limit: float, mean: float, deviation: float, span: float, discrete: bool) -> Knots:
    if limit < end.last + settings.STRAIGHT_REACH * deviation:
        inner = limit - (max(round(_ZONE * span), 1 if span > 2 else 0.25) if discrete else _ZONE * span)
        x = np.array([inner, limit])  # where no row lies, the last stretch takes in all that a Gaussian puts beyond it
        return x, (x - mean) / deviation + np.array([0, 3 * _END_Z * (inner > end.last)])
    x = end.last + settings.STRAIGHT_REACH * deviation * 3 * _TAIL_KNOTS
    return _up_to(x, (x[0] - mean) / deviation + 2 * np.arange(len(x)), limit)


def _scores_end(end: _End, share: float) -> Knots:
    """Beyond the last value lies `share` of the column: up to a sharp edge, or in a Lomax tail."""
    if end.margin == 0 or end.last >= end.bound:
        return np.array([min(end.last, end.bound)]), np.array([_END_Z - ndtri(share)])
    if end.margin:
        end = end._replace(spacing=end.margin, bound=min(end.bound, end.last + settings.EDGE_MARGINS * end.margin))
    z = -ndtri_exp(math.log(share) - settings.TAIL_SHAPE * np.log1p(_TAIL_KNOTS))
    z = z[0] + np.pad(np.cumsum(np.diff(z).clip(1)), (1, 0))  # a Gaussian wider than the standard keeps its moments
    return _up_to(end.last + (settings.TAIL_SHAPE - 1) * end.spacing * _TAIL_KNOTS, z, end.bound)


def _joined(lower: Knots, middle: Knots, upper: Knots) -> Knots:
    """Less any knot that rounding has left no higher than those before it."""
    x, z = (np.concatenate([-lower[axis][::-1], middle[axis], upper[axis]]) for axis in (0, 1))
    rising = [np.diff(np.maximum.accumulate(axis), prepend=-np.inf) > 0 for axis in (x, z)]
    return x[rising[0] & rising[1]], z[rising[0] & rising[1]]


def _smooth_between_tails(knots: Knots, tails: tuple[float, float], n_rows: int, discrete: bool) -> Knots:
    """An outermost stretch stays as it is too, since it stands for all that lies beyond."""
    (x, z), (first, last) = knots, np.searchsorted(knots[0], tails).clip(1, max(len(knots[0]) - 2, 1))
    if last - first < 2:
        return knots
    middle = smoothed(x[first : last + 1], z[first : last + 1], n_rows, discrete)
    return _joined((-x[:first][::-1], -z[:first][::-1]), middle, (x[last + 1 :], z[last + 1 :]))


def _column_warps(
    values: Floats, blocks: Floats, bounds: tuple[float, float], discrete: bool, smooth: bool
) -> tuple[list[Knots], bool]:
    """With whether the column may go on past its edges: a point mass or a few levels do not."""
    ordered = np.sort(values)
    ends = _end(ordered, -1, bounds[0], discrete), _end(ordered, 1, bounds[1], discrete)
    span, mean, none = ends[0].last + ends[1].last, float(values.mean()), (np.empty(0), np.empty(0))
    deviation, warps = max(float(values.std()), 0.3 * discrete, 1e-15 * abs(mean)), list[Knots]([none] * N_WARPS)
    for warp in (OPEN, STRAIGHT):
        limits = [end.bound if warp == OPEN or end.margin is None else end.last for end in ends]
        lower, upper = (
            _straight_end(end, limit, side * mean, deviation, span, discrete)
            for side, end, limit in zip((-1, 1), ends, limits, strict=True)
        )
        warps[warp] = _joined(lower, none, upper)
    x, below = fine_marginal(values, blocks, discrete)
    outer = [0.1 if end.margin == 0 or end.last >= end.bound else 0.5 if end.margin else 1.0 for end in ends]
    whole = below[-1] + sum(outer)
    lower, upper = (_scores_end(end, rows / whole) for end, rows in zip(ends, outer, strict=True))
    inner = (x > -lower[0][0]) & (x < upper[0][0])
    warps[SCORES] = _joined(lower, (x[inner], ndtri((below[inner] + outer[0]) / whole)), upper)
    has_many_values = len(np.unique(ordered)) > settings.CLOSED_LEVELS
    if smooth and has_many_values and not (discrete and has_atoms(values, blocks)):
        warps[SCORES] = _smooth_between_tails(warps[SCORES], (-lower[0][0], upper[0][0]), len(values), discrete)
    is_closed = any(end.is_point_mass and end.margin is not None for end in ends)
    return warps, not is_closed and has_many_values


def _level_starts(distinct: Floats) -> Floats:
    return np.append(-np.inf, np.floor((distinct[:-1] + distinct[1:]) / 2 - 0.25) + 0.5)


def _some(cells: Floats, bounds: tuple[float, float], discrete: bool) -> Floats:
    """Evenly spaced in rank, with both extremes. A column with no spread is lent one."""
    values = np.sort(cells[~np.isnan(cells)])
    if not len(values) or (not discrete and values[0] == values[-1]):
        middle, half = np.clip(values[0] if len(values) else 0.0, *bounds), 0.5 * discrete
        values = (middle + np.array([-1.0, 1.0]) * max(1.0, 1e-6 * abs(middle))).clip(bounds[0], bounds[1])
        return np.asarray((np.floor(values) if discrete else values).clip(bounds[0] + half, bounds[1] - half))
    return np.asarray(values[np.linspace(0, len(values) - 1, min(len(values), _MOST_ROWS)).round().astype(int)])


def find_warps(columns: tuple[Column, ...], support: Support, codes: Floats, as_version_2: bool = False) -> ColumnViews:
    """A job that began in format version 2 needs the warps that its first chains had."""
    knots, levels, (extrapolates, binned, is_id) = list[Knots](), list[Floats](), np.zeros((3, len(columns)), bool)
    id_codes = list[Floats]()
    for place, column in enumerate(columns):
        if column.type == "categorical":
            knots += [(np.empty(0), np.empty(0))] * N_WARPS
            levels.append(np.append(-np.inf, np.arange(0.5, len(column.categories) - 1)))
            continue
        bounds, discrete = (float(support.lower[place]), float(support.upper[place])), bool(support.discrete[place])
        values = _some(codes[:, place], bounds, discrete)
        blocks, distinct = change_points(values, discrete), np.unique(values)
        if discrete and not as_version_2 and settings.FEW_LEVELS < len(distinct) <= settings.MOST_IDS:
            is_id[place] = names_groups(codes, place)
        has_few = discrete and len(distinct) <= min(
            settings.MOST_LEVELS, max(len(values) // settings.ROWS_PER_LEVEL, 2)
        )
        starts = _level_starts(distinct) if has_few or is_id[place] else np.empty(0)
        own, extrapolates[place] = _column_warps(values, blocks, bounds, discrete, not as_version_2)
        id_codes += [distinct] if is_id[place] else []
        binned[place] = not len(starts) and 0 < len(blocks) < settings.MOST_BINS
        knots += own
        levels.append(np.append(-np.inf, blocks) if binned[place] else starts)
    x, z = zip(*knots, strict=True)
    first_knot, first_level = (np.cumsum([0, *map(len, parts)], dtype=np.int32) for parts in (x, levels))
    warps = Warps(first_knot, np.concatenate(x), np.concatenate(z), first_level, np.concatenate(levels))
    if id_codes:
        warps = warps._replace(id_code=np.full(first_level[-1], np.nan))
        warps.id_code[np.repeat(is_id, warps.n_levels)] = np.concatenate(id_codes)
    return ColumnViews(warps, extrapolates, binned, is_id)
