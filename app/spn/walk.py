"""A network as the top-down sampler walks it: from a sum node's edge straight to the sums and leaves it leads to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.spn.jit import Ints, kernel
from app.spn.network import Network

Unsigned = NDArray[np.uint32]  # numba spends no time on negative indices with these


class Walk(NamedTuple):
    """One extra edge, the last, leads to the root."""

    first: Unsigned  # of each node's edges
    first_sum: Unsigned  # of each edge, into `sum` and `slot`
    sum: Unsigned
    slot: Unsigned  # counted from the slot after the edge's own
    first_leaf: Unsigned  # of each edge, into `leaf`
    leaf: Unsigned
    column: Unsigned  # of each leaf of the network
    depth: Unsigned  # of each node: the sum nodes above it, in a DAG on the longest path


@kernel
def _expand(net: Network, walk: Walk, stack: Ints, write: bool) -> None:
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
                    walk.leaf[n_leaves] = node
                n_leaves += 1
            elif net.is_sum[node]:
                if write:
                    walk.sum[n_sums], walk.slot[n_sums] = node, slot
                n_sums, slot = n_sums + 1, slot + net.width[node]
            else:
                for below in range(net.first[node + 1] - 1, net.first[node] - 1, -1):
                    stack[size] = net.child[below]
                    size += 1
        walk.first_sum[edge + 1], walk.first_leaf[edge + 1] = n_sums, n_leaves
    for edge in range(len(net.child) - 1, -1, -1):
        parent, child = net.parent[edge], net.child[edge]
        walk.depth[child] = max(np.int64(walk.depth[child]), np.int64(walk.depth[parent]) + net.is_sum[parent])


def walk_for(net: Network) -> Walk:
    def zeros(size: int) -> Unsigned:
        return np.zeros(size, np.uint32)

    edges, stack = len(net.child) + 2, np.empty(net.n_columns + 1, np.int32)
    first, column = net.first.astype(np.uint32), net.column.astype(np.uint32)
    walk = Walk(first, zeros(edges), zeros(0), zeros(0), zeros(edges), zeros(0), column, zeros(len(net.is_sum)))
    _expand(net, walk, stack, False)  # the first pass only counts
    walk = walk._replace(sum=zeros(walk.first_sum[-1]), slot=zeros(walk.first_sum[-1]), leaf=zeros(walk.first_leaf[-1]))
    _expand(net, walk, stack, True)
    return walk
