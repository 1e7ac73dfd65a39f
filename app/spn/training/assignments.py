"""The assignment matrix Z: each row's induced tree."""

from typing import NamedTuple

import numpy as np

from app.spn.circuit.network import Choices, Network
from app.spn.numerics.jit import Ints, kernel


class Assignments(NamedTuple):
    """Each row's induced tree. Choices off it touch no data and integrate out, so they are not kept."""

    edge: Ints  # rows by slots; -1 in a slot that the tree does not use
    leaf: Ints  # rows by columns


@kernel
def _follow(net: Network, choices: Choices, assigned: Assignments, nodes: Ints, slots: Ints) -> None:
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
