"""Means, covariances and category probabilities under evidence, by the law of total covariance over the sum nodes."""

import math
from dataclasses import dataclass

import numpy as np

from app.spn.conditioning import Conditioned
from app.spn.draws import LOCATION, SHARPNESS, Parameters, log_mass
from app.spn.jit import Flags, Floats, Ints, inline, kernel
from app.spn.leaf_values import leaf_log_mass
from app.spn.model import in_parallel
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, Network
from app.spn.special import log_add

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_MOST_TERMS = 600.0  # a leaf over more integers than this is smooth enough to integrate instead


@dataclass(frozen=True)
class Moments:
    mean: Floats  # of the numeric columns asked for
    covariance: Floats
    probabilities: dict[int, Floats]


@inline
def _pool(
    mass: float, mean: float, variance: float, more: float, its_mean: float, its_variance: float
) -> tuple[float, float, float]:
    """Mass, mean and variance of two parts together."""
    if more <= 0.0:
        return mass, mean, variance
    share, shift = more / (mass + more), its_mean - mean
    pooled = variance + share * (its_variance - variance) + share * (1.0 - share) * shift * shift
    return mass + more, mean + share * shift, pooled


@inline
def _binned_moments(
    net: Network, table: Floats, leaf: int, low: float, high: float, discrete: bool
) -> tuple[float, float]:
    cuts = net.cuts[net.first_cut[net.column[leaf]] : net.first_cut[net.column[leaf] + 1]]
    mass = mean = variance = 0.0
    for bin_ in range(len(cuts) - 1):
        start, stop = max(low, cuts[bin_]), min(high, cuts[bin_ + 1])
        height = table[net.table_start[leaf] + bin_ * net.table_stride[leaf]] / (cuts[bin_ + 1] - cuts[bin_])
        spread = ((stop - start) ** 2 - discrete) / 12.0
        mass, mean, variance = _pool(mass, mean, variance, height * (stop - start), 0.5 * (start + stop), spread)
    return mean, variance


@inline
def _parametric_moments(
    family: int, location: float, sharpness: float, low: float, high: float, discrete: bool
) -> tuple[float, float]:
    """Over the stretch that holds all but e^-36 of the mass, where closed forms would cancel in the far tails."""
    if family == GAUSSIAN:
        if min(location - low, high - location) * sharpness > 8.5 and (sharpness < 0.7 or not discrete):
            return location, sharpness**-2 + discrete / 12.0  # Sheppard's correction, exact to rounding here
        centre = min(max(location, low), high)
        z = abs(centre - location) * sharpness
        reach = 72.0 / (math.sqrt(z * z + 72.0) + z) / sharpness
    elif family == EXPONENTIAL:
        low = centre = max(low, location)
        reach = 40.0 / sharpness
    else:
        low, centre = max(low, -0.5), min(max(sharpness, low), high)
        reach = 9.0 * math.sqrt(sharpness) + 30.0
    low, high = max(low, centre - reach), min(high, centre + reach)
    if discrete:
        low, high = np.floor(low + 0.5) - 0.5, np.ceil(high - 0.5) + 0.5
    by_sum, half = discrete and high - low <= _MOST_TERMS, 0.5 * discrete
    centre = min(max(np.floor(centre + 0.5), low + 0.5), high - 0.5) if discrete else centre
    peak = log_mass(family, location, sharpness, centre - half, centre + half)
    mass, mean, variance = 0.0, centre, 0.0
    for term in range(int(high - low) if by_sum else len(_NODES)):
        x = low + 0.5 + term if by_sum else low + 0.5 * (high - low) * (1.0 + _NODES[term])
        if family == GAUSSIAN:
            height = log_mass(family, location, sharpness, x - half, x + half) - peak
        elif family == EXPONENTIAL:
            height = sharpness * (centre - x)
        else:
            height = x * math.log(sharpness) - sharpness - math.lgamma(x + 1.0) - peak
        mass, mean, variance = _pool(
            mass, mean, variance, math.exp(height) * (1.0 if by_sum else _WEIGHTS[term]), x, 0.0
        )
    return mean, variance - (1 / 12 if discrete and not by_sum else 0.0)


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
    """`means[node, place[column]]`, zero outside the node's scope, and the expected variance within the leaves."""
    for leaf in range(len(net.column)):
        column = net.column[leaf]
        if place[column] < 0 or flow[leaf] == 0.0:
            continue
        allowed, log_total = pieces[first_piece[column] : first_piece[column + 1]], -math.inf
        if len(allowed) > 1:
            for piece in allowed:
                log_total = log_add(log_total, leaf_log_mass(net, params, draw, leaf, piece[0], piece[1]))
        mass = mean = variance = 0.0
        for piece in allowed:
            low, high, share = piece[0], piece[1], 1.0
            if len(allowed) > 1:
                share = math.exp(leaf_log_mass(net, params, draw, leaf, low, high) - log_total)
            if high - low <= discrete[column] or share == 0.0:
                part = 0.5 * (low + high), 0.0
            elif net.family[leaf] == CATEGORICAL:
                part = _binned_moments(net, params.table[draw], leaf, low, high, discrete[column])
            else:
                location, sharpness = params.leaf[draw, LOCATION, leaf], params.leaf[draw, SHARPNESS, leaf]
                part = _parametric_moments(net.family[leaf], location, sharpness, low, high, discrete[column])
            mass, mean, variance = _pool(mass, mean, variance, share, part[0], part[1])
        means[leaf, place[column]] = mean
        within_leaves[place[column]] += flow[leaf] * variance
    for edge in range(len(net.child)):
        above, below = means[net.parent[edge]], means[net.child[edge]]
        for index in range(len(above)):
            above[index] += weight[edge] * below[index]


def moments(conditioned: Conditioned, columns: list[int]) -> Moments:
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
