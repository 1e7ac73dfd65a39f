"""One numeric cell's distribution: Gaussians under each warp, and levels."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.effects import most_components
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, coordinates_of
from app.spn.engines.multivariate.inference.responsibilities import Workspace
from app.spn.engines.multivariate.inference.row_evidence import standard_mass, warp_piece
from app.spn.engines.multivariate.warps import (
    N_WARPS,
    OPEN,
    SCORES,
    Warps,
    is_number,
    last_at_most,
    level_ends,
    unwarp,
    warp_edge,
)
from app.spn.numerics.jit import Floats, Indices, index, inline, kernel
from app.spn.numerics.lane_special import exp, normal_below, normal_below_roughly, normal_part
from app.spn.numerics.lanes import LANES, Lanes, anywhere, every, lane_rows, load, root, store, total
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import LOG_ROOT_2PI, normal_inverse
from app.spn.numerics.special import exp as exp_of

_MEAN, _INVERSE, _SHARE = range(3)
_SHARE_ERROR = 1e-6


@by_reference
class WarpedNumber(NamedTuple):
    """The Gaussians under warp w fill the rows of lanes first[w]:first[w + 1]."""

    first: Indices
    gaussians: Floats  # mean, one over the standard deviation, and share
    moments: Floats  # by warp: the sums of their shares, times the powers 0, 1 and 2 of z
    by_level: Floats  # of all columns


def warped_number_for(packed: PackedEnsemble, warps: Warps, n_chunks: int | None = None) -> WarpedNumber:
    """With room for that many chunks of Gaussians, or else for all components of a row."""
    rows = (n_chunks or most_components(packed)) + N_WARPS
    first, gaussians = np.zeros(N_WARPS + 1, np.intp), lane_rows(3 * rows).reshape(3, -1)
    return WarpedNumber(first, gaussians, np.empty((N_WARPS, 3)), np.zeros(len(warps.level_start)))


@inline
def put_gaussians(number: WarpedNumber, row: int, mean: Lanes, variance: Lanes, share: Lanes) -> None:
    """Sixteen at once, for `close_warp`."""
    for part, value in enumerate((mean, variance, share)):
        store(number.gaussians[part], row, value)


@kernel
def close_warp(number: WarpedNumber, warp: int, stop: int) -> None:
    """Ends a warp's Gaussians before row `stop`: sums their moments, and inverts what were their variances."""
    out, number.first[warp + 1] = number.gaussians, stop
    powers = every(0.0), every(0.0), every(0.0)
    for row in range(number.first[warp], stop):
        mean, variance, share = load(out[_MEAN], row), load(out[_INVERSE], row), load(out[_SHARE], row)
        powers = powers[0] + share, powers[1] + share * mean, powers[2] + share * (mean * mean + variance)
        store(out[_INVERSE], row, 1.0 / root(variance))
    for power, value in enumerate(powers):
        number.moments[warp, power] = total(value)


