"""Sufficient statistics of an assignment matrix, and the leaves' posterior predictives (the paper's appendix)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.spn.cells import Cells
from app.spn.jit import Floats, Ints, index, inline, kernel
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, POISSON, Network
from app.spn.priors import MEAN, RATE, SHAPE, STRENGTH, Prior
from app.spn.special import gamma_half_step, log

Choices = NDArray[np.uint16]
COUNT, AVERAGE, SQUARES = range(3)
CENTRE, SLOPE, POWER, CONSTANT = range(4)


class Assignments(NamedTuple):
    """Each row's induced tree. Choices off it touch no data and integrate out, so they are not kept."""

    edge: Ints  # rows by slots; -1 in a slot that the tree does not use
    leaf: Ints  # rows by columns


class Statistics(NamedTuple):
    edge: Ints  # rows that take each edge of a sum node
    leaf: Floats  # leaves by COUNT, AVERAGE, SQUARES (about the average, so nothing cancels)
    table: Ints  # rows in each bin of each categorical leaf


def empty_statistics(net: Network) -> Statistics:
    return Statistics(
        np.zeros(len(net.child), np.int32), np.zeros((len(net.column), 3)), np.zeros(net.table_size, np.int32)
    )


@kernel
def _follow(net: Network, choices: Choices, assigned: Assignments, nodes: Ints, slots: Ints) -> None:
    for row in range(len(choices)):
        nodes[0], slots[0], size = len(net.is_sum) - 1, 0, 1
        while size:
            size -= 1
            node, slot = nodes[size], slots[size]
            if node < len(net.column):
                assigned.leaf[row, net.column[node]] = node
            elif net.is_sum[node]:
                edge = net.first[node] + choices[row, slot] % (net.first[node + 1] - net.first[node])
                assigned.edge[row, slot] = edge
                nodes[size], slots[size] = net.child[edge], slot + 1
                size += 1
            else:
                for edge in range(net.first[node], net.first[node + 1]):
                    nodes[size], slots[size] = net.child[edge], slot
                    slot += net.width[net.child[edge]]
                    size += 1


def follow_choices(net: Network, choices: Choices) -> Assignments:
    """The trees that take, in each slot, the child of that number (modulo the outdegree)."""
    assigned = Assignments(np.full(choices.shape, -1, np.int32), np.empty((len(choices), net.n_columns), np.int32))
    _follow(net, np.ascontiguousarray(choices), assigned, *np.empty((2, net.n_columns + 1), np.int32))
    return assigned


def choices_of(net: Network, assigned: Assignments) -> Choices:
    place = np.append(np.arange(len(net.child)) - net.first[net.parent], 0).astype(np.uint16)
    choices = np.empty(assigned.edge.shape, np.uint16)
    for start in range(0, len(choices), 2**14):  # in blocks: indexing widens its index to 64 bits
        choices[start : start + 2**14] = place[assigned.edge[start : start + 2**14]]
    return choices


@inline
def tally(net: Network, stats: Statistics, leaf: int, value: float, bin_: int, change: int) -> None:
    """Add a cell to a leaf (change 1) or take it out (-1), by Welford's update."""
    count = stats.leaf[leaf, COUNT] + change
    stats.leaf[leaf, COUNT] = count
    if net.family[leaf] == CATEGORICAL:
        stats.table[net.table_start[leaf] + bin_ * net.table_stride[leaf]] += change
    elif count == 0.0:
        stats.leaf[leaf, AVERAGE] = stats.leaf[leaf, SQUARES] = 0.0
    else:
        if net.family[leaf] == POISSON:
            value = np.floor(value + 0.5)
        before = value - stats.leaf[leaf, AVERAGE]
        stats.leaf[leaf, AVERAGE] += change * before / count
        squares = stats.leaf[leaf, SQUARES] + change * before * (value - stats.leaf[leaf, AVERAGE])
        stats.leaf[leaf, SQUARES] = max(squares, 0.0) if count > 1.0 else 0.0


@kernel
def _count(net: Network, cells: Cells, assigned: Assignments, stats: Statistics) -> None:
    for row in range(len(cells.value)):
        for edge in assigned.edge[row]:
            if edge >= 0:
                stats.edge[edge] += 1
        for column in range(cells.value.shape[1]):
            if not math.isnan(cells.value[row, column]):
                tally(net, stats, assigned.leaf[row, column], cells.value[row, column], cells.bin[row, column], 1)


def count_statistics(net: Network, cells: Cells, assigned: Assignments) -> Statistics:
    stats = empty_statistics(net)
    _count(net, cells, assigned, stats)
    return stats


@inline
def leaf_posterior(family: int, prior: Floats, stats: Floats, leaf: int) -> tuple[float, float, float, float]:
    """MEAN, STRENGTH, SHAPE and RATE after the leaf's cells."""
    mean, strength, shape, rate = prior[leaf, MEAN], prior[leaf, STRENGTH], prior[leaf, SHAPE], prior[leaf, RATE]
    count, average = stats[leaf, COUNT], stats[leaf, AVERAGE]
    if family == GAUSSIAN:
        shift, total = average - mean, strength + count
        rate += 0.5 * (stats[leaf, SQUARES] + shift * shift * (strength * count / total))
        return (average - shift * (strength / total) if count else mean), total, shape + 0.5 * count, rate
    if family == EXPONENTIAL:
        return mean, strength, shape + count, rate + count * max(average - mean, 0.0)
    if family == POISSON:
        return mean, strength, shape + count * max(average, 0.0), rate + count
    return mean, strength + count, shape, rate


