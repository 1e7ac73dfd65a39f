"""Puts a network together, node by node."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.univariate.network import Layout, Network, compile_layout, widths_and_heights
from app.spn.leaves.dispatch import N_FAMILIES
from app.spn.numerics.jit import Floats, Ints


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
        return self._add(N_FAMILIES * column + family, False, [])

    def sum(self, children: list[int]) -> int:
        return self._add(-1, True, children)

    def product(self, children: list[int]) -> int:
        return self._add(-1, False, children)

    def columns_with(self, family: int) -> set[int]:
        return {key // N_FAMILIES for key in set(self._keys) if key >= 0 and key % N_FAMILIES == family}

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
        order = np.lexsort((degree, is_sum, keys, widths_and_heights(is_sum, first, child)[1]))
        position = np.empty(len(order), np.int32)
        position[order] = np.arange(len(order))
        new_first = np.concatenate([[0], np.cumsum(degree[order])]).astype(np.int32)
        edge_order = np.repeat(first[order] - new_first[:-1], degree[order]) + np.arange(len(child), dtype=np.int32)
        leaves = order[: np.count_nonzero(keys >= 0)]
        layout = Layout(
            column=keys[leaves] // N_FAMILIES,
            family=keys[leaves] % N_FAMILIES,
            is_sum=is_sum[order],
            first=new_first,
            child=position[child[edge_order]],
            first_cut=np.cumsum([0, *map(len, cuts)]).astype(np.int32),
            cuts=np.concatenate(cuts).astype(float),
        )
        return Built(compile_layout(layout), (np.cumsum(keys >= 0, dtype=np.int32) - 1)[leaves], edge_order)
