"""Trees with multivariate leaves, as data.

A tree is a hierarchy of clusters. A split cluster is a sum of its two halves and, if it is large, a leaf of its own. A
leaf is a product of Gaussians over blocks of warped numbers and of one Chow-Liu tree over the other columns.
The variables of that tree may shift the Gaussians' means.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.specs import Pooling
from app.spn.engines.multivariate.warps import Warps
from app.spn.engines.sizes import Size
from app.spn.numerics.jit import Flags, Floats, Ints

Singles = NDArray[np.float32]
WIDEST_BLOCK = 32


class Scope(NamedTuple):
    """How all leaves of one tree take the columns.

    A Chow-Liu variable stands for one column, or for several whose levels its state decides.
    """

    column: Ints  # of each Gaussian coordinate
    warp: Ints
    first_coordinate: Ints  # of each block
    parent: Ints  # of each variable: an earlier one, or -1
    size: Ints  # its states
    is_shared: Flags  # its table is the same in all leaves
    shared: Singles  # those tables in turn
    variable: Ints  # of each column, or -1
    level: Ints  # for each column with a variable in turn, its level in each state

    @property
    def blocks(self) -> list[slice]:
        return list(map(slice, self.first_coordinate[:-1].tolist(), self.first_coordinate[1:].tolist()))

    @property
    def entries(self) -> NDArray[np.int64]:
        """The size of each variable's table, which has a row for each state of its parent."""
        return np.asarray(np.append(self.size, 1)[self.parent].astype(np.int64) * self.size)

    @property
    def first_level(self) -> NDArray[np.int64]:
        return np.pad(np.cumsum(np.append(self.size, 0)[self.variable], dtype=np.int64), (1, 0))

    @property
    def n_factors(self) -> int:
        """The number of entries in a leaf's Cholesky factors."""
        widths = np.diff(self.first_coordinate).astype(np.int64)
        return int(widths @ (widths + 1)) // 2

    @property
    def n_parameters(self) -> int:
        return len(self.column) + self.n_factors + int(self.entries[~self.is_shared].sum())


class Effects(NamedTuple):
    """What labels add to the means of all of a tree's leaves."""

    variable: Ints  # those that have an effect, in order
    shift: Singles  # their states in turn, by coordinates


WITHOUT_EFFECTS = Effects(np.empty(0, np.int32), np.empty((0, 0), np.float32))


@dataclass(frozen=True)
class Tree:
    """One tree's mixture weights and leaves, each array with leaves along its first axis.

    The split clusters' own leaves come first, and then the others in preorder. So neighbours are alike, and a query can
    skip them together.
    """

    scope: Scope
    weight: Floats
    mean: Singles
    factor: Singles  # each block's lower Cholesky factor, row by row
    table: Singles
    fallback: float = 0.0  # a fallback component has this share of the model; the others share the rest equally
    effects: Effects = WITHOUT_EFFECTS

    @property
    def size(self) -> Size:
        clusters, parts = len(self.weight), len(self.scope.blocks) + bool(len(self.scope.size))
        sums, leaves = clusters // 2, clusters * parts
        nodes = sums + clusters + leaves
        return Size(sums, clusters, leaves, nodes, nodes - 1, 1, self.table.size)

    @property
    def work(self) -> int:
        """The cost of one row, in steps that each take as long as a node of a network with univariate leaves."""
        return len(self.weight) * (2 + len(self.scope.size) // 2 + self.scope.n_factors // 4)


@dataclass(frozen=True)
class Ensemble:
    """What one chain keeps: a tree for each of its draws and, in the first chain, the fallback components."""

    warps: Warps
    trees: list[Tree]
    pooling: Pooling = "joint"  # the default of `predict`, which format version 2 keeps

    @property
    def n_draws(self) -> int:
        return sum(not tree.fallback for tree in self.trees)


def pooling_of(chains: list[Ensemble]) -> Pooling:
    return chains[-1].pooling
