"""The value of every leaf of one draw, for a block of rows. Rows are the innermost axis, so the loops vectorise."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.draws import LOCATION, LOG_SCALE, SHARPNESS, Parameters, log_mass
from app.spn.evidence import Evidence
from app.spn.jit import Floats, Ints, index, inline, kernel
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, POISSON, Network, Support
from app.spn.special import LOG_ROOT_2PI, exp, log, log_add, normal_mass

# In the linear domain a leaf is divided by its column's ceiling, and values below this are dropped. As no value
# passes one, the root is then off by less than this for each node.
NEGLIGIBLE = 1e-140


class Block(NamedTuple):
    """Working memory for a block of rows; each array's last axis counts them."""

    value: Floats  # by node
    shift: Floats  # by column: the log of what its leaves were divided by
    x: Floats
    lane: Floats
    exponent: Floats
    ceiling: Floats
    bin: Ints


def block_for(net: Network, n_rows: int) -> Block:
    value, shift = np.empty((len(net.is_sum), n_rows)), np.empty((net.n_columns, n_rows))
    x, lane, exponent, ceiling = np.zeros((4, n_rows))
    return Block(value, shift, x, lane, exponent, ceiling, np.zeros(n_rows, np.int32))


@inline
def find_bin(net: Network, column: int, x: float) -> tuple[int, float]:
    """The bin that holds x and the log of 1 / its width; minus infinity outside all bins."""
    first, last = net.first_cut[column], net.first_cut[column + 1] - 1
    if last <= first or not net.cuts[first] <= x <= net.cuts[last]:
        return 0, -math.inf
    low, high = first, last
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if net.cuts[middle] <= x else (low, middle)
    return low - first, -math.log(net.cuts[high] - net.cuts[low])


@kernel
def leaf_log_mass(net: Network, params: Parameters, draw: int, leaf: int, low: float, high: float) -> float:
    """log P([low, high]), an interval inside the support; the log density if low equals high."""
    if net.family[leaf] != CATEGORICAL:
        own = params.leaf[draw]
        return float(
            own[LOG_SCALE, leaf] + log_mass(net.family[leaf], own[LOCATION, leaf], own[SHARPNESS, leaf], low, high)
        )
    column, start, stride = net.column[leaf], net.table_start[leaf], net.table_stride[leaf]
    bin_, log_height = find_bin(net, column, low)
    if low == high:
        return log(params.table[draw, start + bin_ * stride]) + log_height
    total, cut = 0.0, net.first_cut[column] + bin_
    while cut < net.first_cut[column + 1] - 1 and net.cuts[cut] < high:
        overlap = max(min(high, net.cuts[cut + 1]) - max(low, net.cuts[cut]), 0.0)
        total += params.table[draw, start + bin_ * stride] * overlap / (net.cuts[cut + 1] - net.cuts[cut])
        cut, bin_ = cut + 1, bin_ + 1
    return log(total)


@inline
def flushed(value: float) -> float:
    return value if value > NEGLIGIBLE else 0.0


@inline
def to_linear(log_value: float) -> float:
    return flushed(exp(log_value))


@inline
def point_value(
    family: int, discrete: bool, own: Floats, leaf: int, x: float, log_factorial: float
) -> tuple[float, float]:
    """A parametric leaf at x, as (factor, exponent). Free of branches once `family` and `discrete` are fixed."""
    location, sharpness, scale = own[LOCATION, leaf], own[SHARPNESS, leaf], own[LOG_SCALE, leaf]
    z = (x - location) * sharpness
    if family == GAUSSIAN and discrete:
        factor, exponent = normal_mass(z - 0.5 * sharpness, z + 0.5 * sharpness, sharpness)
        return factor, scale + exponent
    if family == GAUSSIAN:
        return sharpness, scale - LOG_ROOT_2PI - 0.5 * z * z
    if family == EXPONENTIAL and discrete:
        step = sharpness * (1.0 - 0.5 * sharpness) if sharpness < 1e-5 else 1.0 - exp(-sharpness)
        return (step if z > 0.0 else 0.0), scale - z + 0.5 * sharpness
    if family == EXPONENTIAL:
        return (sharpness if z >= 0.0 else 0.0), scale - z
    return 1.0, scale + np.floor(x + 0.5) * log(sharpness) - sharpness - log_factorial


