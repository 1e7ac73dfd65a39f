"""A network as the top-down sampler walks it: from a sum node's edge straight to the sums and leaves it leads to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.spn.engines.univariate.network import Network
from app.spn.numerics.jit import Ints, kernel, wide

Unsigned = NDArray[np.uint32]
SUMS, LEAVES = range(2)
_CACHED_LEAVES = 12_000  # about what a core's own cache holds


class Walk(NamedTuple):
    """One extra edge, the last, leads to the root. A sum node stands for its edges, which saves looking them up."""

    start: Unsigned  # edge e leads to the sums start[SUMS, e]:start[SUMS, e + 1], and likewise the LEAVES
    first_edge: Unsigned  # of each such sum
    last_edge: Unsigned
    slot: Unsigned  # counted from the slot after the edge's own
    leaf: Unsigned
    column: Unsigned  # of each such leaf
    depth: Unsigned  # of each node
    is_large: bool  # so that fetching memory ahead pays
    lone: Ints  # `lone_columns`, or empty if idle choices are kept


@kernel
def _expand(net: Network, walk: Walk, stack: Ints, write: bool) -> None:
    """Lists depth first the sums and leaves that each edge reaches through products; unless `write`, only counts."""
    n_sums = n_leaves = 0
    for edge in range(len(net.child) + 1):
        is_entry = edge == len(net.child)
        stack[0], slot = (len(net.is_sum) - 1 if is_entry else net.child[edge]), 0
        size = 1 if is_entry or net.is_sum[net.parent[edge]] else 0
        while size:
            size -= 1
            node = stack[size]
            if node < len(net.column):
                if write:
                    walk.leaf[n_leaves], walk.column[n_leaves] = node, net.column[node]
                n_leaves += 1
            elif net.is_sum[node]:
                if write:
                    walk.first_edge[n_sums], walk.last_edge[n_sums] = net.first[node], net.first[node + 1] - 1
                    walk.slot[n_sums] = slot
                n_sums, slot = n_sums + 1, slot + net.width[node]
            else:
                for below in range(net.first[node + 1] - 1, net.first[node] - 1, -1):
                    stack[size] = net.child[below]
                    size += 1
        walk.start[SUMS, edge + 1], walk.start[LEAVES, edge + 1] = n_sums, n_leaves


@kernel
def _descend(net: Network, depth: Unsigned) -> None:
    """The most sum nodes above each node, into `depth` (nodes,)."""
    for edge in range(len(net.child) - 1, -1, -1):
        parent, child = net.parent[edge], net.child[edge]
        depth[child] = max(wide(depth[child]), wide(depth[parent]) + net.is_sum[parent])


def depths(net: Network) -> Unsigned:
    """Of each node: the sum nodes above it, in a DAG on the longest path."""
    depth = np.zeros(len(net.is_sum), np.uint32)
    _descend(net, depth)
    return depth


def walk_for(net: Network, lone: Ints | None = None) -> Walk:
    lone = np.empty(0, np.int32) if lone is None else lone
    start, depth = np.zeros((2, len(net.child) + 2), np.uint32), depths(net)
    for write in (False, True):  # the first pass only counts
        first_edge, last_edge, slot = np.zeros((3, start[SUMS, -1]), np.uint32)
        leaf, column = np.zeros((2, start[LEAVES, -1]), np.uint32)
        walk = Walk(start, first_edge, last_edge, slot, leaf, column, depth, len(net.column) > _CACHED_LEAVES, lone)
        _expand(net, walk, np.empty(net.n_columns + 1, np.int32), write)
    return walk
