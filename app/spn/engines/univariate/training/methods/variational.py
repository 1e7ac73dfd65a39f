"""Collapsed variational Bayes (Zhao, Adel, Gordon and Amos, 2016), the paper's second comparator.

The assignments are summed out, and the weights and leaf parameters get a conjugate q: the prior plus expected counts.
The bound is the log-likelihood at the parameters exp E[log], less KL(q, prior). Its gradient is Fisher's matrix
times (prior + counts - q), so taking each sweep's counts as the next q is a natural-gradient step, and never lowers it.
"""

import math

import numpy as np
from scipy.special import digamma, gammaln

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.univariate.draws import Draws, prepare
from app.spn.engines.univariate.inference.leaf_values import Block
from app.spn.engines.univariate.inference.passes import pass_down, pass_up, total_shift
from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.training.assignments import Assignments
from app.spn.engines.univariate.training.cells import TrainingCells
from app.spn.engines.univariate.training.drawing import LEAST_PROBABILITY
from app.spn.engines.univariate.training.methods.interface import Position, rows_of_passes
from app.spn.engines.univariate.training.methods.spread_rows import SpreadRows
from app.spn.engines.univariate.training.statistics import posteriors
from app.spn.leaves.dispatch import CATEGORICAL, PARAMETRIC, observed
from app.spn.leaves.records import AVERAGE, COUNT, LOCATION, LOG_SCALE, SQUARES, Parameters, Prior, Statistics
from app.spn.numerics.jit import Floats, Ints, inline, kernel, wide
from app.spn.numerics.special import exp, log


@inline
def _share(block: Block, slope: float, value: float, row: int, linear: bool) -> float:
    """Of a row, from the root's derivative by a node and that node's value. `block.ceiling` undoes the root."""
    return float(slope * value * block.ceiling[row] if linear else exp(slope + value - block.ceiling[row]))


@inline
def _count_edges(net: Network, weight: Floats, block: Block, slope: Floats, linear: bool, counts: Floats) -> None:
    for edge in range(len(net.child)):
        if net.is_sum[net.parent[edge]]:
            above, below, total = slope[net.parent[edge]], block.value[net.child[edge]], 0.0
            for row in range(len(below)):
                total += _share(block, above[row], below[row], row, linear)
            counts[edge] += weight[edge] * total


@inline
def _count_cells(
    net: Network,
    centres: Floats,
    cells: TrainingCells,
    start: int,
    block: Block,
    slope: Floats,
    linear: bool,
    sums: Statistics,
) -> None:
    """A leaf's sums are of the zeroth, first and second powers of its cells' distances from its centre."""
    for leaf in range(len(net.column)):
        column, family, count, first, second = net.column[leaf], net.family[leaf], 0.0, 0.0, 0.0
        for row in range(len(block.x)):
            value = cells.value[start + row, column]
            if math.isnan(value):
                continue
            share = _share(block, slope[leaf, row], block.value[leaf, row], row, linear)
            count += share
            if family == CATEGORICAL:
                sums.table[net.table_start[leaf] + cells.bin[start + row, column] * net.table_stride[leaf]] += share
            else:
                distance = observed(family, value) - centres[leaf]
                first, second = first + share * distance, second + share * distance * distance
        sums.leaf[leaf, COUNT] += count
        sums.leaf[leaf, AVERAGE] += first
        sums.leaf[leaf, SQUARES] += second


@kernel
def _count_block(
    net: Network,
    support: Support,
    params: Parameters,
    evidence: Evidence,
    cells: TrainingCells,
    start: int,
    block: Block,
    slope: Floats,
    rest: Floats,
    sums: Statistics,
    log_likelihood: float,
) -> float:
    """The E step for a block of rows: expected counts of edges and leaves, from one pass up and one down.

    Adds them to `sums`, and returns `log_likelihood` with the rows' added. `slope` (nodes, rows) and `rest` are
    scratch.
    """
    linear = pass_up(net, support, params, wide(0), evidence, start, block, len(block.x) > 0)
    pass_down(net, params.weight[0], block.value, linear, slope, rest)
    for row, root in enumerate(block.value[-1]):
        log_likelihood += log(root) + total_shift(block, row) if linear else root
        block.ceiling[row] = 1.0 / root if linear else root
    _count_edges(net, params.weight[0], block, slope, linear, sums.edge)
    _count_cells(net, params.leaf[0, LOCATION], cells, start, block, slope, linear, sums)
    return log_likelihood


