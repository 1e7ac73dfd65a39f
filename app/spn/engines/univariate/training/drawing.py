"""The paper's Algorithm 2: weights and leaf parameters drawn given an assignment matrix."""

import numpy as np

from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.training.statistics import posteriors
from app.spn.leaves.dispatch import BY_CODE
from app.spn.leaves.records import RATE, SHAPE, SHARPNESS_RANGE, Prior, Statistics
from app.spn.numerics.jit import Floats

LEAST_PROBABILITY = 1e-30  # a Dirichlet draw can underflow, and what the prior allows must stay possible


def _normalised(gammas: Floats, totals: np.ndarray) -> Floats:
    return np.asarray(np.maximum(gammas / totals, LEAST_PROBABILITY))


def _gamma(shape: Floats, rng: np.random.Generator) -> Floats:
    return np.maximum(rng.standard_gamma(shape), 1e-300)


def draw_parameters(net: Network, prior: Prior, stats: Statistics, rng: np.random.Generator) -> Draws:
    gammas = _gamma(prior.alpha + stats.edge, rng)
    weight = np.where(net.is_sum[net.parent], _normalised(gammas, np.bincount(net.parent, gammas)[net.parent]), 1.0)

    table = _gamma(prior.table + stats.table, rng)
    for column in net.categorical_columns():
        block = net.block(table, column)
        block[:] = _normalised(block, block.sum(axis=0))

    after = posteriors(net, prior.leaf, stats)
    with np.errstate(over="ignore"):
        rate = _gamma(after[SHAPE], rng) / after[RATE]
    noise, (location, sharpness) = rng.standard_normal(len(rate)), np.empty((2, len(rate)))
    for family in BY_CODE:
        if len(own := np.flatnonzero(net.family == family.code)):
            location[own], drawn = family.draw(after.take(own, axis=1), rate[own], noise[own])
            sharpness[own] = drawn.clip(SHARPNESS_RANGE[0], family.sharpest)
    return Draws(weight[None], location[None], sharpness[None], table[None])
