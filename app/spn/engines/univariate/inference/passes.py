"""Passes over a network: up for a row's density, down for each node's share in it."""

import math

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.univariate.inference.leaf_values import NEGLIGIBLE, Block, fill_leaves, flushed, to_linear
from app.spn.engines.univariate.network import Network
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Floats, inline, kernel, wide
from app.spn.numerics.special import log, log_add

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
                    out[row] = flushed(out[row] * below[row])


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
    """The upward pass: every node's value in `block.value` (nodes, rows), which sums equation 2 over induced trees.

    Tries the cheaper linear domain if asked, and says whether that was exact and so kept.
    """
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
    """The log density of the block's rows under each draw, by upward passes, into `out` (rows, draws)."""
    linear = len(out) > 0
    for draw in range(len(params.weight)):
        linear = pass_up(net, support, params, wide(draw), evidence, start, block, linear)
        for row in range(len(block.x)):
            root = block.value[-1, row]
            out[start + row, draw] = log(root) + total_shift(block, row) if linear else root


@kernel
def pass_down(net: Network, weight: Floats, value: Floats, linear: bool, slope: Floats, rest: Floats) -> None:
    """Backpropagation: the root's derivative by each node's value, into `slope` (nodes, rows), in `value`'s domain.

    At a leaf that is p(the other columns, leaf). A product's other children are multiplied up from both ends, never
    divided out, so a zero does no harm. `rest` (columns, rows) is scratch.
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
                        out[row] += share * flushed(above[row])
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
                    above[row] = flushed(above[row] * below[row])
            else:
                for row in range(n_rows):
                    out[row] = log_add(out[row], above[row] + later[row])
                    above[row] += below[row]
