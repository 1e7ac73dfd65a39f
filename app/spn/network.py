"""A network as plain data (`Layout`), and the flat arrays that kernels read (`Network`)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.columns import Column
from app.specs import FamilyName
from app.spn.jit import Flags, Floats, Ints, kernel

GAUSSIAN, EXPONENTIAL, POISSON, CATEGORICAL = range(4)
FAMILIES: tuple[FamilyName, ...] = ("gaussian", "exponential", "poisson", "categorical")


class Support(NamedTuple):
    """Where each column's values may lie. A whole number k, or category k, occupies [k - 1/2, k + 1/2)."""

    discrete: Flags
    lower: Floats
    upper: Floats


def support_of(columns: tuple[Column, ...]) -> Support:
    discrete = np.array([column.type != "real" for column in columns])
    lower = np.array([-np.inf if c.min is None else c.min - c.offset for c in columns], dtype=float)
    upper = np.array([np.inf if c.max is None else c.max - c.offset for c in columns], dtype=float)
    for index, column in enumerate(columns):
        if column.type == "categorical":
            lower[index], upper[index] = 0, len(column.categories) - 1
    return Support(
        discrete, np.where(discrete, np.ceil(lower) - 0.5, lower), np.where(discrete, np.floor(upper) + 0.5, upper)
    )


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
    runs: Ints  # column d's leaves of family f are runs[4 d + f]:runs[4 d + f + 1]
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
        return slice(*self.runs[4 * column + family : 4 * column + family + 2].tolist())

    def cuts_of(self, column: int) -> Floats:
        return self.cuts[self.first_cut[column] : self.first_cut[column + 1]]

    def block(self, table: NDArray[np.generic], column: int) -> Floats:
        """The column's part of `table` (or of a stack of tables) as a view, bins by leaves."""
        leaves = self.leaves(column, CATEGORICAL)
        shape = (max(len(self.cuts_of(column)) - 1, 0), leaves.stop - leaves.start)
        start = self.table_start[leaves.start] if shape[1] else 0
        return table[..., start : start + shape[0] * shape[1]].reshape(*table.shape[:-1], *shape)  # type: ignore[return-value]

    def categorical_columns(self) -> Iterator[int]:
        return iter(np.flatnonzero(np.diff(self.runs)[CATEGORICAL::4]).tolist())


@kernel
def _measure(is_sum: Flags, first: Ints, child: Ints, width: Ints, height: Ints) -> None:
    for node in range(len(is_sum)):
        for edge in range(first[node], first[node + 1]):
            below = width[child[edge]]
            width[node] = max(width[node], below + 1) if is_sum[node] else width[node] + below
            height[node] = max(height[node], height[child[edge]] + 1)


def _widths_and_heights(is_sum: Flags, first: Ints, child: Ints) -> tuple[Ints, Ints]:
    width, height = np.zeros((2, len(is_sum)), np.int32)
    _measure(is_sum, first, child, width, height)
    return width, height


def compile_layout(layout: Layout) -> Network:
    n_columns = len(layout.first_cut) - 1
    runs = np.searchsorted(4 * layout.column + layout.family, np.arange(4 * n_columns + 1)).astype(np.int32)
    stride = np.diff(runs)[CATEGORICAL::4]
    sizes = np.maximum(np.diff(layout.first_cut) - 1, 0).astype(np.int64) * stride
    place = np.arange(len(layout.column)) - runs[4 * layout.column + CATEGORICAL]
    start = np.where(layout.family == CATEGORICAL, (np.cumsum(sizes) - sizes)[layout.column] + place, 0)
    return Network(
        **vars(layout),
        parent=np.repeat(np.arange(len(layout.is_sum), dtype=np.int32), np.diff(layout.first)),
        width=_widths_and_heights(layout.is_sum, layout.first, layout.child)[0],
        runs=runs,
        table_start=start.astype(np.int32),
        table_stride=stride[layout.column],
        table_size=int(sizes.sum()),
    )


class Built(NamedTuple):
    """`leaf_order[j]` and `edge_order[e]` count, in the order of the builder's calls, the network's j and e."""

    network: Network
    leaf_order: Ints
    edge_order: Ints


class Builder:
    """Collects nodes, children first and the root last, and puts them in a `Layout`'s order."""

    def __init__(self) -> None:
        self._keys: list[int] = []
        self._is_sum: list[bool] = []
        self._first = [0]
        self._children: list[int] = []

    def __len__(self) -> int:
        return len(self._keys)

    def leaf(self, column: int, family: int) -> int:
        return self._add(4 * column + family, False, [])

    def sum(self, children: list[int]) -> int:
        return self._add(-1, True, children)

    def product(self, children: list[int]) -> int:
        return self._add(-1, False, children)

    def columns_with(self, family: int) -> set[int]:
        return {key // 4 for key in set(self._keys) if key >= 0 and key % 4 == family}

    def _add(self, key: int, is_sum: bool, children: list[int]) -> int:
        self._keys.append(key)
        self._is_sum.append(is_sum)
        self._children += children
        self._first.append(len(self._children))
        return len(self._keys) - 1

    def finish(self, cuts: list[Floats]) -> Built:
        keys, first, child = (np.array(part, np.int32) for part in (self._keys, self._first, self._children))
        is_sum, degree = np.array(self._is_sum), np.diff(first)
        # Like nodes side by side keep the evaluation's branches predictable.
        order = np.lexsort((degree, is_sum, keys, _widths_and_heights(is_sum, first, child)[1]))
        position = np.empty(len(order), np.int32)
        position[order] = np.arange(len(order))
        new_first = np.concatenate([[0], np.cumsum(degree[order])]).astype(np.int32)
        edge_order = np.repeat(first[order] - new_first[:-1], degree[order]) + np.arange(len(child), dtype=np.int32)
        leaves = order[: np.count_nonzero(keys >= 0)]
        layout = Layout(
            column=keys[leaves] // 4,
            family=keys[leaves] % 4,
            is_sum=is_sum[order],
            first=new_first,
            child=position[child[edge_order]],
            first_cut=np.cumsum([0, *map(len, cuts)]).astype(np.int32),
            cuts=np.concatenate(cuts).astype(float),
        )
        return Built(compile_layout(layout), (np.cumsum(keys >= 0, dtype=np.int32) - 1)[leaves], edge_order)
