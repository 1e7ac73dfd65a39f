"""A tree's rows, and its clusters' parameters, each shrunk toward its parent's."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Scope
from app.spn.engines.multivariate.leaves import chow_liu, gaussian
from app.spn.engines.multivariate.leaves.chow_liu import ChowLiuLayout
from app.spn.engines.multivariate.leaves.effects import NO_EFFECTS, EffectLayout
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.numerics.jit import Flags, Floats, Indices, Ints, inline, kernel
from app.spn.numerics.lanes import LANES, lane_rows, load, store
from app.spn.numerics.references import by_reference


@by_reference
class LeafLayout(NamedTuple):
    """What kernels need of a `Scope`."""

    blocks: Blocks
    links: ChowLiuLayout
    effects: EffectLayout = NO_EFFECTS

    @staticmethod
    def of(scope: Scope) -> "LeafLayout":
        blocks = Blocks.of(np.diff(scope.first_coordinate))
        links = ChowLiuLayout.of(scope.parent, scope.size, scope.is_shared, scope.shared)
        return LeafLayout(blocks, links, EffectLayout.of(scope.size, blocks))


@by_reference
class LatentRows(NamedTuple):
    """Interval-censored rows: each number lies in [low, high], the whole line if missing, at a latent value z.

    Where labels have effects, all three are residuals.
    """

    low: Floats  # rows by padded coordinates
    high: Floats
    z: Floats
    state: Ints  # rows by variables; latent at gaps
    gap: Flags

    @property
    def missing(self) -> Flags:
        """Rows by padded coordinates."""
        return np.asarray(np.isneginf(self.low) & np.isposinf(self.high))


class Shrinkage(NamedTuple):
    strength: float  # rows that the parent's covariance is worth
    shrink: float  # the share of it that a child expects
    concentration: float  # rows that each row of the parent's tables is worth
    variance_strength: float = 0.0  # rows that each of its variances is worth by itself; zero leaves them as they are


@by_reference
class SufficientStatistics(NamedTuple):
    """Sufficient statistics. The first axis counts clusters."""

    rows: Floats
    sums: Floats
    squares: Floats
    counts: Floats
    totals: Floats


@by_reference
class Clusters(NamedTuple):
    """The first axis counts clusters. `totals` are all one, for the kernels that take counts."""

    mean: Floats
    covariance: Floats
    table: Floats
    totals: Floats


def padded(count: int, parts: int) -> Floats:
    return lane_rows(count * parts).reshape(count, parts * LANES)


def empty_statistics(layout: LeafLayout, n_clusters: int) -> SufficientStatistics:
    blocks, entries = layout.blocks, layout.links.first_entry
    sums, squares = padded(n_clusters, blocks.first[-1]), padded(n_clusters, blocks.first_in_matrix[-1])
    return SufficientStatistics(
        np.zeros(n_clusters),
        sums,
        squares,
        np.zeros((n_clusters, entries[-1])),
        np.zeros((n_clusters, len(entries) - 1)),
    )


def empty_clusters(layout: LeafLayout, n_clusters: int) -> Clusters:
    _, mean, covariance, table, _ = empty_statistics(layout, n_clusters)
    return Clusters(mean, covariance, table, np.ones(len(layout.links.first_entry) - 1))


@inline
def add_row(layout: LeafLayout, rows: LatentRows, row: int, statistics: SufficientStatistics, cluster: int) -> None:
    statistics.rows[cluster] += 1.0
    gaussian.add_row(layout.blocks, rows.z[row], statistics.sums[cluster], statistics.squares[cluster])
    chow_liu.add_row(layout.links, rows.state[row], 1.0, statistics.counts[cluster], statistics.totals[cluster])


@kernel
def add_rows(layout: LeafLayout, rows: LatentRows, cluster: Ints, statistics: SufficientStatistics) -> None:
    """Adds each row to the sufficient statistics of its cluster; `cluster` is (rows,)."""
    for row in range(len(cluster)):
        add_row(layout, rows, row, statistics, cluster[row])


def statistics_of(layout: LeafLayout, rows: LatentRows, cluster: Ints, n_clusters: int) -> SufficientStatistics:
    add_rows(layout, rows, cluster, statistics := empty_statistics(layout, n_clusters))
    return statistics


@kernel
def expect_covariance(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    statistics: SufficientStatistics,
    own: int,
    above: Floats,
    expected: Floats,
    scratch: Floats,
) -> None:
    """Writes the prior mean of a cluster's covariance into `expected`, from its parent's, `above` (both padded).

    A share of that is fitted to the cluster's own variances by one pass of iterative proportional scaling. This keeps
    the parent's partial covariances, exact relations among them, which the cluster has too few rows to estimate.
    """
    blocks, count, worth = layout.blocks, statistics.rows[own], shrinkage.variance_strength
    for part in range(len(expected) // LANES):
        store(expected, part, shrinkage.shrink * load(above, part))
    for block in range(len(blocks.width) if worth > 0.0 and count > 1.0 else 0):
        for i in range(blocks.width[block]):
            corner, total = (
                gaussian.diagonal_place(blocks, block, i),
                statistics.sums[own, LANES * blocks.first[block] + i],
            )
            scatter = max(statistics.squares[own, corner] - total**2 / count, 0.0)
            variance = (scatter + worth * shrinkage.shrink * above[corner]) / (count - 1.0 + worth)
            gaussian.rescale_marginal(blocks, block, i, variance, expected, scratch)


@kernel
def expect_covariances(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    statistics: SufficientStatistics,
    parent: Indices,
    clusters: Clusters,
    expected: Clusters,
) -> None:
    """After `fit_below_root`: each cluster's `expect_covariance`, in `expected.covariance`; `parent` is (clusters,)."""
    for own in range(len(parent)):
        above = clusters.covariance[parent[own]]
        expect_covariance(layout, shrinkage, statistics, own, above, expected.covariance[own], expected.mean[own])


