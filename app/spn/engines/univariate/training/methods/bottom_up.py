"""The paper's baseline: ancestral sampling of each row's tree given the weights and leaf parameters."""

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.encoding.training_data import Purpose
from app.spn.engines.univariate.draws import Draws, prepare
from app.spn.engines.univariate.inference.leaf_values import Block
from app.spn.engines.univariate.inference.passes import pass_up
from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.training.assignments import Assignments
from app.spn.engines.univariate.training.cells import TrainingCells
from app.spn.engines.univariate.training.methods.interface import Position, rows_of_passes
from app.spn.engines.univariate.training.methods.recounting import is_rebuild_due, move_hyperparameters, recount
from app.spn.engines.univariate.training.methods.spread_rows import SpreadRows
from app.spn.engines.univariate.training.statistics import left_out_log_likelihood, predictive_terms
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Floats, Ints, inline, kernel, wide
from app.spn.numerics.randomness import RandomState, uniform
from app.spn.numerics.special import exp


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
    """Samples each row's induced tree given the parameters (equation 5): a pass up, then choices from the root down.

    It writes `assigned.edge` (rows, slots) and `assigned.leaf` (rows, columns) from row `start` on.
    """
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
    """Resamples rows under one draw."""

    def __init__(self, net: Network, cells: TrainingCells) -> None:
        self._net, self._rows, self._stack = net, SpreadRows(net, cells), np.empty((2, net.n_columns + 1), np.int32)

    def use(self, draw: Draws) -> None:
        self._params = prepare(self._net, self._rows.support, draw)

    def sweep_rows(self, assigned: Assignments, random: RandomState, start: int, stop: int) -> None:
        for first, block in self._rows.blocks(start, stop):
            _sample_block(
                self._net, self._rows.support, self._params, self._rows.evidence, first,
                block, assigned, random, self._stack, True,
            )  # fmt: skip


class BottomUp:
    """Equation 4: the weights and leaf parameters given the trees, then the trees given those."""

    is_sampler = True

    def __init__(self, position: Position, sweep: int) -> None:
        self._at, self._sampler = position, AncestralSampler(position.net, position.cells)
        self._sampler.use(position.draw(Purpose.ANCESTRAL, sweep))

    def advance(self, start: int, log_likelihood: float) -> tuple[int, float]:
        stop = min(len(self._at.cells.value), start + rows_of_passes(self._at.net))
        self._sampler.sweep_rows(self._at.assigned, self._at.random, start, stop)
        return stop, log_likelihood

    def end_sweep(self, sweep: int) -> None:
        recount(self._at)
        if is_rebuild_due(sweep):
            move_hyperparameters(self._at, sweep)
        self._sampler.use(self._at.draw(Purpose.ANCESTRAL, sweep))

    def log_likelihood(self, gathered: float) -> float:
        at = self._at
        terms = predictive_terms(at.net, at.prior, at.stats)
        return left_out_log_likelihood(at.net, at.prior, at.stats, terms, at.cells, at.assigned)

    def interrupt(self) -> None:
        recount(self._at)
