"""Means, covariances and category probabilities under evidence, by the law of total covariance over the sum nodes."""

import math
from typing import TYPE_CHECKING

import numpy as np

from app.spn.engines.base import Moments
from app.spn.engines.univariate.inference.leaf_values import piece_log_mass
from app.spn.engines.univariate.network import Network
from app.spn.leaves.dispatch import CATEGORICAL, leaf_moments
from app.spn.leaves.quadrature import pooled
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Flags, Floats, Ints, kernel
from app.spn.numerics.special import log_add
from app.spn.numerics.threads import in_parallel

if TYPE_CHECKING:
    from app.spn.engines.univariate.model import UnivariateConditioned


@kernel
def _node_means(
    net: Network,
    discrete: Flags,
    params: Parameters,
    draw: int,
    weight: Floats,
    flow: Floats,
    first_piece: Ints,
    pieces: Floats,
    place: Ints,
    means: Floats,
    within_leaves: Floats,
) -> None:
    """Each node's conditional means, by an upward pass, into `means` (nodes, asked columns); zero outside its scope.

    `within_leaves` (asked columns,) gets the expected variance within the leaves, for the law of total variance.
    """
    for leaf in range(len(net.column)):
        column = net.column[leaf]
        if place[column] < 0 or flow[leaf] == 0.0:
            continue
        allowed, log_total = pieces[first_piece[column] : first_piece[column + 1]], -math.inf
        if len(allowed) > 1:
            for piece in allowed:
                log_total = log_add(log_total, piece_log_mass(net, params, draw, leaf, piece))
        mass = mean = variance = 0.0
        for piece in allowed:
            low, high, share = piece[0], piece[1], 1.0
            if len(allowed) > 1:
                share = math.exp(piece_log_mass(net, params, draw, leaf, piece) - log_total)
            if high - low <= discrete[column] or share == 0.0:
                part = 0.5 * (low + high), 0.0
            else:
                part = leaf_moments(net, params, draw, leaf, low, high, discrete[column])
            mass, mean, variance = pooled(mass, mean, variance, share, part[0], part[1])
        means[leaf, place[column]] = mean
        within_leaves[place[column]] += flow[leaf] * variance
    for edge in range(len(net.child)):
        above, below = means[net.parent[edge]], means[net.child[edge]]
        for index in range(len(above)):
            above[index] += weight[edge] * below[index]


def moments(conditioned: "UnivariateConditioned", columns: list[int]) -> Moments:
    model = conditioned.model
    numeric = [column for column in columns if model.columns[column].type != "categorical"]
    place = np.full(len(model.columns), -1, np.int32)
    place[numeric] = np.arange(len(numeric))
    allowed: dict[int, Flags] = {}
    for column in set(columns) - set(numeric):
        pieces = conditioned.given.pieces_of(0, column, model.support)
        codes = np.arange(len(model.columns[column].categories))[:, None]
        allowed[column] = np.asarray(((codes > pieces[:, 0]) & (codes < pieces[:, 1])).any(axis=1))

    def of_member(index: int) -> tuple[list[Floats], Floats, dict[int, Floats]]:
        net, params = model.members[index].net, model.members[index].params
        roots, covariance = [], np.zeros((len(numeric), len(numeric)))
        probabilities = {column: np.zeros(len(mask)) for column, mask in allowed.items()}
        for draw, share in conditioned.draws_of(index):
            weight, flow = conditioned.weights[index][draw], conditioned.flows(index, draw)
            means, within_leaves = np.zeros((len(flow), len(numeric))), np.zeros(len(numeric))
            _node_means(
                net, model.support.discrete, params, draw, weight, flow, conditioned.first_piece, conditioned.pieces,
                place, means, within_leaves,
            )  # fmt: skip
            taken = flow[net.parent] * weight
            edges = np.flatnonzero(net.is_sum[net.parent] & (taken > 0))
            shifts = (means[net.child[edges]] - means[net.parent[edges]]) * np.sqrt(taken[edges, None])
            covariance += share * (shifts.T @ shifts + np.diag(within_leaves))
            roots.append(means[-1])
            for column, mask in allowed.items():
                table = net.block(params.table[draw], column) * mask[:, None]
                probabilities[column] += share * table @ (flow[net.leaves(column, CATEGORICAL)] / table.sum(axis=0))
        return roots, covariance, probabilities

    parts = in_parallel(of_member, range(len(model.members)))
    shares = conditioned.draw_share[conditioned.draw_share > 0]
    roots = np.array([root for part in parts for root in part[0]])
    mean = roots[0] + shares @ (roots - roots[0])
    covariance = np.sum([part[1] for part in parts], axis=0) + (roots - mean).T * shares @ (roots - mean)
    probabilities = {column: np.sum([part[2][column] for part in parts], axis=0) for column in allowed}
    return Moments(mean, (covariance + covariance.T) / 2, probabilities)
