"""The paper's baseline: ancestral sampling of each row's tree given the weights and leaf parameters."""

import numpy as np

from app.spn.cells import Cells
from app.spn.draws import Draws, Parameters, prepare
from app.spn.evidence import Evidence
from app.spn.jit import Floats, Ints, inline, kernel, wide
from app.spn.leaf_values import Block, block_for
from app.spn.model import BLOCK_ROWS, row_blocks
from app.spn.network import Network, Support
from app.spn.passes import pass_up
from app.spn.special import RandomState, exp, uniform
from app.spn.statistics import Assignments


@inline
def _share(net: Network, weight: Floats, value: Floats, linear: bool, edge: int, row: int) -> float:
    below, above = value[net.child[edge], row], value[net.parent[edge], row]
    return float(weight[edge] * (below / above if linear else exp(below - above)))


@kernel
def _sample_block(
    net: Network,
    support: Support,
    params: Parameters,
    evidence: Evidence,
    start: int,
    block: Block,
    assigned: Assignments,
    random: RandomState,
    stack: Ints,
    linear: bool,
) -> bool:
    linear = pass_up(net, support, params, wide(0), evidence, start, block, linear)
    nodes, slots = stack[0], stack[1]
    for row in range(len(block.x)):
        assigned.edge[start + row] = -1
        nodes[0], slots[0], size = len(net.is_sum) - 1, 0, 1
        while size:
            size -= 1
            node, slot = nodes[size], slots[size]
            first, stop = net.first[node], net.first[node + 1]
            if node < len(net.column):
                assigned.leaf[start + row, net.column[node]] = node
            elif net.is_sum[node]:  # p(z = c) is proportional to w[s, c] p_c(x)
                rest, chosen = uniform(random), first
                for edge in range(first, stop - 1):
                    rest -= _share(net, params.weight[0], block.value, linear, edge, row)
                    chosen += rest >= 0.0
                assigned.edge[start + row, slot] = chosen
                first, stop, slot = chosen, chosen + 1, slot + 1
            for edge in range(first, stop):
                nodes[size], slots[size] = net.child[edge], slot
                slot += net.width[net.child[edge]]
                size += 1
    return linear


class AncestralSampler:
    """Resamples rows under one draw. As in the collapsed sampler, leaves are uncut and see the spread values."""

    def __init__(self, net: Network, cells: Cells) -> None:
        self._net = net
        unbounded = np.full(net.n_columns, np.inf)
        self._support = Support(np.zeros(net.n_columns, bool), -unbounded, unbounded)
        region = np.full(cells.value.shape, -1, np.int32)
        self._evidence = Evidence(cells.value, region, np.zeros(1, np.int32), np.empty((0, 2)))
        self._block = block_for(net, min(BLOCK_ROWS, len(region)))
        self._stack = np.empty((2, net.n_columns + 1), np.int32)

    def use(self, draw: Draws) -> None:
        self._params = prepare(self._net, self._support, draw)

    def sweep_rows(self, assigned: Assignments, random: RandomState, start: int, stop: int) -> None:
        for rows in row_blocks(stop - start):
            size = rows.stop - rows.start
            block = self._block if size == len(self._block.x) else block_for(self._net, size)
            _sample_block(
                self._net, self._support, self._params, self._evidence, start + rows.start,
                block, assigned, random, self._stack, True,
            )  # fmt: skip