@kernel
def fit_cluster(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    statistics: SufficientStatistics,
    own: int,
    clusters: Clusters,
    parent: int,
    cluster: int,
) -> None:
    """The posterior mean of one cluster's parameters, under the conjugate prior centred on its parent.

    It reads row `own` of `statistics` and row `parent` of `clusters`, and writes row `cluster`.
    """
    mean, covariance, count = clusters.mean[cluster], clusters.covariance[cluster], statistics.rows[own]
    expect_covariance(layout, shrinkage, statistics, own, clusters.covariance[parent], covariance, mean)
    for part in range(len(mean) // LANES):
        store(mean, part, load(clusters.mean[parent], part))
    for part in range(len(covariance) // LANES):
        store(covariance, part, shrinkage.strength * load(covariance, part))
    gaussian.update(
        layout.blocks, settings.MEAN_PRIOR_ROWS, count, statistics.sums[own], statistics.squares[own], mean, covariance
    )
    for part in range(len(covariance) // LANES):
        store(covariance, part, load(covariance, part) * (1.0 / (count + shrinkage.strength)))
    for block in range(len(layout.blocks.width)):
        for i in range(layout.blocks.width[block]):
            covariance[gaussian.diagonal_place(layout.blocks, block, i)] += settings.LEAST_VARIANCE
    table = clusters.table[cluster]
    above = clusters.table[parent]
    counts = statistics.counts[own]
    first = layout.links.first_entry
    for row in range(len(first) - 1):
        inverse = 1.0 / (statistics.totals[own, row] + shrinkage.concentration)
        for entry in range(np.uint64(first[row]), np.uint64(first[row + 1])):
            table[entry] = max(
                (counts[entry] + shrinkage.concentration * above[entry]) * inverse, chow_liu.LEAST_PROBABILITY
            )


@kernel
def fit_below_root(
    layout: LeafLayout, shrinkage: Shrinkage, statistics: SufficientStatistics, parent: Indices, clusters: Clusters
) -> None:
    """Fits every cluster but the root, parents first; `parent` is (clusters,), and `statistics` include descendants."""
    for cluster in range(1, len(parent)):
        fit_cluster(layout, shrinkage, statistics, cluster, clusters, parent[cluster], cluster)


def parents_of(left: Ints) -> Indices:
    """Cluster k's halves are left[k] and the next, or none if that is zero. The root is its own parent."""
    parent, split = np.zeros(len(left), np.intp), np.flatnonzero(left)
    parent[left[split]] = parent[left[split] + 1] = split
    return parent


def depths_of(parent: Indices) -> Ints:
    depth, above = np.zeros(len(parent), np.int32), np.arange(len(parent))
    while above.any():
        depth, above = depth + (above > 0), parent[above]
    return depth


def with_own_leaf(left: Ints) -> Flags:
    """Which clusters have a leaf: the unsplit ones, and for back-off the root and the largest split ones."""
    below, has_leaf = with_descendants(parents_of(left), (left == 0).astype(float)), left == 0
    largest = np.argsort(-below, kind="stable")[: settings.MOST_BACKOFF_LEAVES]
    has_leaf[0] = has_leaf[largest[below[largest] >= settings.FEWEST_LEAVES_BELOW_BACKOFF]] = True
    return np.asarray(has_leaf)


@kernel
def _sum_upward(parent: Indices, values: Floats) -> None:
    """Adds each cluster's row of `values` (clusters, any) to its ancestors' rows, in place."""
    for cluster in range(len(parent) - 1, 0, -1):
        above, own = values[parent[cluster]], values[cluster]
        for i in range(len(own)):
            above[i] += own[i]


def with_descendants(parent: Indices, values: Floats) -> Floats:
    """Each cluster's values summed with those of all the clusters below it."""
    summed = values.reshape(len(parent), values[0].size).copy()
    _sum_upward(parent, summed)
    return summed.reshape(values.shape)
