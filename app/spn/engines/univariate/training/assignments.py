"""The assignment matrix Z: each row's induced tree."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.univariate.network import Choices, Network
from app.spn.numerics.jit import Floats, Ints, inline, kernel


class Assignments(NamedTuple):
    """Each row's induced tree. Choices off it touch no data and integrate out, so they are not kept."""

    edge: Ints  # rows by slots; -1 in a slot that the tree does not use
    leaf: Ints  # rows by columns


@kernel
def _follow(net: Network, choices: Choices, assigned: Assignments, nodes: Ints, slots: Ints) -> None:
    """Expands `choices` (rows, slots) into induced trees: `assigned.edge` (rows, slots) and `.leaf` (rows, columns)."""
    for row in range(len(choices)):
        nodes[0], slots[0], size = len(net.is_sum) - 1, 0, 1
        while size:
            size -= 1
            node, slot = nodes[size], slots[size]
            if node < len(net.column):
                assigned.leaf[row, net.column[node]] = node
            elif net.is_sum[node]:
                edge = net.first[node] + choices[row, slot] % (net.first[node + 1] - net.first[node])
                assigned.edge[row, slot] = edge
                nodes[size], slots[size] = net.child[edge], slot + 1
                size += 1
            else:
                for edge in range(net.first[node], net.first[node + 1]):
                    nodes[size], slots[size] = net.child[edge], slot
                    slot += net.width[net.child[edge]]
                    size += 1


def follow_choices(net: Network, choices: Choices) -> Assignments:
    """The trees that take, in each slot, the child of that number (modulo the outdegree)."""
    assigned = Assignments(np.full(choices.shape, -1, np.int32), np.empty((len(choices), net.n_columns), np.int32))
    _follow(net, np.ascontiguousarray(choices), assigned, *np.empty((2, net.n_columns + 1), np.int32))
    return assigned


def choices_of(net: Network, assigned: Assignments) -> Choices:
    place = np.append(np.arange(len(net.child)) - net.first[net.parent], 0).astype(np.uint16)
    choices = np.empty(assigned.edge.shape, np.uint16)
    for start in range(0, len(choices), 2**14):  # in blocks: indexing widens its index to 64 bits
        choices[start : start + 2**14] = place[assigned.edge[start : start + 2**14]]
    return choices


@kernel
def _find_lone_columns(net: Network, lone: Ints) -> None:
    """The one column in each node's scope, or -1 if it has several, into `lone` (nodes,)."""
    for leaf in range(len(net.column)):
        lone[leaf] = net.column[leaf]
    for node in range(len(net.column), len(net.is_sum)):
        lone[node] = lone[net.child[net.first[node]]]
        if not net.is_sum[node] and net.first[node + 1] - net.first[node] > 1:
            lone[node] = -1


def lone_columns(net: Network) -> Ints:
    """Of each edge: the column, if its parent covers only one; else -1."""
    lone = np.empty(len(net.is_sum), np.int32)
    _find_lone_columns(net, lone)
    return lone[net.parent]


@inline
def is_idle(lone: Ints, edge: int, values: Floats) -> bool:
    """Whether the edge only chooses a leaf for a cell that this row lacks."""
    return bool(lone[edge] >= 0 and math.isnan(values[lone[edge]]))


@kernel
def drop_idle_choices(lone: Ints, values: Floats, assigned: Assignments) -> None:
    """Clears from `assigned.edge` (rows, slots) the choices above only a missing cell of `values` (rows, columns).

    They touch no data and integrate out. Counted, they would hold the weights wherever they started.
    """
    for row in range(len(assigned.edge)):
        for slot, edge in enumerate(assigned.edge[row]):
            if edge >= 0 and is_idle(lone, edge, values[row]):
                assigned.edge[row, slot] = -1
