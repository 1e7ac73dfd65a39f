"""The leaves' Gaussians as the two stages read them.

In a screen, a chunk has its coordinates' peaks, and then a run of rows for each: the mean, the margin, the distance's
factor, and the regression on the residuals of the earlier coordinates in its block. All are given those earlier cells,
each with the noise that its width usually amounts to in that leaf, as in a Kalman filter.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.ensemble import WIDEST_BLOCK, Singles, Tree
from app.spn.engines.multivariate.inference.gaussian_layout import LEAST_VARIANCE, covariance_row, triangle
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, coordinates_of, state_shares
from app.spn.engines.multivariate.warps import N_WARPS, Warps, unwarp, warp_edge
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel
from app.spn.numerics.lane_special import log
from app.spn.numerics.lanes import LANES, every, lane_rows, larger, load, root, store
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import LOG_ROOT_2PI

MEAN, MARGIN, INVERSE, SLOPES = range(4)  # within a run
# A normal's tail past t is about as likely as its density at t plus this, over its peak.
_MARGIN = 0.7
_NODES = (-1.5, 0.0, 1.5)  # standard deviations
_UNKNOWN = 1e30  # the noise of a cell that says nothing


@by_reference
class LeafArrays(NamedTuple):
    """Trees of one group have the same blocks and warps, so their leaves can share a chunk.

    A leaf's moments lie together, as its lane would in the covariance form of the first tree of its group, with zeros
    for the peaks.
    """

    trees: Indices  # group by group
    first_tree: Indices  # by group
    first_moment: Indices  # by chunk
    moments: Floats
    first_row: Indices  # by chunk: in a screen
    first_noise: Indices  # by chunk
    noise: Singles  # coordinates by lanes
    log_weight: Singles
    log_table: Singles


@inline
def _usual_noise(warps: Warps, table: int, mean: float, spread: float) -> float:
    """The variance of the narrowest cell around the mean. More would hide an exact relation among fine cells."""
    width = 1e3
    for node in _NODES:
        code = np.floor(unwarp(warps, table, mean + node * spread) + 0.5)
        own = warp_edge(warps, table, code + 0.5) - warp_edge(warps, table, code - 0.5)
        width = own if own < width else width  # past the warp's end it is NaN
    return width**2 / 12


@kernel
def _fill_tree(
    packed: PackedEnsemble, warps: Warps, discrete: Flags, tree: int, like: int, shifts: Floats, out: LeafArrays
) -> None:
    """A tree's noises, and its moments in the order of the tree `like`; `shifts` is (2, leaves, columns)."""
    origin = coordinates_of(packed, tree)[0]
    for chunk in range(packed.first_chunk[tree], packed.first_chunk[tree + 1]):
        size = (out.first_moment[chunk + 1] - out.first_moment[chunk]) // LANES
        for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
            start, row = packed.first_coordinate[block], packed.block_row[block]
            width, base = packed.first_coordinate[block + 1] - start, packed.first_gaussian_row[chunk] + row
            order = packed.column[coordinates_of(packed, like)[0] + start - origin :]
            for i in range(width):
                column, to = packed.column[start + i], _place(order, packed.column[start + i])
                table = N_WARPS * column + packed.warp[start + i]
                for lane in range(LANES):
                    own = out.moments[out.first_moment[chunk] + lane * size :]
                    own[row + to] = mean = packed.gaussian[base + i, lane]
                    leaf = min((chunk - packed.first_chunk[tree]) * LANES + lane, shifts.shape[1] - 1)
                    variance = packed.gaussian[covariance_row(base, width, i, i), lane]
                    spread = math.sqrt(variance + shifts[1, leaf, column])
                    if discrete[column]:
                        noise = _usual_noise(warps, table, mean + shifts[0, leaf, column], spread)
                        out.noise[out.first_noise[chunk] + start - origin + i, lane] = noise
                for j in range(i + 1):
                    place = out.first_moment[chunk] + covariance_row(
                        row, width, to, _place(order, packed.column[start + j])
                    )
                    for lane in range(LANES):
                        out.moments[place + lane * size] = packed.gaussian[covariance_row(base, width, i, j), lane]


