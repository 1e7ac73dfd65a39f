"""The paper's Algorithm 1: collapsed Metropolis-Hastings over each row's induced tree, in O(D) a move."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.training.assignments import Assignments, is_idle
from app.spn.engines.univariate.training.cells import TrainingCells
from app.spn.engines.univariate.training.methods.interface import Position, rows_of_walks
from app.spn.engines.univariate.training.methods.recounting import is_rebuild_due, move_hyperparameters, recount
from app.spn.engines.univariate.training.methods.walk import LEAVES, SUMS, Unsigned, Walk, walk_for
from app.spn.engines.univariate.training.statistics import predictive_terms
from app.spn.leaves.dispatch import log_predictive, refresh, tally
from app.spn.leaves.records import Prior, Statistics
from app.spn.numerics.jit import Floats, index, inline, kernel, prefetch, wide
from app.spn.numerics.randomness import RandomState, uniform
from app.spn.numerics.special import exp

PROPOSED, ACCEPTED = range(2)
_AHEAD = 12  # leaves that are fetched before they are needed


class Scratch(NamedTuple):
    """One row's working state. The row stays in its old leaves' statistics until all its moves are made."""

    sum: Unsigned  # the sum nodes that a proposal meets, with their slots and the edges it takes there
    slot: Unsigned
    edge: Unsigned
    proposed_leaf: Unsigned  # like `sum`, as entries of the `Walk`
    proposed_log: Floats
    leaf: Unsigned  # by column: where the row is now
    log: Floats  # by column: the predictive there


def scratch_for(net: Network) -> Scratch:
    node, slot, edge = np.zeros((3, net.width[-1] + 1), np.uint32)
    proposed_leaf, leaf = np.zeros((2, net.n_columns), np.uint32)
    return Scratch(node, slot, edge, proposed_leaf, np.zeros(net.n_columns), leaf, np.zeros(net.n_columns))


@inline
def _choose_edge(prior: Prior, stats: Statistics, first: int, last: int, u: float) -> int:
    """Equations 9 and 10, the network factor: edge c with probability (n[s, c] + alpha) / (n[s] + C alpha)."""
    chosen, last = wide(first), wide(last)
    one = stats.edge[index(chosen)] + prior.alpha[index(chosen)]
    final = stats.edge[index(last)] + prior.alpha[index(last)]
    # Up to four children go without a loop or a branch on the random number, both of which are mispredicted.
    if last - chosen == 1:
        return int(chosen + (u * (one + final) >= one))
    if 2 <= last - chosen <= 3:
        two = one + (stats.edge[index(chosen + 1)] + prior.alpha[index(chosen + 1)])
        three = two + (stats.edge[index(chosen + 2)] + prior.alpha[index(chosen + 2)])
        u *= three + final * (last - chosen - 2)
        return int(min(chosen + (u >= one) + (u >= two) + (u >= three), last))
    total = 0.0
    for other in range(chosen, last + 1):
        total += stats.edge[index(other)] + prior.alpha[index(other)]
    rest = u * total - one
    while rest >= 0.0 and chosen < last:
        chosen += 1
        rest -= stats.edge[index(chosen)] + prior.alpha[index(chosen)]
    return chosen


@inline
def _fetch_ahead(walk: Walk, prior: Prior, stats: Statistics, work: Scratch, done: int, n_sums: int) -> None:
    """In a large network every step would miss the cache, so ask early for what the sums in the queue will need."""
    for ahead in range(max(n_sums - 2, done), n_sums):
        edge = walk.first_edge[work.sum[ahead]]
        prefetch(stats.edge, edge)
        prefetch(prior.alpha, edge)
        prefetch(walk.start[SUMS], edge)
        prefetch(walk.start[LEAVES], edge)
    if done + 3 < n_sums:
        edge = walk.first_edge[work.sum[done + 3]]
        prefetch(walk.leaf, walk.start[LEAVES, edge])
        prefetch(walk.column, walk.start[LEAVES, edge])
        for below in (walk.first_edge, walk.last_edge, walk.slot):
            prefetch(below, walk.start[SUMS, edge])


@inline
def _propose(
    walk: Walk, prior: Prior, stats: Statistics, work: Scratch, edge: int, slot: int, random: RandomState
) -> tuple[int, int]:
    """Algorithm 1, "generate candidate": walk down from `edge`, whose subtree starts at `slot`.

    Returns the numbers of sums and leaves met.
    """
    done = n_sums = n_leaves = 0
    while True:
        at, stop = walk.start[LEAVES, index(edge)], walk.start[LEAVES, index(edge + 1)]
        while at != stop:  # LLVM does not unroll this form, which pays with so few entries
            work.proposed_leaf[index(n_leaves)] = at
            at, n_leaves = index(at + 1), n_leaves + 1
        at, stop = walk.start[SUMS, index(edge)], walk.start[SUMS, index(edge + 1)]
        while at != stop:
            work.sum[index(n_sums)], work.slot[index(n_sums)] = at, slot + walk.slot[at]
            at, n_sums = index(at + 1), n_sums + 1
        if done == n_sums:
            return n_sums, n_leaves
        if walk.is_large:
            _fetch_ahead(walk, prior, stats, work, done, n_sums)
        at = work.sum[index(done)]
        edge = _choose_edge(prior, stats, walk.first_edge[at], walk.last_edge[at], uniform(random))
        work.edge[index(done)], slot = edge, work.slot[index(done)] + 1
        done += 1


@inline
def _fetch_leaf(net: Network, terms: Floats, leaf: int) -> None:
    prefetch(terms, 8 * wide(leaf))
    prefetch(net.family, leaf)


@inline
def _fetch_both(prior: Prior, stats: Statistics, old: int, new: int) -> None:
    for leaf in (wide(old), wide(new)):
        prefetch(stats.leaf, stats.leaf.shape[1] * leaf)
        prefetch(prior.leaf, prior.leaf.shape[1] * leaf)


@inline
def accepts(log_ratio: float, u: float) -> bool:
    """Metropolis-Hastings on equation 13, the ratio A(b -> c), in which the network factors have cancelled."""
    return u < exp(log_ratio)


@kernel
def sweep_rows(
    net: Network,
    walk: Walk,
    prior: Prior,
    stats: Statistics,
    terms: Floats,
    cells: TrainingCells,
    assigned: Assignments,
    work: Scratch,
    random: RandomState,
    rows: tuple[int, int],
    every_node: bool,
    moves: Floats,
    log_likelihood: float,
) -> float:
    """Algorithm 1's inner loop: a collapsed Metropolis-Hastings move of each row's induced tree, proposed top down.

    The rows [rows[0], rows[1]) of `assigned` move at the root, or at every sum node of their trees. Adds to `moves`
    (depths, 2), the proposed and accepted, and returns `log_likelihood` with theirs added.
    """
    n_columns, n_slots = cells.value.shape[1], assigned.edge.shape[1]
    for row in range(rows[0], rows[1]):
        tree, values, bins, home = assigned.edge[row], cells.value[row], cells.bin[row], assigned.leaf[row]
        coming = min(row + 1, rows[1] - 1)
        for edge in tree:
            if edge >= 0:
                stats.edge[edge] -= 1
        for column in range(n_columns):
            if walk.is_large:  # a few at a time: fetched in one burst, they still missed the cache
                _fetch_leaf(net, terms, assigned.leaf[coming, column])
                for slot in range(column, n_slots, n_columns):
                    prefetch(stats.edge, assigned.edge[coming, slot])
            work.leaf[column], work.log[column] = home[column], 0.0
            if not math.isnan(values[column]):
                leaf = index(home[column])
                work.log[column] = log_predictive(net, prior, stats, terms, leaf, values[column], bins[column], 1)

        moved = False
        for slot in range(n_slots if every_node else 1):
            top, edge, below = index(len(net.is_sum) - 1), len(net.child), 0
            if every_node:
                if tree[slot] < 0:
                    continue
                top = index(net.parent[tree[slot]])
                edge, below = (
                    _choose_edge(prior, stats, net.first[top], net.first[top + 1] - 1, uniform(random)),
                    slot + 1,
                )
                if edge == tree[slot]:  # what lies below gets its own moves next
                    continue
            n_sums, n_leaves = _propose(walk, prior, stats, work, edge, below, random)
            for place in range(min(n_leaves, _AHEAD) if walk.is_large else 0):
                _fetch_leaf(net, terms, walk.leaf[work.proposed_leaf[place]])
            log_ratio = 0.0
            for place in range(n_leaves):
                leaf, column = walk.leaf[work.proposed_leaf[place]], walk.column[work.proposed_leaf[place]]
                if walk.is_large and place + _AHEAD < n_leaves:
                    _fetch_leaf(net, terms, walk.leaf[work.proposed_leaf[place + _AHEAD]])
                proposed = work.log[column]
                if leaf != work.leaf[column] and not math.isnan(values[column]):
                    own = 1 if leaf == home[column] else 0
                    proposed = log_predictive(net, prior, stats, terms, leaf, values[column], bins[column], own)
                work.proposed_log[place] = proposed
                log_ratio += proposed - work.log[column]
            moves[walk.depth[top], PROPOSED] += 1
            if accepts(log_ratio, uniform(random)):
                moves[walk.depth[top], ACCEPTED] += 1
                moved = True
                for stale in range(slot, slot + net.width[top]):
                    tree[index(stale)] = -1
                if every_node:
                    tree[slot] = edge
                for place in range(n_sums):
                    if not (len(walk.lone) and is_idle(walk.lone, work.edge[place], values)):
                        tree[work.slot[place]] = work.edge[place]
                for place in range(n_leaves):
                    leaf, column = walk.leaf[work.proposed_leaf[place]], walk.column[work.proposed_leaf[place]]
                    work.leaf[column], work.log[column] = leaf, work.proposed_log[place]

        for edge in tree:
            if edge >= 0:
                stats.edge[edge] += 1
        for column in range(min(n_columns, _AHEAD // 4) if moved and walk.is_large else 0):
            _fetch_both(prior, stats, home[column], work.leaf[column])
        for column in range(n_columns):
            log_likelihood += work.log[column]
            if moved and walk.is_large and column + _AHEAD // 4 < n_columns:
                _fetch_both(prior, stats, home[column + _AHEAD // 4], work.leaf[column + _AHEAD // 4])
            if moved and work.leaf[column] != home[column]:
                if not math.isnan(values[column]):
                    for leaf, change in ((index(home[column]), -1), (work.leaf[column], 1)):
                        tally(net, stats, leaf, values[column], bins[column], change)
                        refresh(net, prior, stats, terms, leaf)
                home[column] = work.leaf[column]
    return log_likelihood


class TopDown:
    is_sampler = True

    def __init__(self, position: Position, sweep: int) -> None:
        self._at, self._walk, self._scratch = position, walk_for(position.net, position.lone), scratch_for(position.net)
        self._terms = predictive_terms(position.net, position.prior, position.stats)

    def advance(self, start: int, log_likelihood: float) -> tuple[int, float]:
        at = self._at
        stop = min(len(at.cells.value), start + rows_of_walks(at.net))
        return stop, sweep_rows(
            at.net, self._walk, at.prior, at.stats, self._terms, at.cells, at.assigned, self._scratch,
            at.random, (start, stop), at.data.spec.training.moves == "all", at.moves, log_likelihood,
        )  # fmt: skip

    def end_sweep(self, sweep: int) -> None:
        if is_rebuild_due(sweep):
            recount(at := self._at)
            move_hyperparameters(at, sweep)
            self._terms = predictive_terms(at.net, at.prior, at.stats)

    def log_likelihood(self, gathered: float) -> float:
        return gathered

    def interrupt(self) -> None:
        recount(self._at)
