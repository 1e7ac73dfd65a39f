"""Passes over a network: up for a row's density, down for each node's share in it."""

import math

import numpy as np

from app.spn.draws import Parameters
from app.spn.evidence import Evidence
from app.spn.jit import Floats, inline, kernel
from app.spn.leaf_values import NEGLIGIBLE, Block, fill_leaves, find_bin, log_factorial_of, point_value, to_linear
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, POISSON, Network, Support
from app.spn.special import exp, log, log_add

TRUSTED = NEGLIGIBLE * 1e20  # a linear root above this has lost nothing that a float would show


@inline
def _up_linear(net: Network, weight: Floats, value: Floats) -> None:
    n_rows = value.shape[1]
    for node in range(len(net.column), len(net.is_sum)):
        out, first = value[node], net.first[node]
        below, share = value[net.child[first]], weight[first]
        for row in range(n_rows):
            out[row] = share * below[row]
        for edge in range(first + 1, net.first[node + 1]):
            below, share = value[net.child[edge]], weight[edge]
            if net.is_sum[node]:
                for row in range(n_rows):
                    out[row] += share * below[row]
            else:
                for row in range(n_rows):
                    product = out[row] * below[row]
                    out[row] = product if product > NEGLIGIBLE else 0.0


@inline
def _up_log(net: Network, weight: Floats, value: Floats, total: Floats) -> None:
    n_rows = value.shape[1]
    for node in range(len(net.column), len(net.is_sum)):
        out, edges = value[node], range(net.first[node], net.first[node + 1])
        if not net.is_sum[node]:
            out[:] = 0.0
            for edge in edges:
                below = value[net.child[edge]]
                for row in range(n_rows):
                    out[row] += below[row]
            continue
        out[:], total[:] = -1e308, 0.0
        for edge in edges:
            below = value[net.child[edge]]
            for row in range(n_rows):
                out[row] = max(out[row], below[row])
        for edge in edges:
            below, share = value[net.child[edge]], weight[edge]
            for row in range(n_rows):
                total[row] += share * to_linear(below[row] - out[row])
        for row in range(n_rows):
            out[row] += log(total[row])


@kernel
def pass_up(
    net: Network,
    support: Support,
    params: Parameters,
    draw: int,
    evidence: Evidence,
    start: int,
    block: Block,
    linear: bool,
) -> bool:
    """Fill `block.value`. Tries the cheaper linear domain if asked, and says whether that was exact and so kept."""
    if linear:
        fill_leaves(net, support, params, draw, evidence, start, block, linear)
        _up_linear(net, params.weight[draw], block.value)
        for root in block.value[-1]:
            linear &= TRUSTED < root < math.inf
    if not linear:
        fill_leaves(net, support, params, draw, evidence, start, block, linear)
        _up_log(net, params.weight[draw], block.value, block.lane)
    return linear


@inline
def total_shift(block: Block, row: int) -> float:
    total = 0.0
    for column in range(len(block.shift)):
        total += block.shift[column, row]
    return total


@kernel
def block_log_densities(
    net: Network, support: Support, params: Parameters, evidence: Evidence, start: int, block: Block, out: Floats
) -> None:
    """`out[row, draw]` for the block's rows."""
    linear = len(out) > 0
    for draw in range(len(params.weight)):
        linear = pass_up(net, support, params, np.int64(draw), evidence, start, block, linear)
        for row in range(len(block.x)):
            root = block.value[-1, row]
            out[start + row, draw] = log(root) + total_shift(block, row) if linear else root