@inline
def _place(columns: Indices, column: int) -> int:
    found = 0
    while columns[found] != column:
        found += 1
    return found


def _shift_moments(tree: Tree) -> Floats:
    """The mean and variance of the effects in each leaf, as if its labels were independent: (2, leaves, columns)."""
    found, (variables, shifts) = np.zeros((2, len(tree.weight), len(tree.scope.variable))), tree.effects
    if len(variables):
        shares = list(state_shares(tree))
        for variable, shift in zip(variables, np.split(shifts, np.cumsum(tree.scope.size[variables])), strict=False):
            mean = shares[variable] @ shift
            found[..., tree.scope.column] += mean, (shares[variable] @ shift**2 - mean**2).clip(0)
    return found


def leaf_arrays(packed: PackedEnsemble, trees: list[Tree], warps: Warps, discrete: Flags) -> LeafArrays:
    groups = dict[tuple[bytes, ...], list[int]]()
    for number, tree in enumerate(trees):
        groups.setdefault(tuple(part.tobytes() for part in tree.scope[:3]), []).append(number)
    widths = [np.diff(tree.scope.first_coordinate) for tree in trees]
    sizes = np.array([(own @ (own + 7) // 2, own.sum()) for own in widths], np.intp)
    first_row, first_noise = (np.append(0, own[packed.tree].cumsum()) for own in sizes.T)
    found = LeafArrays(
        np.concatenate(list(groups.values())), np.cumsum([0, *map(len, groups.values())]),
        LANES * packed.first_gaussian_row, np.zeros(packed.gaussian.size + LANES), first_row, first_noise,
        lane_rows(int(first_noise[-1]), np.float32), packed.log_weight.astype(np.float32),
        np.log(packed.table, out=lane_rows(len(packed.table), np.float32)),
    )  # fmt: skip
    for group in groups.values():
        for number in group:
            _fill_tree(packed, warps, discrete, number, group[0], _shift_moments(trees[number]), found)
    return found


@kernel
def _fill_screen(packed: PackedEnsemble, leaves: LeafArrays, is_unknown: Flags, cross: Floats, out: Singles) -> None:
    """An LDL' factorisation of each covariance plus its noise. `cross` is scratch for L D, but with 1 / D for D."""
    for chunk in range(len(packed.tree)):
        tree, peaks = packed.tree[chunk], leaves.first_row[chunk]
        origin, stop = coordinates_of(packed, tree)
        run = peaks + stop - origin
        for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
            start, base = packed.first_coordinate[block], packed.first_gaussian_row[chunk] + packed.block_row[block]
            width, slopes = packed.first_coordinate[block + 1] - start, triangle(WIDEST_BLOCK, 0)
            for i in range(width):
                rest = every(0.0)
                for j in range(i + 1):
                    rest = load(packed.gaussian, covariance_row(base, width, i, j))
                    for k in range(j):
                        rest -= load(cross, slopes + k) * load(cross, triangle(j, k))
                    if j < i:
                        store(cross, triangle(i, j), rest)
                        store(cross, slopes + j, rest * load(cross, triangle(j, j)))
                        store(out, run + SLOPES + j, load(cross, slopes + j))
                variance, own = larger(rest, LEAST_VARIANCE), start - origin + i
                noise = load(leaves.noise, leaves.first_noise[chunk] + own)
                store(cross, triangle(i, i), 1.0 / (variance + noise + _UNKNOWN * is_unknown[packed.column[start + i]]))
                store(out, peaks + own, -LOG_ROOT_2PI - 0.5 * log(variance))
                store(out, run + MEAN, load(packed.gaussian, base + i))
                store(out, run + MARGIN, _MARGIN * root(variance))
                store(out, run + INVERSE, root(0.5 / variance))
                run += SLOPES + i


def screen_for(packed: PackedEnsemble, leaves: LeafArrays, unknown: tuple[int, ...]) -> Singles:
    """For rows that lack these columns."""
    found = lane_rows(int(leaves.first_row[-1]), np.float32)
    is_unknown = np.isin(np.arange(packed.variable.shape[1]), unknown)
    _fill_screen(packed, leaves, is_unknown, lane_rows((WIDEST_BLOCK + 1) ** 2), found)
    return found
