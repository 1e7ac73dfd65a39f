"""The value of every leaf of one draw, for a block of rows. Rows are the innermost axis, so the loops vectorise."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.encoding.evidence import Evidence, log_weight_of
from app.spn.encoding.support import Support
from app.spn.engines.univariate.network import Network, column_leaves, family_leaves
from app.spn.leaves.categorical import find_bin
from app.spn.leaves.dispatch import (
    CATEGORICAL,
    FINE_BELOW,
    PARAMETRIC_CODES,
    fine_value,
    for_each_parametric,
    leaf_log_mass,
    point_term,
    point_value,
)
from app.spn.leaves.records import LOCATION, LOG_SCALE, SHARPNESS, Parameters
from app.spn.numerics.jit import Floats, Ints, index, inline, kernel
from app.spn.numerics.special import exp, log, log_add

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
def piece_log_mass(net: Network, params: Parameters, draw: int, leaf: int, piece: Floats) -> float:
    return leaf_log_mass(net, params, draw, leaf, piece[0], piece[1]) + log_weight_of(piece)


@inline
def flushed(value: float) -> float:
    return value if value > NEGLIGIBLE else 0.0


@inline
def to_linear(log_value: float) -> float:
    return flushed(exp(log_value))


@kernel
def _combine(factor: Floats, exponent: Floats, ceiling: Floats, linear: bool) -> None:
    """Overwrites `factor` (rows,) with factor * exp(exponent): over exp(`ceiling`) if `linear`, and else as its log."""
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
        location, sharpness, scale = own[LOCATION, leaf], own[SHARPNESS, leaf], own[LOG_SCALE, leaf]
        if discrete and linear and sharpness < FINE_BELOW[family] and scale < 5.0:  # its far tails will be dropped
            for row in range(len(out)):
                out[row], block.exponent[row] = fine_value(family, location, sharpness, scale, block.x[row])
        else:
            for row in range(len(out)):
                out[row], block.exponent[row] = point_value(family, discrete, own, leaf, block.x[row], block.lane[row])
        _combine(out, block.exponent, block.ceiling, linear)


@for_each_parametric
@inline
def _fill_family(family: int, discrete: bool, own: Floats, run: tuple[int, int], block: Block, linear: bool) -> None:
    for row in range(len(block.x)):
        block.lane[row] = point_term(family, block.x[row])
    if discrete:  # as a constant, so that the loop holds no branch on it
        _fill_run(family, True, own, run, block, linear)
    else:
        _fill_run(family, False, own, run, block, linear)


@inline
def _fill_points(
    net: Network, discrete: bool, params: Parameters, draw: int, column: int, block: Block, linear: bool
) -> None:
    n_rows = len(block.x)
    for row in range(n_rows):
        block.bin[row], block.lane[row] = find_bin(net, column, block.x[row])
        ceiling = max(params.ceiling[draw, column], block.lane[row])
        block.ceiling[row] = ceiling if linear and ceiling > -math.inf else 0.0
        if linear:
            block.lane[row] = to_linear(block.lane[row] - block.ceiling[row])
    first, stop = family_leaves(net, column, CATEGORICAL)
    for leaf in range(first, stop):
        out, table, stride = block.value[leaf], params.table[draw, net.table_start[leaf] :], net.table_stride[leaf]
        if linear:
            for row in range(n_rows):
                out[row] = table[index(block.bin[row] * stride)] * block.lane[row]
        else:
            for row in range(n_rows):
                out[row] = table[index(block.bin[row] * stride)]
            for row in range(n_rows):
                out[row] = log(out[row]) + block.lane[row]
    for family in PARAMETRIC_CODES:
        run = family_leaves(net, column, family)
        if run[0] < run[1]:
            _fill_family(family, discrete, params.leaf[draw], run, block, linear)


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
    """Each leaf's probability of the evidence from row `start` on, into `block.value` (nodes, rows).

    They are logs, or if `linear` plain values divided by exp(`block.shift`), which is (columns, rows).
    """
    n_rows = len(block.x)
    block.shift[:] = 0.0
    for column in range(evidence.point.shape[1]):
        first, stop = column_leaves(net, column)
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
                highest = -1e300
                for leaf in range(first, stop):
                    total = -math.inf
                    for piece in evidence.pieces[evidence.first[region] : evidence.first[region + 1]]:
                        total = log_add(total, piece_log_mass(net, params, draw, leaf, piece))
                    block.value[leaf, row], highest = total, max(highest, total)
                if linear:
                    block.shift[column, row] = highest
                    for leaf in range(first, stop):
                        block.value[leaf, row] = to_linear(block.value[leaf, row] - highest)
            elif points:
                block.value[first:stop, row] = 1.0 if linear else 0.0