@kernel
def pass_down(net: Network, weight: Floats, value: Floats, linear: bool, slope: Floats, rest: Floats) -> None:
    """The root's derivative by each node's value, in the domain of `value`. At a leaf, p(the other columns, leaf).

    A product's other children are multiplied up from both ends, never divided out, so a zero does no harm.
    `rest` is working memory, with a row for each column.
    """
    n_rows, zero, one = value.shape[1], (0.0 if linear else -math.inf), (1.0 if linear else 0.0)
    slope[:-1], slope[-1] = zero, one
    for node in range(len(net.is_sum) - 1, len(net.column) - 1, -1):
        first, degree, above = net.first[node], net.first[node + 1] - net.first[node], slope[node]
        if net.is_sum[node]:
            for edge in range(first, first + degree):
                out, share = slope[net.child[edge]], weight[edge]
                if linear:
                    for row in range(n_rows):
                        out[row] += share * above[row] if above[row] > NEGLIGIBLE else 0.0
                else:
                    for row in range(n_rows):
                        out[row] = log_add(out[row], log(share) + above[row])
            continue
        rest[degree - 1] = one
        for place in range(degree - 1, 0, -1):
            below, later, out = value[net.child[first + place]], rest[place], rest[place - 1]
            for row in range(n_rows):
                out[row] = later[row] * below[row] if linear else later[row] + below[row]
        for place in range(degree):  # `above` gathers the earlier children as it goes
            below, later, out = value[net.child[first + place]], rest[place], slope[net.child[first + place]]
            if linear:
                for row in range(n_rows):
                    out[row] += above[row] * later[row]
                    above[row] = above[row] * below[row] if above[row] > NEGLIGIBLE else 0.0
            else:
                for row in range(n_rows):
                    out[row] = log_add(out[row], above[row] + later[row])
                    above[row] += below[row]


@inline
def _fill_row_run(
    family: int, discrete: bool, own: Floats, first: int, stop: int, x: float, ceiling: float, value: Floats
) -> None:
    log_factorial = log_factorial_of(x) if family == POISSON else 0.0
    for leaf in range(np.uint32(first), np.uint32(stop)):
        factor, exponent = point_value(family, discrete, own, leaf, x, log_factorial)
        scaled = factor * exp(exponent - ceiling)
        value[leaf] = scaled if scaled > NEGLIGIBLE else 0.0


@kernel
def row_log_densities(
    net: Network, support: Support, params: Parameters, row: Floats, value: Floats, out: Floats
) -> bool:
    """`out[draw]` for one row of plain values, vectorised over the leaves instead. False if it would underflow."""
    for draw in range(len(params.weight)):
        own, weight, shift = params.leaf[draw], params.weight[draw], 0.0
        for column in range(len(row)):
            runs, x = net.runs[4 * column : 4 * column + 5], row[column]
            if math.isnan(x):
                value[runs[0] : runs[4]] = 1.0
                continue
            bin_, log_height = find_bin(net, column, x)
            ceiling = max(params.ceiling[draw, column], log_height)
            if ceiling == -math.inf:
                return False
            shift += ceiling
            if support.discrete[column]:
                _fill_row_run(GAUSSIAN, True, own, runs[0], runs[1], x, ceiling, value)
                _fill_row_run(EXPONENTIAL, True, own, runs[1], runs[2], x, ceiling, value)
                _fill_row_run(POISSON, True, own, runs[2], runs[3], x, ceiling, value)
            else:
                _fill_row_run(GAUSSIAN, False, own, runs[0], runs[1], x, ceiling, value)
                _fill_row_run(EXPONENTIAL, False, own, runs[1], runs[2], x, ceiling, value)
            tabled, height = value[runs[CATEGORICAL] : runs[4]], to_linear(log_height - ceiling)
            if len(tabled):
                table = params.table[draw, net.table_start[runs[CATEGORICAL]] + bin_ * len(tabled) :]
                for place in range(len(tabled)):
                    tabled[place] = table[place] * height
        for node in range(np.uint32(len(net.column)), np.uint32(len(net.is_sum))):
            edges = range(np.uint32(net.first[node]), np.uint32(net.first[node + 1]))
            if net.is_sum[node]:
                total = 0.0
                for edge in edges:
                    total += weight[edge] * value[np.uint32(net.child[edge])]
            else:
                total = 1.0
                for edge in edges:
                    total *= value[np.uint32(net.child[edge])]
            value[node] = total if total > NEGLIGIBLE else 0.0
        if not TRUSTED < value[len(net.is_sum) - 1] < math.inf:
            return False
        out[draw] = log(value[len(net.is_sum) - 1]) + shift
    return True
