"""Exact samples under any evidence: a draw, then an induced tree, then each leaf's inverse CDF. Nothing is rejected."""

import math

import numpy as np

from app.spn.conditioning import Conditioned
from app.spn.draws import LOCATION, SHARPNESS, Parameters
from app.spn.jit import Flags, Floats, Indices, Ints, inline, kernel, wide
from app.spn.leaf_values import leaf_log_mass
from app.spn.model import in_parallel, row_blocks
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, Network
from app.spn.special import RandomState, log_add, normal_quantile, poisson_log_mass, random_state, uniform

_BLOCK_ROWS = 8192


@inline
def _poisson_quantile(rate: float, first: float, last: float, u: float) -> float:
    """Inversion over the counts in the order: the likeliest, those above it, those below."""
    peak = min(max(np.floor(rate), first), last)
    rest = u * math.exp(poisson_log_mass(rate, first, last) - poisson_log_mass(rate, peak, peak)) - 1.0
    term, steps = 1.0, 0.0
    while rest >= 0.0 and steps < last - peak and term > 1e-17:
        steps += 1.0
        term *= rate / (peak + steps)
        rest -= term
    if rest < 0.0:
        return float(peak + steps)
    term, steps = 1.0, 0.0
    while rest >= 0.0 and steps < peak - first and term > 1e-17:
        term *= (peak - steps) / rate
        steps += 1.0
        rest -= term
    return float(peak - steps)


@inline
def _binned_quantile(net: Network, table: Floats, leaf: int, low: float, high: float, mass: float) -> float:
    """The point of [low, high] with `mass` between `low` and itself."""
    cuts, point = net.cuts[net.first_cut[net.column[leaf]] : net.first_cut[net.column[leaf] + 1]], low
    for bin_ in range(len(cuts) - 1):
        start, stop = max(low, cuts[bin_]), min(high, cuts[bin_ + 1])
        if start < stop:
            height = table[net.table_start[leaf] + bin_ * net.table_stride[leaf]] / (cuts[bin_ + 1] - cuts[bin_])
            point = 0.5 * (start + stop)
            if mass < height * (stop - start):
                return float(start + mass / height)
            mass -= height * (stop - start)
    return float(point)


@inline
def _sample_leaf(
    net: Network, params: Parameters, draw: int, leaf: int, pieces: Floats, discrete: bool, random: RandomState
) -> float:
    low, high = pieces[0, 0], pieces[0, 1]
    if len(pieces) > 1:  # each piece replaces the choice so far with its share of the mass so far
        total = -math.inf
        for piece in pieces:
            mass = leaf_log_mass(net, params, draw, leaf, piece[0], piece[1])
            total = log_add(total, mass)
            if uniform(random) < math.exp(mass - total):
                low, high = piece[0], piece[1]
    if low == high:
        return float(low)
    u, family = uniform(random), net.family[leaf]
    location, sharpness = params.leaf[draw, LOCATION, leaf], params.leaf[draw, SHARPNESS, leaf]
    if family == GAUSSIAN:
        z_low, z_high = (low - location) * sharpness, (high - location) * sharpness
        if (high - low) * sharpness * (1.0 + abs(z_low)) < 1e-7:  # too narrow for the tails to tell apart
            x = low + u * (high - low)
        else:
            x = location + normal_quantile(z_low, z_high, u) / sharpness
    elif family == EXPONENTIAL:
        start = max(low, location)
        x = start - math.log1p(u * math.expm1(-sharpness * (high - start))) / sharpness
    elif family == CATEGORICAL:
        mass = u * math.exp(leaf_log_mass(net, params, draw, leaf, low, high))
        x = _binned_quantile(net, params.table[draw], leaf, low, high, mass)
    else:
        x = _poisson_quantile(sharpness, max(np.ceil(low), 0.0), np.floor(high), u)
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


def sample(conditioned: Conditioned, n: int, rng: np.random.Generator) -> Floats:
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