@kernel
def _posteriors(family: Ints, prior: Floats, stats: Floats, out: Floats) -> None:
    for leaf in range(len(family)):
        out[0, leaf], out[1, leaf], out[2, leaf], out[3, leaf] = leaf_posterior(family[leaf], prior, stats, leaf)


def posteriors(net: Network, leaf_prior: Floats, stats: Statistics) -> Floats:
    """MEAN, STRENGTH, SHAPE, RATE by leaves."""
    out = np.empty((4, len(net.column)))
    _posteriors(net.family, leaf_prior, stats.leaf, out)
    return out


@inline
def refresh(net: Network, prior: Prior, stats: Statistics, terms: Floats, leaf: int) -> None:
    """Cache the leaf's predictive twice: for a new cell (`terms[leaf, 0]`) and for one of its own, left out (1).

    Student-t and Lomax are then both CONSTANT + POWER log(1 + SLOPE t), with t = (x - CENTRE)^2 or x - CENTRE:
    one logarithm, and a rejected move never has to touch the statistics.
    """
    family = net.family[leaf]
    mean, strength, shape, rate = leaf_posterior(family, prior.leaf, stats.leaf, leaf)
    new, own = terms[leaf, 0], terms[leaf, 1]
    new[CENTRE] = own[CENTRE] = mean
    if family == GAUSSIAN:
        square, series = gamma_half_step(shape)
        new[SLOPE], new[POWER] = strength / (2.0 * rate * (strength + 1.0)), -shape - 0.5
        new[CONSTANT] = 0.5 * log(square * new[SLOPE] * (1 / math.pi)) + series
        if stats.leaf[leaf, COUNT]:
            own[SLOPE], own[POWER] = -strength / (2.0 * rate * (strength - 1.0)), shape - 0.5
            inner = own[POWER] ** 2 * (strength - 1.0) / (2.0 * math.pi * rate * strength * square)
            own[CONSTANT] = 0.5 * log(inner) - series
    elif family == EXPONENTIAL:
        new[SLOPE], new[POWER], new[CONSTANT] = 1.0 / rate, -shape - 1.0, log(shape / rate)
        if stats.leaf[leaf, COUNT]:
            own[SLOPE], own[POWER], own[CONSTANT] = -1.0 / rate, shape - 1.0, log((shape - 1.0) / rate)
    elif family == POISSON:
        new[POWER] = own[POWER] = shape
        new[SLOPE], own[SLOPE] = rate, rate - 1.0
        new[CONSTANT], new[CENTRE] = -math.log1p(1.0 / rate), -math.log1p(rate)
        if stats.leaf[leaf, COUNT]:
            own[CONSTANT], own[CENTRE] = -math.log1p(1.0 / (rate - 1.0)), -math.log(rate)
    else:
        new[SLOPE], own[SLOPE] = strength, strength - 1.0


@kernel
def _refresh_all(net: Network, prior: Prior, stats: Statistics, terms: Floats) -> None:
    for leaf in range(len(net.column)):
        refresh(net, prior, stats, terms, leaf)


def predictive_terms(net: Network, prior: Prior, stats: Statistics) -> Floats:
    buffer = np.zeros(8 * len(net.column) + 8)
    start = -buffer.ctypes.data % 64 // 8  # a leaf's eight terms fill one cache line
    terms = buffer[start : start + 8 * len(net.column)].reshape(-1, 2, 4)
    _refresh_all(net, prior, stats, terms)
    return terms


@inline
def log_predictive(
    net: Network, prior: Prior, stats: Statistics, terms: Floats, leaf: int, value: float, bin_: int, own: int
) -> float:
    """log p(x | the leaf's other cells); `own` is 1 if x is among the leaf's statistics and else 0."""
    family = net.family[leaf]
    if family <= EXPONENTIAL:
        t = value - terms[leaf, own, CENTRE]
        t *= t if family == GAUSSIAN else 1.0
        inner = max(1.0 + terms[leaf, own, SLOPE] * t, 1e-16)
        return float(terms[leaf, own, CONSTANT] + terms[leaf, own, POWER] * log(inner))
    if family == CATEGORICAL:
        entry = index(net.table_start[leaf] + bin_ * net.table_stride[leaf])
        cut = index(net.first_cut[index(net.column[leaf])] + bin_)
        total = terms[leaf, own, SLOPE] * (net.cuts[cut + 1] - net.cuts[cut])
        return log((stats.table[entry] - own + prior.table[entry]) / total)
    # Negative binomial. CONSTANT and CENTRE hold the logs of its two probabilities.
    count = np.floor(value + 0.5)
    shape = max(terms[leaf, own, POWER] - own * count, prior.leaf[leaf, SHAPE])
    if count <= 24.0 and shape < 1e11:
        rising, factorial = 1.0, 1.0
        for step in range(int(count)):
            rising *= shape + step
            factorial *= step + 1.0
        ways = math.log(rising / factorial)
    else:
        ways = math.lgamma(shape + count) - math.lgamma(shape) - math.lgamma(count + 1.0)
    return float(ways + shape * terms[leaf, own, CONSTANT] + count * terms[leaf, own, CENTRE])


@kernel
def left_out_log_likelihood(
    net: Network, prior: Prior, stats: Statistics, terms: Floats, cells: Cells, assigned: Assignments
) -> float:
    """The sum over rows of log p(row | its leaves' other cells)."""
    total = 0.0
    for row in range(len(cells.value)):
        for column in range(cells.value.shape[1]):
            value = cells.value[row, column]
            if not math.isnan(value):
                leaf = assigned.leaf[row, column]
                total += log_predictive(net, prior, stats, terms, leaf, value, cells.bin[row, column], 1)
    return total
