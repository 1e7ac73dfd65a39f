"""The table's codes as one tree sees them."""

import numpy as np
from scipy.special import ndtr, ndtri

from app.spn.engines.multivariate.ensemble import Scope
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.engines.multivariate.structure.clusters import LatentRows, padded
from app.spn.engines.multivariate.warps import Warps
from app.spn.numerics.jit import Floats, Ints

_WIDTH_OF_A_NORMAL = 2.0  # what a very wide cell counts for


def warped_cells(warps: Warps, column: int, warp: int, codes: Floats, discrete: bool) -> tuple[Floats, Floats]:
    """Each cell's interval in warped units; in a warp's outermost stretch it is open to that side."""
    (x, z), half = warps.knots(column, warp), 0.5 * discrete
    low, high = np.interp(codes - half, x, z), np.interp(codes + half, x, z)
    first, last = ~(codes - half >= x[1]), ~(codes + half <= x[-2])  # a missing cell is both
    low, high = np.where(last, np.minimum(low, z[-2]), low), np.where(first, np.maximum(high, z[1]), high)
    return np.where(first, -np.inf, low), np.where(last, np.inf, high)


def within(low: Floats, high: Floats, shares: Floats | float) -> Floats:
    """Quantiles of the standard normal in each cell; in a far one, a point near its inner end."""
    shares, wide = np.broadcast_to(shares, low.shape), np.flatnonzero(high - low > 0.2)
    with np.errstate(invalid="ignore"):
        point, below = low + shares * (high - low), ndtr(low[wide])
    point[wide] = ndtri((below + shares[wide] * (ndtr(high[wide]) - below)).clip(1e-12, 1 - 1e-12))
    return np.asarray(point.clip(low, high))


def states_of(scope: Scope, warps: Warps, codes: Floats) -> Ints:
    """Rows by variables; -1 where missing. Of a variable's several columns, at most one is at its second level."""
    states, first = np.zeros((len(codes), len(scope.size)), np.int32), scope.first_level
    for column in np.flatnonzero(scope.variable >= 0).tolist():
        own, levels = scope.level[first[column] : first[column + 1]], warps.level_of(column, codes[:, column])
        first_with = np.full(warps.n_levels[column] + 1, -1, np.int32)
        first_with[own[::-1]] = np.arange(len(own))[::-1]
        states[:, scope.variable[column]] += first_with[levels]
    return states


def rows_for(scope: Scope, warps: Warps, codes: Floats, discrete: np.ndarray, rng: np.random.Generator) -> LatentRows:
    """The rows in a tree's coordinates, with latent values drawn at random."""
    blocks = Blocks.of(np.diff(scope.first_coordinate))
    low, high, z = (padded(len(codes), blocks.first[-1]) for _ in range(3))
    for place, column, warp in zip(blocks.places, scope.column, scope.warp, strict=True):
        ends = warped_cells(warps, column, warp, codes[:, column], discrete[column])
        low[:, place], high[:, place], z[:, place] = *ends, within(*ends, rng.random(len(codes)))
    states = states_of(scope, warps, codes)
    gaps = states < 0
    for variable in np.flatnonzero(gaps.any(axis=0)).tolist():
        seen = states[~gaps[:, variable], variable]
        states[gaps[:, variable], variable] = rng.choice(
            seen if len(seen) else scope.size[variable], gaps[:, variable].sum()
        )
    return LatentRows(low, high, z, states, gaps)


def mean_log_scale(scope: Scope, warps: Warps, codes: Floats, discrete: np.ndarray) -> float:
    """Roughly what a row's log probability has beyond the density of its latent cells and its leaf's own tables."""
    found, states = 0.0, states_of(scope, warps, codes)
    for column, warp in zip(scope.column.tolist(), scope.warp.tolist(), strict=True):
        low, high = warped_cells(warps, column, warp, codes[:, column], discrete[column])
        slopes = warps.slopes(column, warp, codes[:, column])
        widths = np.where(high > low, np.minimum(high - low, _WIDTH_OF_A_NORMAL), slopes)
        found += float(np.log(widths).mean())
    for variable, stop in zip(np.flatnonzero(scope.is_shared), np.cumsum(scope.entries[scope.is_shared]), strict=True):
        table = scope.shared[stop - scope.entries[variable] : stop].reshape(-1, scope.size[variable])
        given, own = states[:, scope.parent[variable]] * (scope.parent[variable] >= 0), states[:, variable]
        found += float(np.log(table[given, own]) @ ((given >= 0) & (own >= 0))) / len(codes)
    return found
