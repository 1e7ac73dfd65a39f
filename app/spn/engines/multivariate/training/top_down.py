"""The top-down collapsed sampler (Algorithm 1) on a tree of clusters. A row's induced tree is its path to one leaf."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.leaves import chow_liu, gaussian
from app.spn.engines.multivariate.structure.clusters import (
    LatentRows,
    LeafLayout,
    SufficientStatistics,
    depths_of,
    padded,
    parents_of,
    with_descendants,
)
from app.spn.engines.multivariate.structure.imputation import redraw_missing_labels
from app.spn.numerics.jit import Floats, Indices, Ints, inline, kernel, wide
from app.spn.numerics.randomness import RandomState, uniform
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import exp


@by_reference
class ConjugateParameters(NamedTuple):
    """Conjugate distributions of the weights and leaves: the prior, or with rows added the posterior."""

    stay: Floats  # by cluster: the Dirichlet parameter of its own leaf, or zero if it has none
    enter: Floats  # and of the edge from its parent
    kappa: Floats
    strength: Floats
    mean: Floats
    scale: Floats  # its inverse, while a sweep runs
    counts: Floats
    totals: Floats


@by_reference
class SweepWorkspace(NamedTuple):
    left: Ints
    parent: Indices
    depth: Ints
    log_determinant: Floats  # by cluster
    constant: Floats
    path: Indices  # by depth: the clusters that a row is in
    gradient: Floats
    chances: Floats
    moves: Floats  # proposed and accepted, by depth
    random: RandomState


@kernel
def _add_statistics(layout: LeafLayout, statistics: SufficientStatistics, leaves: ConjugateParameters) -> None:
    """Conjugate normal-inverse-Wishart update of each cluster's mean and scale, in place.

    `leaves.mean` is (clusters, padded coordinates) and `leaves.scale` (clusters, padded matrices), like the statistics.
    """
    for leaf in range(len(statistics.rows)):
        gaussian.update(
            layout.blocks, leaves.kappa[leaf], statistics.rows[leaf], statistics.sums[leaf], statistics.squares[leaf],
            leaves.mean[leaf], leaves.scale[leaf],
        )  # fmt: skip


def posterior(
    layout: LeafLayout, parent: Indices, prior: ConjugateParameters, statistics: SufficientStatistics
) -> ConjugateParameters:
    """The conjugate posterior of all weights and leaves, given the rows' sufficient statistics."""
    _add_statistics(layout, statistics, leaves := prior._replace(mean=prior.mean.copy(), scale=prior.scale.copy()))
    return leaves._replace(
        stay=prior.stay + statistics.rows,
        enter=prior.enter + with_descendants(parent, statistics.rows),
        kappa=prior.kappa + statistics.rows,
        strength=prior.strength + statistics.rows,
        counts=prior.counts + statistics.counts,
        totals=prior.totals + statistics.totals,
    )


@inline
def _change(
    layout: LeafLayout,
    rows: LatentRows,
    row: int,
    leaf: int,
    sign: float,
    leaves: ConjugateParameters,
    work: SweepWorkspace,
) -> None:
    """Adds the row to the leaf's posterior (sign 1) or takes it out (-1), with the counts of the edges above."""
    work.log_determinant[leaf] += gaussian.rank_one_update(
        layout.blocks, leaves.kappa[leaf], sign, rows.z[row], leaves.mean[leaf], leaves.scale[leaf], work.gradient
    )
    leaves.kappa[leaf] += sign
    leaves.strength[leaf] += sign
    work.constant[leaf] = gaussian.log_constant(layout.blocks, leaves.kappa[leaf], leaves.strength[leaf])
    chow_liu.add_row(layout.links, rows.state[row], sign, leaves.counts[leaf], leaves.totals[leaf])
    leaves.stay[leaf] += sign
    while leaf:
        leaves.enter[leaf] += sign
        leaf = work.parent[leaf]


@inline
def log_predictive(
    layout: LeafLayout, rows: LatentRows, row: int, leaf: int, leaves: ConjugateParameters, work: SweepWorkspace
) -> float:
    """The row's log posterior predictive density under the leaf (equation 12)."""
    numbers = gaussian.log_predictive(
        layout.blocks,
        leaves.kappa[leaf],
        leaves.strength[leaf],
        rows.z[row],
        leaves.mean[leaf],
        leaves.scale[leaf],
        work.gradient,
    )
    labels = chow_liu.log_predictive(layout.links, rows.state[row], leaves.counts[leaf], leaves.totals[leaf])
    return float(work.constant[leaf] - 0.5 * work.log_determinant[leaf] + numbers + labels)