@kernel
def gather(packed: PackedEnsemble, column: int, least: float, work: Workspace, number: WarpedNumber) -> None:
    """Collects a column's conditional Gaussians from `work.found` into `number`, grouped by warp.

    It takes the leaves with more than the `least` share, and all that are left of the fallback components.
    """
    found, out, count = work.found[work.slot[column]], number.gaussians, 0
    for warp in range(N_WARPS):
        for tree in range(len(packed.is_fallback)):
            (first, stop), floor = coordinates_of(packed, tree), 0.0 if packed.is_fallback[tree] else least
            for coordinate in range(index(first), index(stop)):
                if packed.column[coordinate] == column and packed.warp[coordinate] == warp:
                    for component in range(index(work.components.first[tree]), index(work.components.first[tree + 1])):
                        for lane in range(LANES * anywhere(load(work.share, component) > floor)):
                            leaf, place = index(component * LANES + lane), index(count)
                            out[_MEAN, place], out[_INVERSE, place] = found[0, leaf], found[1, leaf]
                            out[_SHARE, place] = work.share[component, index(lane)]
                            count += out[_SHARE, place] > floor
        while count % LANES:
            out[_MEAN, count], out[_INVERSE, count], out[_SHARE, count], count = 0.0, 1.0, 0.0, count + 1
        close_warp(number, warp, count // LANES)


@kernel
def level_mass(warps: Warps, column: int, by_level: Floats, low: float, high: float) -> float:
    """The probability that the levels in `by_level` (levels of all columns,) give to the interval of codes."""
    first, stop, found = warps.first_level[column], warps.first_level[column + 1], 0.0
    for level in range(last_at_most(warps.level_start, first, stop, low) if first < stop else stop, stop):
        start, end = level_ends(warps, column, level)
        if start >= high:
            break
        part = 1.0
        if by_level[level] > 0.0 and (start < low or high < end):
            part = standard_mass(warps, column, max(start, low), min(end, high))
            part /= max(standard_mass(warps, column, start, end), 1e-300)
        found += by_level[level] * part
    return found


@kernel
def mass(warps: Warps, column: int, number: WarpedNumber, low: float, high: float) -> float:
    """The probability of the interval of codes under the mixture of warped Gaussians and levels."""
    found = 0.0
    means, inverses, shares = (number.gaussians[_MEAN], number.gaussians[_INVERSE], number.gaussians[_SHARE])
    for warp in range(N_WARPS):
        if number.first[warp] == number.first[warp + 1]:
            continue
        (start, stop, log_factor), own = warp_piece(warps, N_WARPS * column + warp, low, high), every(0.0)
        for row in range(number.first[warp], number.first[warp + 1]):
            mean, inverse, share = load(means, row), load(inverses, row), load(shares, row)
            if start == stop:
                own += share * inverse * exp(-0.5 * (start - mean) * (start - mean) * inverse * inverse - LOG_ROOT_2PI)
            elif start == -math.inf or stop == math.inf:
                own += share * normal_below((stop - mean if start == -math.inf else mean - start) * inverse)
            else:
                factor, exponent, _, _ = normal_part((start - mean) * inverse, (stop - mean) * inverse)
                own += share * factor * exp(exponent)
        found += total(own) * exp_of(log_factor)
    return found + level_mass(warps, column, number.by_level, low, high)


@kernel
def share_below(warps: Warps, column: int, number: WarpedNumber, code: float) -> float:
    """The `mass` up to the code, to within 2e-7, which will do for all but a far tail."""
    found, out, of_levels = every(0.0), number.gaussians, 1.0
    for warp in range(N_WARPS):
        if number.first[warp] < number.first[warp + 1]:
            z, of_levels = warp_edge(warps, N_WARPS * column + warp, code), of_levels - number.moments[warp, 0]
            for row in range(number.first[warp], number.first[warp + 1]):
                off = (z - load(out[_MEAN], row)) * load(out[_INVERSE], row)
                found += load(out[_SHARE], row) * normal_below_roughly(off)
    return total(found) + (level_mass(warps, column, number.by_level, -math.inf, code) if of_levels > 1e-9 else 0.0)


@kernel
def rough_moments(
    warps: Warps, column: int, moments: Floats, middles: Floats, by_level: Floats, around: float
) -> tuple[float, float]:
    """The mean less `around`, and the standard deviation, by three-point Gauss-Hermite quadrature of each warp.

    `moments` is (warps, 3), as in `WarpedNumber`; `middles` and `by_level` are (levels,).
    """
    weight = first = second = 0.0
    for warp in range(N_WARPS):
        if moments[warp, 0] > 0.0:
            mean = moments[warp, 1] / moments[warp, 0]
            reach = math.sqrt(3 * max(moments[warp, 2] / moments[warp, 0] - mean * mean, 0.0))
            for side, part in ((-1.0, 1 / 6), (0.0, 2 / 3), (1.0, 1 / 6)):
                off, share = (
                    unwarp(warps, N_WARPS * column + warp, mean + side * reach) - around,
                    part * moments[warp, 0],
                )
                weight, first, second = weight + share, first + share * off, second + share * off * off
    for level in range(warps.first_level[column], warps.first_level[column + 1]):
        off, share = middles[level] - around, by_level[level]
        weight, first, second = weight + share, first + share * off, second + share * off * off
    first /= max(weight, 1e-300)
    return first, math.sqrt(max(second / max(weight, 1e-300) - first * first, 0.0))


@kernel
def find_middles(warps: Warps, middles: Floats) -> None:
    """The marginal median within each level of each number, into `middles` (levels,)."""
    for column in range(len(warps.first_level) - 1):
        for level in range(warps.first_level[column], warps.first_level[column + 1] * is_number(warps, column)):
            start, stop = level_ends(warps, column, level)
            share = standard_mass(warps, column, -math.inf, start) * (start > -math.inf)
            share += 0.5 * standard_mass(warps, column, start, stop)
            middles[level] = unwarp(warps, N_WARPS * column + SCORES, normal_inverse(share))


@kernel
def quantile(
    warps: Warps, column: int, discrete: bool, number: WarpedNumber, share: float, start: float, stride: float
) -> tuple[float, float]:
    """The quantile at `share`, by bracketing from `start` and then false position.

    Also returns how far through a whole number's own probability the share lies.
    """
    table = N_WARPS * column + OPEN
    lowest, highest = warps.x[warps.first_knot[table]], warps.x[warps.first_knot[table + 1] - 1]
    low = high = min(max(np.floor(start) + 0.5 if discrete else start, lowest), highest)
    stride = np.ceil(stride) if discrete else stride
    below = above = share_below(warps, column, number, low) if low > lowest else 0.0
    while below >= share:
        high, above, low, stride = low, below, max(low - stride, lowest), 3 * stride
        below = share_below(warps, column, number, low) if low > lowest else 0.0
    while above < share and high < highest:
        low, below, high, stride = high, above, min(high + stride, highest), 3 * stride
        above = share_below(warps, column, number, high)
    # False position on normal scores, with the Illinois rule against a stuck end.
    goal, side = normal_inverse(share), 0
    under, over = max(normal_inverse(below), -9.0) - goal, min(normal_inverse(above), 9.0) - goal
    for _ in range(300):
        x = low + (high - low) * min(max(under / min(under - over, -1e-300), 1e-3), 1 - 1e-3)
        x = min(max(np.floor(x) + 0.5, low + 1), high - 1) if discrete else x
        if not low < x < high:
            break
        found = share_below(warps, column, number, x)
        if not discrete and abs(found - share) < _SHARE_ERROR:
            return x, 0.5
        if found < share:
            low = x
            below = found
            under = max(normal_inverse(found), -9.0) - goal
            over = over * (0.5 if side < 0 else 1.0)
            side = -1
        else:
            high = x
            above = found
            over = min(normal_inverse(found), 9.0) - goal
            under = under * (0.5 if side > 0 else 1.0)
            side = 1
    return (high - 0.5, (share - below) / max(above - below, 1e-300)) if discrete else (high, 0.5)
