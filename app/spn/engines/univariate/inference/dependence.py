"""Mutual information of every pair of columns: exact pairwise densities, averaged over samples from the model."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.spn.encoding.evidence import evidence_from
from app.spn.engines.univariate.inference.leaf_values import Block, block_for, fill_leaves
from app.spn.engines.univariate.network import Network, column_leaves
from app.spn.numerics.jit import Flags, Floats, Ints, kernel
from app.spn.numerics.special import exp
from app.spn.numerics.threads import BLOCK_ROWS, in_parallel, row_blocks

if TYPE_CHECKING:
    from app.spn.engines.univariate.model import UnivariateConditioned


class Scopes(NamedTuple):
    """One entry for each node and each asked column in its scope. Node n's are first[n]:first[n + 1]."""

    first: Ints
    place: Ints  # of the entry's column among those asked


@kernel
def _spread_scopes(net: Network, covers: Flags) -> None:
    """Completes `covers` (nodes, columns) from the leaves up, so that each node has its children's columns."""
    for edge in range(len(net.child)):
        for place in range(covers.shape[1]):
            covers[net.parent[edge], place] |= covers[net.child[edge], place]


def _scopes(net: Network, columns: list[int]) -> Scopes:
    covers = np.zeros((len(net.is_sum), len(columns)), bool)
    covers[: len(net.column)] = net.column[:, None] == columns
    _spread_scopes(net, covers)
    return Scopes(np.pad(covers.sum(axis=1).cumsum(), (1, 0)).astype(np.int32), covers.nonzero()[1].astype(np.int32))


@kernel
def _add_pairs(
    net: Network, scopes: Scopes, weight: Floats, flow: Floats, block: Block, single: Floats, entry: Ints, pairs: Floats
) -> None:
    """Adds each pair of columns' joint density to `pairs` (columns, columns, rows), in one upward pass.

    Every induced tree parts two columns at exactly one product, so p(x, y) sums flow * p(x | node) * p(y | node) over
    those products. `single` holds these one-column marginals. A pair lands in `pairs[i, j]` or `pairs[j, i]`; the
    diagonal gets each column's own density.
    """
    n_rows = len(block.x)
    for column in range(len(block.shift)):
        for row in range(n_rows):
            block.lane[row] = exp(block.shift[column, row])
        first, stop = column_leaves(net, column)
        for leaf in range(first, stop):
            for own in range(scopes.first[leaf], scopes.first[leaf + 1]):
                for row in range(n_rows):
                    single[own, row] = block.value[leaf, row] * block.lane[row]
    for node in range(len(net.column), len(net.is_sum)):
        for own in range(scopes.first[node], scopes.first[node + 1]):
            entry[scopes.place[own]], single[own] = own, 0.0
        for edge in range(net.first[node], net.first[node + 1]):
            child, share = net.child[edge], weight[edge]
            for below in range(scopes.first[child], scopes.first[child + 1]):
                out, left = single[entry[scopes.place[below]]], single[below]
                for row in range(n_rows):
                    out[row] += share * left[row]
                for earlier in range(net.first[node], net.first[node] if net.is_sum[node] else edge):
                    for other in range(scopes.first[net.child[earlier]], scopes.first[net.child[earlier] + 1]):
                        out, right, chance = pairs[scopes.place[below], scopes.place[other]], single[other], flow[node]
                        for row in range(n_rows):
                            out[row] += chance * left[row] * right[row]
    for own in range(scopes.first[-2], scopes.first[-1]):
        for row in range(n_rows):
            pairs[scopes.place[own], scopes.place[own], row] += flow[-1] * single[own, row]


def pointwise_information(
    conditioned: "UnivariateConditioned", columns: list[int], n: int, rng: np.random.Generator
) -> Floats:
    model, size = conditioned.model, len(columns)
    values = np.full((n, len(model.columns)), np.nan)
    values[:, columns] = conditioned.sample(n, rng)[:, columns]
    evidence = evidence_from(model.support, values)
    scopes = [_scopes(member.net, columns) for member in model.members]

    def sums(rows: slice) -> Floats:
        n_rows = rows.stop - rows.start
        pairs, entry = np.zeros((size, size, n_rows)), np.empty(size, np.int32)
        for index, member in enumerate(model.members):
            block, single = block_for(member.net, n_rows), np.empty((len(scopes[index].place), n_rows))
            for draw, share in conditioned.draws_of(index):
                fill_leaves(member.net, model.support, member.params, draw, evidence, rows.start, block, True)
                weight, flow = conditioned.weights[index][draw], share * conditioned.flows(index, draw)
                _add_pairs(member.net, scopes[index], weight, flow, block, single, entry, pairs)
        alone = np.log(np.maximum(pairs[range(size), range(size)], 1e-300))
        pointwise = np.log(np.maximum(pairs + pairs.transpose(1, 0, 2), 1e-300)) - (alone[:, None] + alone)
        pointwise[range(size), range(size)] = 0
        return np.stack([pointwise.sum(axis=2), (pointwise**2).sum(axis=2)])

    return np.asarray(np.sum(in_parallel(sums, row_blocks(n, BLOCK_ROWS)), axis=0))
