"""The density of one row of plain values: vectorised over leaves, as there are no rows to vectorise over."""

import math

from app.spn.encoding.support import Support
from app.spn.engines.univariate.inference.leaf_values import flushed, to_linear
from app.spn.engines.univariate.inference.passes import TRUSTED
from app.spn.engines.univariate.network import Network, column_leaves, family_leaves
from app.spn.leaves.categorical import find_bin
from app.spn.leaves.dispatch import (
    CATEGORICAL,
    PARAMETRIC_CODES,
    for_each_parametric,
    point_term,
    point_value,
)
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Floats, index, inline, kernel
from app.spn.numerics.special import exp, log

DRAWS_AT_ONCE = 4


@inline
def _fill_run(
    family: int, discrete: bool, own: Floats, run: tuple[int, int], x: float, ceiling: float, value: Floats
) -> None:
    term = point_term(family, x)
    for leaf in range(index(run[0]), index(run[1])):
        factor, exponent = point_value(family, discrete, own, leaf, x, term)
        value[leaf] = flushed(factor * exp(exponent - ceiling))


@for_each_parametric
@inline
def _fill_family(
    family: int, discrete: bool, own: Floats, run: tuple[int, int], x: float, ceiling: float, value: Floats
) -> None:
    if discrete:  # as a constant, so that the loop holds no branch on it
        _fill_run(family, True, own, run, x, ceiling, value)
    else:
        _fill_run(family, False, own, run, x, ceiling, value)


@inline
def _fill_leaves(net: Network, support: Support, params: Parameters, draw: int, row: Floats, value: Floats) -> float:
    """Returns the log of what the leaves were divided by."""
    own, shift = params.leaf[draw], 0.0
    for column in range(len(row)):
        (first, stop), x = column_leaves(net, column), row[column]
        if math.isnan(x):
            value[first:stop] = 1.0
            continue
        bin_, log_height = find_bin(net, column, x)
        ceiling = max(params.ceiling[draw, column], log_height, -1e300)
        shift += ceiling
        for family in PARAMETRIC_CODES:
            run = family_leaves(net, column, family)
            if run[0] < run[1]:
                _fill_family(family, support.discrete[column], own, run, x, ceiling, value)
        first, stop = family_leaves(net, column, CATEGORICAL)
        tabled, height = value[first:stop], to_linear(log_height - ceiling)
        if len(tabled):
            table = params.table[draw, net.table_start[first] + bin_ * len(tabled) :]
            for place in range(len(tabled)):
                tabled[place] = table[place] * height
    return shift


@inline
def _pass_up(net: Network, weights: Floats, first_draw: int, values: Floats) -> None:
    """Walking the edges costs more than the arithmetic on them, so four draws share one walk."""
    last = len(weights) - 1
    wa, wb = weights[first_draw], weights[min(first_draw + 1, last)]
    wc, wd = weights[min(first_draw + 2, last)], weights[min(first_draw + 3, last)]
    va, vb, vc, vd = values[0], values[1], values[2], values[3]
    edge = index(0)
    for node in range(index(len(net.column)), index(len(net.is_sum))):
        stop = index(net.first[node + 1])
        if net.is_sum[node]:
            a = b = c = d = 0.0
            while edge != stop:  # LLVM does not unroll this form, which pays with so few edges
                child = index(net.child[edge])
                a, b = a + wa[edge] * va[child], b + wb[edge] * vb[child]
                c, d = c + wc[edge] * vc[child], d + wd[edge] * vd[child]
                edge = index(edge + 1)
        else:
            a = b = c = d = 1.0
            while edge != stop:
                child = index(net.child[edge])
                a, b, c, d = a * va[child], b * vb[child], c * vc[child], d * vd[child]
                edge = index(edge + 1)
            a, b, c, d = flushed(a), flushed(b), flushed(c), flushed(d)
        va[node], vb[node], vc[node], vd[node] = a, b, c, d


@kernel
def row_log_densities(
    net: Network, support: Support, params: Parameters, row: Floats, values: Floats, out: Floats
) -> bool:
    """One row's log density under each draw, by upward passes over several draws at once, into `out` (draws,).

    Returns False if the linear domain would underflow. `values` (DRAWS_AT_ONCE, nodes) is scratch.
    """
    for first in range(0, len(out), DRAWS_AT_ONCE):
        count = min(DRAWS_AT_ONCE, len(out) - first)
        for lane in range(count):
            out[first + lane] = _fill_leaves(net, support, params, first + lane, row, values[lane])
        values[count:, : len(net.column)] = 0.0
        _pass_up(net, params.weight, first, values)
        for lane in range(count):
            if not TRUSTED < values[lane, -1] < math.inf:
                return False
            out[first + lane] += log(values[lane, -1])
    return True
