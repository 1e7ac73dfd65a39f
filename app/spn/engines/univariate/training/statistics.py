"""Sufficient statistics of an assignment matrix, and the leaves' posteriors and predictives that follow."""

import math

import numpy as np

from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.training.assignments import Assignments
from app.spn.engines.univariate.training.cells import TrainingCells
from app.spn.leaves.dispatch import (
    leaf_posterior,
    log_predictive,
    refresh,
    tally,
)
from app.spn.leaves.records import (
    MEAN,
    PRIOR_FIELDS,
    RATE,
    SHAPE,
    STATISTIC_FIELDS,
    STRENGTH,
    TERM_FIELDS,
    Prior,
    Statistics,
)
from app.spn.numerics.jit import Floats, Ints, kernel


def empty_statistics(net: Network) -> Statistics:
    return Statistics(
        np.zeros(len(net.child), np.int32),
        np.zeros((len(net.column), len(STATISTIC_FIELDS))),
        np.zeros(net.table_size, np.int32),
    )


@kernel
def _count(net: Network, cells: TrainingCells, assigned: Assignments, stats: Statistics) -> None:
    """Adds each row's edges, and its observed cells (rows, columns) under their leaves, to the statistics."""
    for row in range(len(cells.value)):
        for edge in assigned.edge[row]:
            if edge >= 0:
                stats.edge[edge] += 1
        for column in range(cells.value.shape[1]):
            if not math.isnan(cells.value[row, column]):
                tally(net, stats, assigned.leaf[row, column], cells.value[row, column], cells.bin[row, column], 1)


def count_statistics(net: Network, cells: TrainingCells, assigned: Assignments) -> Statistics:
    stats = empty_statistics(net)
    _count(net, cells, assigned, stats)
    return stats


@kernel
def _posteriors(family: Ints, prior: Floats, stats: Floats, out: Floats) -> None:
    """Each leaf's conjugate posterior, into `out` (parameters, leaves), from `prior` (leaves, parameters)."""
    for leaf in range(len(family)):
        after = leaf_posterior(family[leaf], prior, stats, leaf)
        out[MEAN, leaf], out[STRENGTH, leaf], out[SHAPE, leaf], out[RATE, leaf] = after


def posteriors(net: Network, leaf_prior: Floats, stats: Statistics) -> Floats:
    """MEAN, STRENGTH, SHAPE, RATE by leaves."""
    out = np.empty((len(PRIOR_FIELDS), len(net.column)))
    _posteriors(net.family, leaf_prior, stats.leaf, out)
    return out


@kernel
def _refresh_all(net: Network, prior: Prior, stats: Statistics, terms: Floats) -> None:
    """Recomputes the cached `terms` (leaves, 2, fields) of every leaf's posterior predictive."""
    for leaf in range(len(net.column)):
        refresh(net, prior, stats, terms, leaf)


def predictive_terms(net: Network, prior: Prior, stats: Statistics) -> Floats:
    buffer = np.zeros(8 * len(net.column) + 8)
    start = -buffer.ctypes.data % 64 // 8  # a leaf's eight terms fill one cache line
    terms = buffer[start : start + 8 * len(net.column)].reshape(-1, 2, len(TERM_FIELDS))
    _refresh_all(net, prior, stats, terms)
    return terms


@kernel
def left_out_log_likelihood(
    net: Network, prior: Prior, stats: Statistics, terms: Floats, cells: TrainingCells, assigned: Assignments
) -> float:
    """The sum over rows of the log of equation 11: p(row | its leaves' other cells)."""
    total = 0.0
    for row in range(len(cells.value)):
        for column in range(cells.value.shape[1]):
            value = cells.value[row, column]
            if not math.isnan(value):
                leaf = assigned.leaf[row, column]
                total += log_predictive(net, prior, stats, terms, leaf, value, cells.bin[row, column], 1)
    return total
