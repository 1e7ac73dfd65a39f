"""Exact samples under any evidence: a draw, then an induced tree, then each leaf's inverse CDF. Nothing is rejected."""

import math
from typing import TYPE_CHECKING

import numpy as np

from app.spn.engines.univariate.inference.leaf_values import piece_log_mass
from app.spn.engines.univariate.network import Network
from app.spn.leaves.dispatch import leaf_quantile
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Flags, Floats, Indices, Ints, inline, kernel, wide
from app.spn.numerics.randomness import RandomState, random_state, uniform
from app.spn.numerics.special import log_add
from app.spn.numerics.threads import in_parallel, row_blocks

if TYPE_CHECKING:
    from app.spn.engines.univariate.model import UnivariateConditioned

_BLOCK_ROWS = 8192


@inline
def _sample_leaf(
    net: Network, params: Parameters, draw: int, leaf: int, pieces: Floats, discrete: bool, random: RandomState
) -> float:
    low, high = pieces[0, 0], pieces[0, 1]
    if len(pieces) > 1:  # each piece replaces the choice so far with its share of the mass so far
        total = -math.inf
        for piece in pieces:
            mass = piece_log_mass(net, params, draw, leaf, piece)
            total = log_add(total, mass)
            if uniform(random) < math.exp(mass - total):
                low, high = piece[0], piece[1]
    if low == high:
        return float(low)
    x = leaf_quantile(net, params, draw, leaf, low, high, uniform(random))
    if discrete:
        return float(min(max(np.floor(x + 0.5), low + 0.5), high - 0.5))
    return float(min(max(x, low), high))


@kernel
def _sample_rows(
    net: Network,
    discrete: Flags,
    params: Parameters,
    weights: Floats,
    first_piece: Ints,
    pieces: Floats,
    rows: Indices,
    draws: Indices,
    random: RandomState,
    stack: Ints,
    out: Floats,
) -> None:
    """Ancestral samples into the `rows` (count,) of `out` (all rows, columns), each from its one of `draws` (count,).

    `weights` (draws, edges) are conditioned on the evidence, whose intervals for each column are in `pieces`.
    """
    for place in range(len(rows)):
        draw, stack[0], size = draws[place], len(net.is_sum) - 1, 1
        while size:
            size -= 1
            node = wide(stack[size])
            first, stop = net.first[node], net.first[node + 1]
            if node < len(net.column):
                column = net.column[node]
                allowed = pieces[first_piece[column] : first_piece[column + 1]]
                out[rows[place], column] = _sample_leaf(net, params, draw, node, allowed, discrete[column], random)
            elif net.is_sum[node]:
                rest, chosen = uniform(random), first
                for edge in range(first, stop):
                    if rest >= 0.0 and weights[draw, edge] > 0.0:
                        rest, chosen = rest - weights[draw, edge], edge
                first, stop = chosen, chosen + 1
            for edge in range(first, stop):
                stack[size] = net.child[edge]
                size += 1


def sample(conditioned: "UnivariateConditioned", n: int, rng: np.random.Generator) -> Floats:
    """Rows by columns. The same generator gives the same rows on any number of cores."""
    model = conditioned.model
    draws = rng.choice(model.n_draws, n, p=conditioned.draw_share)
    out = np.empty((n, len(model.columns)))

    def fill(task: tuple[int, Indices, RandomState]) -> None:
        index, rows, random = task
        member, stack = model.members[index], np.empty(len(model.columns) + 1, np.int32)
        _sample_rows(
            member.net, model.support.discrete, member.params, conditioned.weights[index], conditioned.first_piece,
            conditioned.pieces, rows, draws[rows] - model.spans[index].start, random, stack, out,
        )  # fmt: skip

    tasks = []
    for index, span in enumerate(model.spans):
        rows = np.flatnonzero((draws >= span.start) & (draws < span.stop))
        tasks += [(index, rows[block], random_state(rng)) for block in row_blocks(len(rows), _BLOCK_ROWS)]
    in_parallel(fill, tasks)
    return out