@inline
def log_factorial_of(x: float) -> float:
    """Infinite for a negative count, which no Poisson gives."""
    return math.lgamma(np.floor(x + 0.5) + 1.0) if x >= -0.5 else math.inf


@kernel
def _combine(factor: Floats, exponent: Floats, ceiling: Floats, linear: bool) -> None:
    if linear:
        for row in range(len(factor)):
            factor[row] = flushed(factor[row] * exp(exponent[row] - ceiling[row]))
    else:
        for row in range(len(factor)):
            factor[row] = log(factor[row]) + exponent[row]


@inline
def _fill_run(family: int, discrete: bool, own: Floats, run: tuple[int, int], block: Block, linear: bool) -> None:
    for leaf in range(run[0], run[1]):
        out = block.value[leaf]
        for row in range(len(out)):
            out[row], block.exponent[row] = point_value(family, discrete, own, leaf, block.x[row], block.lane[row])
        _combine(out, block.exponent, block.ceiling, linear)


@inline
def _fill_points(
    net: Network, discrete: bool, params: Parameters, draw: int, column: int, block: Block, linear: bool
) -> None:
    runs, own, n_rows = net.runs[4 * column : 4 * column + 5], params.leaf[draw], len(block.x)
    for row in range(n_rows):
        block.bin[row], block.lane[row] = find_bin(net, column, block.x[row])
        ceiling = max(params.ceiling[draw, column], block.lane[row])
        block.ceiling[row] = ceiling if linear and ceiling > -math.inf else 0.0
        if linear:
            block.lane[row] = to_linear(block.lane[row] - block.ceiling[row])
    for leaf in range(runs[CATEGORICAL], runs[CATEGORICAL + 1]):
        out, table, stride = block.value[leaf], params.table[draw, net.table_start[leaf] :], net.table_stride[leaf]
        if linear:
            for row in range(n_rows):
                out[row] = table[index(block.bin[row] * stride)] * block.lane[row]
        else:
            for row in range(n_rows):
                out[row] = table[index(block.bin[row] * stride)]
            for row in range(n_rows):
                out[row] = log(out[row]) + block.lane[row]
    if discrete:
        _fill_run(GAUSSIAN, True, own, (runs[0], runs[1]), block, linear)
        _fill_run(EXPONENTIAL, True, own, (runs[1], runs[2]), block, linear)
    else:
        _fill_run(GAUSSIAN, False, own, (runs[0], runs[1]), block, linear)
        _fill_run(EXPONENTIAL, False, own, (runs[1], runs[2]), block, linear)
    if runs[POISSON] < runs[POISSON + 1]:
        for row in range(n_rows):
            block.lane[row] = log_factorial_of(block.x[row])
        _fill_run(POISSON, True, own, (runs[2], runs[3]), block, linear)


@kernel
def fill_leaves(
    net: Network,
    support: Support,
    params: Parameters,
    draw: int,
    evidence: Evidence,
    start: int,
    block: Block,
    linear: bool,
) -> None:
    """Leaf values for the rows from `start` on: logs, or if `linear` plain values divided by exp(`block.shift`)."""
    n_rows = len(block.x)
    block.shift[:] = 0.0
    for column in range(evidence.point.shape[1]):
        first, stop = net.runs[4 * column], net.runs[4 * column + 4]
        points = 0
        for row in range(n_rows):
            x = evidence.point[start + row, column]
            points += not math.isnan(x)
            block.x[row] = 0.0 if math.isnan(x) else x
        if points:
            _fill_points(net, support.discrete[column], params, draw, column, block, linear)
        else:
            block.value[first:stop] = 1.0 if linear else 0.0
        for row in range(n_rows):
            region = evidence.region[start + row, column]
            if not math.isnan(evidence.point[start + row, column]):
                block.shift[column, row] = block.ceiling[row]
            elif region >= 0:
                highest = 0.0
                for leaf in range(first, stop):
                    total = -math.inf
                    for piece in evidence.pieces[evidence.first[region] : evidence.first[region + 1]]:
                        total = log_add(total, leaf_log_mass(net, params, draw, leaf, piece[0], piece[1]))
                    block.value[leaf, row], highest = total, max(highest, total)
                if linear:
                    block.shift[column, row] = highest
                    for leaf in range(first, stop):
                        block.value[leaf, row] = to_linear(block.value[leaf, row] - highest)
            elif points:
                block.value[first:stop, row] = 1.0 if linear else 0.0
