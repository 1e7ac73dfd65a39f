"""A network as plain data (`Layout`), and the flat arrays that kernels read (`Network`)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.spn.leaves.dispatch import CATEGORICAL, N_FAMILIES
from app.spn.numerics.jit import Flags, Floats, Ints, inline, kernel

Choices = NDArray[np.uint16]  # rows by slots: the child that each row takes


@dataclass(frozen=True)
class Layout:
    """Leaves come first, sorted by column and family; every child comes before its parents; the root is last.

    A categorical leaf chooses among its column's bins and is uniform within each. A category is a bin of width one.
    """

    column: Ints  # of each leaf
    family: Ints
    is_sum: Flags  # of each node
    first: Ints  # node n's edges are first[n]:first[n + 1]
    child: Ints  # of each edge
    first_cut: Ints  # column d's bins lie between cuts[first_cut[d]:first_cut[d + 1]]
    cuts: Floats


class Network(NamedTuple):
    """A `Layout` with what follows from it.

    An induced tree's choices sit in slots, in preorder; a node's subtree takes at most `width` of them.
    Categorical leaf j keeps bin k at `table_start[j] + k * table_stride[j]` of a table.
    """

    column: Ints
    family: Ints
    is_sum: Flags
    first: Ints
    child: Ints
    first_cut: Ints
    cuts: Floats
    parent: Ints  # of each edge
    width: Ints
    runs: Ints  # column d's leaves of family f are runs[r]:runs[r + 1], with r = N_FAMILIES d + f
    table_start: Ints
    table_stride: Ints
    table_size: int

    @property
    def layout(self) -> Layout:
        return Layout(*self[:7])

    @property
    def n_columns(self) -> int:
        return len(self.first_cut) - 1

    def leaves(self, column: int, family: int) -> slice:
        return slice(*self.runs[N_FAMILIES * column + family :][:2].tolist())

    def cuts_of(self, column: int) -> Floats:
        return self.cuts[self.first_cut[column] : self.first_cut[column + 1]]

    def block(self, table: NDArray[np.generic], column: int) -> Floats:
        """The column's part of `table` (or of a stack of tables) as a view, bins by leaves."""
        leaves = self.leaves(column, CATEGORICAL)
        shape = (max(len(self.cuts_of(column)) - 1, 0), leaves.stop - leaves.start)
        start = self.table_start[leaves.start] if shape[1] else 0
        return table[..., start : start + shape[0] * shape[1]].reshape(*table.shape[:-1], *shape)  # type: ignore[return-value]

    def table_owners(self) -> Ints:
        """The leaf that each entry of a table belongs to."""
        owner = np.empty(self.table_size, np.int32)
        for column in self.categorical_columns():
            leaves = self.leaves(column, CATEGORICAL)
            self.block(owner, column)[:] = np.arange(leaves.start, leaves.stop)
        return owner

    def categorical_columns(self) -> Iterator[int]:
        return iter(np.flatnonzero(np.diff(self.runs)[CATEGORICAL::N_FAMILIES]).tolist())


@inline
def column_leaves(net: Network, column: int) -> tuple[int, int]:
    """The first of the column's leaves, and the one after its last."""
    return net.runs[N_FAMILIES * column], net.runs[N_FAMILIES * (column + 1)]


@inline
def family_leaves(net: Network, column: int, family: int) -> tuple[int, int]:
    return net.runs[N_FAMILIES * column + family], net.runs[N_FAMILIES * column + family + 1]


@kernel
def _measure(is_sum: Flags, first: Ints, child: Ints, width: Ints, height: Ints) -> None:
    """Each node's `height` and its `width`, the most sum nodes in an induced tree below it; both are (nodes,)."""
    for node in range(len(is_sum)):
        for edge in range(first[node], first[node + 1]):
            below = width[child[edge]]
            width[node] = max(width[node], below + 1) if is_sum[node] else width[node] + below
            height[node] = max(height[node], height[child[edge]] + 1)


def widths_and_heights(is_sum: Flags, first: Ints, child: Ints) -> tuple[Ints, Ints]:
    width, height = np.zeros((2, len(is_sum)), np.int32)
    _measure(is_sum, first, child, width, height)
    return width, height


def compile_layout(layout: Layout) -> Network:
    n_columns = len(layout.first_cut) - 1
    runs = np.searchsorted(N_FAMILIES * layout.column + layout.family, np.arange(N_FAMILIES * n_columns + 1)).astype(
        np.int32
    )
    stride = np.diff(runs)[CATEGORICAL::N_FAMILIES]
    sizes = np.maximum(np.diff(layout.first_cut) - 1, 0).astype(np.int64) * stride
    place = np.arange(len(layout.column)) - runs[N_FAMILIES * layout.column + CATEGORICAL]
    start = np.where(layout.family == CATEGORICAL, (np.cumsum(sizes) - sizes)[layout.column] + place, 0)
    return Network(
        **vars(layout),
        parent=np.repeat(np.arange(len(layout.is_sum), dtype=np.int32), np.diff(layout.first)),
        width=widths_and_heights(layout.is_sum, layout.first, layout.child)[0],
        runs=runs,
        table_start=start.astype(np.int32),
        table_stride=stride[layout.column],
        table_size=int(sizes.sum()),
    )
