"""A tree's rows, and its clusters' parameters, each shrunk toward its parent's."""

from typing import NamedTuple

import numpy as np

from app.spn.circuit.grove import Scope
from app.spn.leaves import chow_liu, linked_gaussian
from app.spn.leaves.chow_liu import Links
from app.spn.leaves.linked_gaussian import Blocks
from app.spn.numerics.jit import Flags, Floats, Indices, Ints, inline, kernel
from app.spn.numerics.lanes import LANES, lane_rows, load, store

KAPPA = 0.3  # rows that a parent's mean is worth
LEAST_VARIANCE = 1e-8  # of a warped number: an exact relation would leave none
_MOST_BROAD, _FEWEST_BELOW = LANES, 8


class Shape(NamedTuple):
    """What kernels need of a `Scope`."""

    blocks: Blocks
    links: Links

    @staticmethod
    def of(scope: Scope) -> "Shape":
        return Shape(
            Blocks.of(np.diff(scope.first_coordinate)),
            Links.of(scope.parent, scope.size, scope.is_shared, scope.shared),
        )


class Rows(NamedTuple):
    """A number is known to lie in a cell, which is the whole line if it is missing. Where in it is latent."""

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
    firmness: float  # rows that each row of the parent's tables is worth


class Tally(NamedTuple):
    """Sufficient statistics. The first axis counts clusters."""

    rows: Floats
    sums: Floats
    squares: Floats
    counts: Floats
    totals: Floats


class Clusters(NamedTuple):
    """The first axis counts clusters. `totals` are all one, for the kernels that take counts."""

    mean: Floats
    covariance: Floats
    table: Floats
    totals: Floats


def padded(count: int, parts: int) -> Floats:
    return lane_rows(count * parts).reshape(count, parts * LANES)


def empty_tally(shape: Shape, n_clusters: int) -> Tally:
    blocks, entries = shape.blocks, shape.links.first_entry
    sums, squares = padded(n_clusters, blocks.first[-1]), padded(n_clusters, blocks.first_in_matrix[-1])
    return Tally(
        np.zeros(n_clusters),
        sums,
        squares,
        np.zeros((n_clusters, entries[-1])),
        np.zeros((n_clusters, len(entries) - 1)),
    )


def empty_clusters(shape: Shape, n_clusters: int) -> Clusters:
    _, mean, covariance, table, _ = empty_tally(shape, n_clusters)
    return Clusters(mean, covariance, table, np.ones(len(shape.links.first_entry) - 1))


@inline
def add_row(shape: Shape, rows: Rows, row: int, tally: Tally, cluster: int) -> None:
    tally.rows[cluster] += 1.0
    linked_gaussian.add_row(shape.blocks, rows.z[row], tally.sums[cluster], tally.squares[cluster])
    chow_liu.add_row(shape.links, rows.state[row], 1.0, tally.counts[cluster], tally.totals[cluster])


@kernel
def add_rows(shape: Shape, rows: Rows, cluster: Ints, tally: Tally) -> None:
    for row in range(len(cluster)):
        add_row(shape, rows, row, tally, cluster[row])


def tally_of(shape: Shape, rows: Rows, cluster: Ints, n_clusters: int) -> Tally:
    add_rows(shape, rows, cluster, tally := empty_tally(shape, n_clusters))
    return tally


@kernel
def fit(shape: Shape, how: Shrinkage, tally: Tally, own: int, clusters: Clusters, parent: int, cluster: int) -> None:
    """The cluster's parameters: their posterior mean given `tally[own]`, under a prior centred on the parent."""
    mean, covariance, count = clusters.mean[cluster], clusters.covariance[cluster], tally.rows[own]
    for part in range(len(mean) // LANES):
        store(mean, part, load(clusters.mean[parent], part))
    for part in range(len(covariance) // LANES):
        store(covariance, part, how.strength * how.shrink * load(clusters.covariance[parent], part))
    linked_gaussian.update(shape.blocks, KAPPA, count, tally.sums[own], tally.squares[own], mean, covariance)
    for part in range(len(covariance) // LANES):
        store(covariance, part, load(covariance, part) * (1.0 / (count + how.strength)))
    for block in range(len(shape.blocks.width)):
        for i in range(shape.blocks.width[block]):
            covariance[linked_gaussian.diagonal_place(shape.blocks, block, i)] += LEAST_VARIANCE
    table = clusters.table[cluster]
    above = clusters.table[parent]
    counts = tally.counts[own]
    first = shape.links.first_entry
    for row in range(len(first) - 1):
        inverse = 1.0 / (tally.totals[own, row] + how.firmness)
        for entry in range(np.uint64(first[row]), np.uint64(first[row + 1])):
            table[entry] = max((counts[entry] + how.firmness * above[entry]) * inverse, chow_liu.LEAST_PROBABILITY)


@kernel
def fit_below_root(shape: Shape, how: Shrinkage, tally: Tally, parent: Indices, clusters: Clusters) -> None:
    for cluster in range(1, len(parent)):
        fit(shape, how, tally, cluster, clusters, parent[cluster], cluster)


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
    """The unsplit clusters, the root, and the largest split ones. More would slow every query and add nothing."""
    below, has_leaf = with_descendants(parents_of(left), (left == 0).astype(float)), left == 0
    largest = np.argsort(-below, kind="stable")[:_MOST_BROAD]
    has_leaf[0] = has_leaf[largest[below[largest] >= _FEWEST_BELOW]] = True
    return np.asarray(has_leaf)


@kernel
def _sum_upward(parent: Indices, values: Floats) -> None:
    for cluster in range(len(parent) - 1, 0, -1):
        above, own = values[parent[cluster]], values[cluster]
        for i in range(len(own)):
            above[i] += own[i]


def with_descendants(parent: Indices, values: Floats) -> Floats:
    summed = values.reshape(len(parent), values[0].size).copy()
    _sum_upward(parent, summed)
    return summed.reshape(values.shape)
