"""The top-down collapsed sampler (Algorithm 1) on a tree of clusters. A row's induced tree is its path to one leaf."""

from typing import NamedTuple

import numpy as np

from app.spn.leaves import chow_liu, linked_gaussian
from app.spn.numerics.jit import Floats, Indices, Ints, inline, kernel, wide
from app.spn.numerics.randomness import RandomState, uniform
from app.spn.numerics.special import exp
from app.spn.structure.linked.clusters import Rows, Shape, Tally, depths_of, padded, parents_of, with_descendants


class Leaves(NamedTuple):
    """Conjugate distributions of the weights and leaves: the prior, or with rows added the posterior."""

    stay: Floats  # by cluster: the Dirichlet parameter of its own leaf, or zero if it has none
    enter: Floats  # and of the edge from its parent
    kappa: Floats
    strength: Floats
    mean: Floats
    scale: Floats  # its inverse, while a sweep runs
    counts: Floats
    totals: Floats


class Walk(NamedTuple):
    left: Ints
    parent: Indices
    depth: Ints
    log_determinant: Floats  # by cluster
    constant: Floats
    path: Indices  # by depth: the clusters that a row is in
    pull: Floats
    chances: Floats
    moves: Floats  # proposed and accepted, by depth
    random: RandomState


@kernel
def _add_tally(shape: Shape, tally: Tally, leaves: Leaves) -> None:
    """To the Gaussians' means and scales."""
    for leaf in range(len(tally.rows)):
        linked_gaussian.update(
            shape.blocks, leaves.kappa[leaf], tally.rows[leaf], tally.sums[leaf], tally.squares[leaf],
            leaves.mean[leaf], leaves.scale[leaf],
        )  # fmt: skip


def posterior(shape: Shape, parent: Indices, prior: Leaves, tally: Tally) -> Leaves:
    _add_tally(shape, tally, leaves := prior._replace(mean=prior.mean.copy(), scale=prior.scale.copy()))
    return leaves._replace(
        stay=prior.stay + tally.rows,
        enter=prior.enter + with_descendants(parent, tally.rows),
        kappa=prior.kappa + tally.rows,
        strength=prior.strength + tally.rows,
        counts=prior.counts + tally.counts,
        totals=prior.totals + tally.totals,
    )


@inline
def _change(shape: Shape, rows: Rows, row: int, leaf: int, sign: float, leaves: Leaves, walk: Walk) -> None:
    walk.log_determinant[leaf] += linked_gaussian.change(
        shape.blocks, leaves.kappa[leaf], sign, rows.z[row], leaves.mean[leaf], leaves.scale[leaf], walk.pull
    )
    leaves.kappa[leaf] += sign
    leaves.strength[leaf] += sign
    walk.constant[leaf] = linked_gaussian.log_constant(shape.blocks, leaves.kappa[leaf], leaves.strength[leaf])
    chow_liu.add_row(shape.links, rows.state[row], sign, leaves.counts[leaf], leaves.totals[leaf])
    leaves.stay[leaf] += sign
    while leaf:
        leaves.enter[leaf] += sign
        leaf = walk.parent[leaf]


@inline
def log_predictive(shape: Shape, rows: Rows, row: int, leaf: int, leaves: Leaves, walk: Walk) -> float:
    """Equation 12, for the product of the leaf's parts."""
    numbers = linked_gaussian.log_predictive(
        shape.blocks,
        leaves.kappa[leaf],
        leaves.strength[leaf],
        rows.z[row],
        leaves.mean[leaf],
        leaves.scale[leaf],
        walk.pull,
    )
    labels = chow_liu.log_predictive(shape.links, rows.state[row], leaves.counts[leaf], leaves.totals[leaf])
    return float(walk.constant[leaf] - 0.5 * walk.log_determinant[leaf] + numbers + labels)


@inline
def _propose(cluster: int, leaves: Leaves, walk: Walk) -> int:
    """Equations 9 and 10: down from the cluster, by the weights' predictive."""
    while walk.left[cluster]:
        left = wide(walk.left[cluster])
        rest = uniform(walk.random) * (leaves.stay[cluster] + leaves.enter[left] + leaves.enter[left + 1])
        if rest < leaves.stay[cluster]:
            break
        cluster = left + (rest > leaves.stay[cluster] + leaves.enter[left])
    return cluster


@inline
def _trace(leaf: int, walk: Walk) -> None:
    for depth in range(walk.depth[leaf], -1, -1):
        walk.path[depth], leaf = leaf, walk.parent[leaf]


@kernel
def _begin_sweep(shape: Shape, leaves: Leaves, walk: Walk) -> None:
    for leaf in range(len(walk.left)):
        if leaves.stay[leaf] == 0.0:
            continue
        walk.log_determinant[leaf] = linked_gaussian.invert(shape.blocks, leaves.scale[leaf])
        walk.constant[leaf] = linked_gaussian.log_constant(shape.blocks, leaves.kappa[leaf], leaves.strength[leaf])


def walk_for(shape: Shape, left: Ints, leaves: Leaves, moves: Floats, random: RandomState) -> Walk:
    """Inverts the leaves' scales."""
    parent = parents_of(left)
    pull = padded(1, shape.blocks.first[-1])[0]
    chances = np.empty(shape.links.size.max(initial=0))
    log_determinant, constant = np.empty((2, len(left)))
    walk = Walk(
        left, parent, depths_of(parent), log_determinant, constant, np.empty_like(parent), pull, chances, moves, random
    )
    _begin_sweep(shape, leaves, walk)
    return walk


@kernel
def sweep_rows(shape: Shape, rows: Rows, cluster: Ints, leaves: Leaves, walk: Walk, deepest: int) -> float:
    """Each row gets a proposal from each sum node on its path down to `deepest`, and then new latent cells.

    Returns the sum of the rows' log predictives in warped units, each left out of its leaf.
    """
    found = 0.0
    for row in range(len(cluster)):
        leaf = wide(cluster[row])
        _change(shape, rows, row, leaf, -1.0, leaves, walk)
        current, depth = log_predictive(shape, rows, row, leaf, leaves, walk), 0
        _trace(leaf, walk)
        while depth <= min(deepest, walk.depth[leaf] - (walk.left[leaf] == 0)):
            other = _propose(walk.path[depth], leaves, walk)
            proposed = current if other == leaf else log_predictive(shape, rows, row, other, leaves, walk)
            walk.moves[depth, 0] += 1
            if proposed >= current or uniform(walk.random) < exp(proposed - current):  # equation 13
                leaf, current = other, proposed
                walk.moves[depth, 1] += 1
                _trace(leaf, walk)
            depth += 1
        cell, cluster[row], found = (rows.low[row], rows.high[row], rows.z[row]), leaf, found + current
        linked_gaussian.redraw_latent(
            shape.blocks, leaves.kappa[leaf], leaves.strength[leaf], cell, leaves.mean[leaf], leaves.scale[leaf],
            walk.pull, walk.random,
        )  # fmt: skip
        chow_liu.redraw_missing(
            shape.links,
            rows.gap[row],
            rows.state[row],
            leaves.counts[leaf],
            leaves.totals[leaf],
            walk.chances,
            walk.random,
        )
        _change(shape, rows, row, leaf, 1.0, leaves, walk)
    return found
