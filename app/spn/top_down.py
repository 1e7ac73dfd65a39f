"""The paper's Algorithm 1: collapsed Metropolis-Hastings over each row's induced tree, in O(D) a move."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.cells import Cells
from app.spn.jit import Floats, index, inline, kernel, wide
from app.spn.network import Network
from app.spn.priors import Prior
from app.spn.special import RandomState, exp, uniform
from app.spn.statistics import Assignments, Statistics, log_predictive, refresh, tally
from app.spn.walk import Unsigned, Walk

PROPOSED, ACCEPTED = range(2)


class Scratch(NamedTuple):
    """One row's working state. The row stays in its old leaves' statistics until all its moves are made."""

    sum: Unsigned  # the sum nodes that a proposal meets, with their slots and the edges it takes there
    slot: Unsigned
    edge: Unsigned
    proposed_leaf: Unsigned
    proposed_log: Floats
    leaf: Unsigned  # by column: where the row is now
    log: Floats  # by column: the predictive there


def scratch_for(net: Network) -> Scratch:
    node, slot, edge = np.zeros((3, net.width[-1] + 1), np.uint32)
    proposed_leaf, leaf = np.zeros((2, net.n_columns), np.uint32)
    return Scratch(node, slot, edge, proposed_leaf, np.zeros(net.n_columns), leaf, np.zeros(net.n_columns))


@inline
def _choose_edge(walk: Walk, prior: Prior, stats: Statistics, node: int, u: float) -> int:
    """The network factor: edge c with probability (n[s, c] + alpha) / (n[s] + C alpha)."""
    chosen = wide(walk.first[index(node)])
    last = wide(walk.first[index(node + 1)]) - 1
    if last - chosen <= 3:  # without a loop or a branch on the random number, both of which are mispredicted
        sums = (0.0, 0.0, 0.0, 0.0)
        for step in range(4):
            edge = index(min(chosen + step, last))
            sums = (
                sums[1],
                sums[2],
                sums[3],
                sums[3] + (stats.edge[edge] + prior.alpha[edge]) * (chosen + step <= last),
            )
        u *= sums[3]
        return int(min(chosen + (u >= sums[0]) + (u >= sums[1]) + (u >= sums[2]), last))
    total = 0.0
    for other in range(chosen, last + 1):
        total += stats.edge[index(other)] + prior.alpha[index(other)]
    rest = u * total - stats.edge[index(chosen)] - prior.alpha[index(chosen)]
    while rest >= 0.0 and chosen < last:
        chosen += 1
        rest -= stats.edge[index(chosen)] + prior.alpha[index(chosen)]
    return int(chosen)


@inline
def _propose(
    walk: Walk, prior: Prior, stats: Statistics, work: Scratch, edge: int, slot: int, random: RandomState
) -> tuple[int, int]:
    """Walk down from `edge`, whose subtree starts at `slot`, and return the numbers of sums and leaves met."""
    done = n_sums = n_leaves = 0
    while True:
        at, stop = walk.first_leaf[index(edge)], walk.first_leaf[index(edge + 1)]
        while at != stop:
            work.proposed_leaf[index(n_leaves)] = walk.leaf[at]
            at, n_leaves = index(at + 1), n_leaves + 1
        at, stop = walk.first_sum[index(edge)], walk.first_sum[index(edge + 1)]
        while at != stop:
            work.sum[index(n_sums)], work.slot[index(n_sums)] = walk.sum[at], slot + walk.slot[at]
            at, n_sums = index(at + 1), n_sums + 1
        if done == n_sums:
            return n_sums, n_leaves
        edge = _choose_edge(walk, prior, stats, work.sum[index(done)], uniform(random))
        work.edge[index(done)], slot = edge, work.slot[index(done)] + 1
        done += 1


@inline
def accepts(log_ratio: float, u: float) -> bool:
    """Metropolis-Hastings on the paper's acceptance ratio A(b -> c), in which the network factors have cancelled."""
    return u < exp(log_ratio)


@kernel
def sweep_rows(
    net: Network,
    walk: Walk,
    prior: Prior,
    stats: Statistics,
    terms: Floats,
    cells: Cells,
    assigned: Assignments,
    work: Scratch,
    random: RandomState,
    rows: tuple[int, int],
    every_node: bool,
    moves: Floats,
    log_likelihood: float,
) -> float:
    """Move each of `rows` at the root, or at every sum node of its tree. Adds to `moves` and `log_likelihood`."""
    n_columns, n_slots = cells.value.shape[1], assigned.edge.shape[1]
    for row in range(rows[0], rows[1]):
        tree, values, bins, home = assigned.edge[row], cells.value[row], cells.bin[row], assigned.leaf[row]
        for edge in tree:
            if edge >= 0:
                stats.edge[edge] -= 1
        for column in range(n_columns):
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
                edge, below = _choose_edge(walk, prior, stats, top, uniform(random)), slot + 1
                if edge == tree[slot]:  # what lies below gets its own moves next
                    continue
            n_sums, n_leaves = _propose(walk, prior, stats, work, edge, below, random)
            log_ratio = 0.0
            for place in range(n_leaves):
                leaf = work.proposed_leaf[place]
                column = walk.column[leaf]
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
                    tree[work.slot[place]] = work.edge[place]
                for place in range(n_leaves):
                    column = walk.column[work.proposed_leaf[place]]
                    work.leaf[column], work.log[column] = work.proposed_leaf[place], work.proposed_log[place]

        for edge in tree:
            if edge >= 0:
                stats.edge[edge] += 1
        for column in range(n_columns):
            log_likelihood += work.log[column]
            if moved and work.leaf[column] != home[column]:
                if not math.isnan(values[column]):
                    for leaf, change in ((index(home[column]), -1), (work.leaf[column], 1)):
                        tally(net, stats, leaf, values[column], bins[column], change)
                        refresh(net, prior, stats, terms, leaf)
                home[column] = work.leaf[column]
    return log_likelihood