@inline
def _propose(cluster: int, leaves: ConjugateParameters, work: SweepWorkspace) -> int:
    """A leaf drawn by ancestral sampling from the cluster down, by the weights' predictive (equations 9 and 10)."""
    while work.left[cluster]:
        left = wide(work.left[cluster])
        rest = uniform(work.random) * (leaves.stay[cluster] + leaves.enter[left] + leaves.enter[left + 1])
        if rest < leaves.stay[cluster]:
            break
        cluster = left + (rest > leaves.stay[cluster] + leaves.enter[left])
    return cluster


@inline
def _trace(leaf: int, work: SweepWorkspace) -> None:
    """Writes the clusters from the root to the leaf into `work.path`."""
    for depth in range(work.depth[leaf], -1, -1):
        work.path[depth], leaf = leaf, work.parent[leaf]


@kernel
def _begin_sweep(layout: LeafLayout, leaves: ConjugateParameters, work: SweepWorkspace) -> None:
    """Inverts each leaf's scale matrix in place, and caches its Student-t normaliser in `work` (clusters,)."""
    for leaf in range(len(work.left)):
        if leaves.stay[leaf] == 0.0:
            continue
        work.log_determinant[leaf] = gaussian.invert(layout.blocks, leaves.scale[leaf])
        work.constant[leaf] = gaussian.log_constant(layout.blocks, leaves.kappa[leaf], leaves.strength[leaf])


def workspace_for(
    layout: LeafLayout, left: Ints, leaves: ConjugateParameters, moves: Floats, random: RandomState
) -> SweepWorkspace:
    """Working memory for one sweep. The leaves' scales are inverted in place."""
    parent = parents_of(left)
    gradient = padded(1, layout.blocks.first[-1])[0]
    chances = np.empty(layout.links.size.max(initial=0))
    log_determinant, constant = np.empty((2, len(left)))
    work = SweepWorkspace(
        left,
        parent,
        depths_of(parent),
        log_determinant,
        constant,
        np.empty_like(parent),
        gradient,
        chances,
        moves,
        random,
    )
    _begin_sweep(layout, leaves, work)
    return work


@kernel
def sweep_rows(
    layout: LeafLayout, rows: LatentRows, cluster: Ints, leaves: ConjugateParameters, work: SweepWorkspace, deepest: int
) -> float:
    """One sweep of collapsed Metropolis-within-Gibbs over the rows' leaves, `cluster` (rows,), and latent values.

    Each row gets a proposal from each sum node on its path down to depth `deepest`. Returns the sum of the rows'
    leave-one-out log predictive densities, in warped units.
    """
    found = 0.0
    for row in range(len(cluster)):
        leaf = wide(cluster[row])
        _change(layout, rows, row, leaf, -1.0, leaves, work)
        current, depth = log_predictive(layout, rows, row, leaf, leaves, work), 0
        _trace(leaf, work)
        while depth <= min(deepest, work.depth[leaf] - (work.left[leaf] == 0)):
            other = _propose(work.path[depth], leaves, work)
            proposed = current if other == leaf else log_predictive(layout, rows, row, other, leaves, work)
            work.moves[depth, 0] += 1
            if proposed >= current or uniform(work.random) < exp(proposed - current):  # equation 13
                leaf, current = other, proposed
                work.moves[depth, 1] += 1
                _trace(leaf, work)
            depth += 1
        cell, cluster[row], found = (rows.low[row], rows.high[row], rows.z[row]), leaf, found + current
        gaussian.redraw_latent(
            layout.blocks, leaves.kappa[leaf], leaves.strength[leaf], cell, leaves.mean[leaf], leaves.scale[leaf],
            work.gradient, work.random,
        )  # fmt: skip
        redraw_missing_labels(
            layout, rows, row, (leaves.kappa[leaf], leaves.strength[leaf], leaves.mean[leaf], leaves.scale[leaf]),
            (leaves.counts[leaf], leaves.totals[leaf]), settings.LABEL_TRIES, (work.gradient, work.chances),
            work.random,
        )  # fmt: skip
        _change(layout, rows, row, leaf, 1.0, leaves, work)
    return found