def _dirichlets(prior: Floats, counts: Floats, nodes: Ints) -> tuple[Floats, float]:
    """exp E[log p] under q, and KL(q, prior), for Dirichlet distributions whose entries are grouped by `nodes`."""
    _, owner = np.unique(nodes, return_inverse=True)
    after = prior + counts
    before_total, after_total = np.bincount(owner, prior), np.bincount(owner, after)
    logs = digamma(after) - digamma(after_total)[owner]
    entries = gammaln(prior) - gammaln(after) + counts * logs
    total = entries.sum() + (gammaln(after_total) - gammaln(before_total)).sum()
    return np.maximum(np.exp(logs), LEAST_PROBABILITY), float(total)


def expected_parameters(net: Network, support: Support, prior: Prior, stats: Statistics) -> tuple[Parameters, float]:
    """The network at which the bound is taken, whose weights and leaves add up to less than one; and KL(q, prior)."""
    weight, chosen = np.ones(len(net.child)), net.is_sum[net.parent]
    weight[chosen], of_weights = _dirichlets(prior.alpha[chosen], stats.edge[chosen], net.parent[chosen])
    table, of_tables = _dirichlets(prior.table, stats.table, net.table_owners())
    after, divergence = posteriors(net, prior.leaf, stats), of_weights + of_tables
    location, sharpness, log_scale = np.ones((3, len(net.column)))
    for family in PARAMETRIC:
        own = net.family == family.code
        location[own], sharpness[own], log_scale[own] = family.expected(after[:, own])
        divergence += family.divergence(prior.leaf[own].T, after[:, own]).sum()
    params = prepare(net, support, Draws(weight[None], location[None], sharpness[None], table[None]))
    params.leaf[0, LOG_SCALE] += log_scale
    return params, divergence


def _zeros_like(stats: Statistics) -> Statistics:
    return Statistics(*(np.zeros(array.shape) for array in stats))


class Variational:
    """The position's statistics are q's counts, and its `pending` the sums of the sweep under way."""

    is_sampler = False

    def __init__(self, position: Position, sweep: int) -> None:
        self._at, self._rows = position, SpreadRows(position.net, position.cells)
        position.stats = Statistics(*(array.astype(float) for array in position.stats))
        position.assigned = Assignments(*(array[:0].copy() for array in position.assigned))  # they only gave the start
        self._sums = position.pending = position.pending or _zeros_like(position.stats)
        self._adopt()

    def advance(self, start: int, log_likelihood: float) -> tuple[int, float]:
        at, rows = self._at, self._rows
        stop, slope = min(len(at.cells.value), start + rows_of_passes(at.net)), np.empty((0, 0))
        for first, block in rows.blocks(start, stop):
            if slope.shape != block.value.shape:
                slope, rest = np.empty_like(block.value), np.empty_like(block.shift)
            log_likelihood = _count_block(
                at.net, rows.support, self._params, rows.evidence, at.cells, first,
                block, slope, rest, self._sums, log_likelihood,
            )  # fmt: skip
        return stop, log_likelihood

    def end_sweep(self, sweep: int) -> None:
        count, first, second = self._sums.leaf.T
        shift = first / np.maximum(count, 1e-300)
        leaf = np.column_stack([count, self._params.leaf[0, LOCATION] + shift, (second - first * shift).clip(0)])
        self._at.stats, self._spent = self._sums._replace(leaf=leaf), self._divergence
        self.interrupt()
        self._adopt()

    def log_likelihood(self, gathered: float) -> float:
        """The bound, at the q that the sweep used."""
        return gathered - self._spent

    def interrupt(self) -> None:
        self._sums = self._at.pending = _zeros_like(self._sums)

    def _adopt(self) -> None:
        at = self._at
        self._params, self._divergence = expected_parameters(at.net, self._rows.support, at.prior, at.stats)
