"""The paper's Algorithm 2: weights and leaf parameters drawn given an assignment matrix, and their form for queries."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.spn.jit import Floats, inline, kernel
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, POISSON, Network, Support
from app.spn.priors import MEAN, RATE, SHAPE, STRENGTH, Prior
from app.spn.special import LOG_ROOT_2PI, normal_mass, poisson_log_mass
from app.spn.statistics import Statistics, posteriors

LOCATION, SHARPNESS, LOG_SCALE = range(3)
LEAST_PROBABILITY = 1e-30  # a Dirichlet draw can underflow, and what the prior allows must stay possible
SHARPNESS_RANGE = (1e-120, 1e120)
LARGEST_POISSON_RATE = 1e10


@dataclass(frozen=True)
class Draws:
    """The first axis counts draws.

    A Gaussian has its mean as `location` and 1 / sd as `sharpness`; an exponential its origin and rate; a Poisson
    its rate as `sharpness`.
    """

    weight: Floats  # by edge; one at a product's
    location: Floats  # by leaf
    sharpness: Floats
    table: Floats

    def __len__(self) -> int:
        return len(self.weight)

    @staticmethod
    def joined(parts: "list[Draws]") -> "Draws":
        return Draws(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def split(self) -> "list[Draws]":
        return [Draws(*(array[draw : draw + 1] for array in vars(self).values())) for draw in range(len(self))]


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
    gaussian = net.family == GAUSSIAN
    with np.errstate(over="ignore"):
        rate = _gamma(after[SHAPE], rng) / after[RATE]  # a Gaussian's precision
    sharpness = np.clip(np.where(gaussian, np.sqrt(rate), rate), *SHARPNESS_RANGE)
    sharpness = np.where(net.family == POISSON, np.minimum(sharpness, LARGEST_POISSON_RATE), sharpness)
    location = after[MEAN] + gaussian * rng.standard_normal(len(rate)) / (sharpness * np.sqrt(after[STRENGTH]))
    return Draws(weight[None], location[None], sharpness[None], table[None])


class Parameters(NamedTuple):
    """Draws as kernels read them. LOG_SCALE renormalises each leaf once it is cut to its column's support."""

    weight: Floats
    leaf: Floats  # draws by LOCATION, SHARPNESS, LOG_SCALE by leaves
    table: Floats
    ceiling: Floats  # draws by columns: no parametric leaf's log density is higher


@inline
def log_mass(family: int, location: float, sharpness: float, low: float, high: float) -> float:
    """The log probability of [low, high] under an uncut parametric leaf; its log density if low equals high."""
    if family == GAUSSIAN:
        z = (low - location) * sharpness
        if low == high:
            return math.log(sharpness) - LOG_ROOT_2PI - 0.5 * z * z
        factor, exponent = normal_mass(z, (high - location) * sharpness, (high - low) * sharpness)
        return math.log(factor) + exponent
    if family == EXPONENTIAL:
        if high < location or (high == location and low < high):
            return -math.inf
        share = sharpness if low == high else -math.expm1(-sharpness * (high - max(low, location)))
        return math.log(share) - sharpness * max(low - location, 0.0)
    return poisson_log_mass(sharpness, np.ceil(low), np.floor(high))


@kernel
def _renormalise(net: Network, support: Support, leaves: Floats, ceiling: Floats) -> None:
    for draw in range(len(leaves)):
        for leaf in range(len(net.column)):
            family, column = net.family[leaf], net.column[leaf]
            if family == CATEGORICAL:
                continue
            location, sharpness = leaves[draw, LOCATION, leaf], leaves[draw, SHARPNESS, leaf]
            low, high = support.lower[column], support.upper[column]
            uncut = family == GAUSSIAN and min(location - low, high - location) * sharpness > 9.0
            scale = 0.0 if uncut else -log_mass(family, location, sharpness, low, high)
            leaves[draw, LOG_SCALE, leaf] = scale
            peak = 0.0
            if family != POISSON and not support.discrete[column]:
                mode = min(max(location, low), high)
                peak = scale + log_mass(family, location, sharpness, mode, mode)
            ceiling[draw, column] = max(ceiling[draw, column], peak)


def prepare(net: Network, support: Support, draws: Draws) -> Parameters:
    leaves = np.stack([draws.location, draws.sharpness, np.zeros_like(draws.location)], axis=1)
    ceiling = np.full((len(draws), net.n_columns), -np.inf)
    _renormalise(net, support, leaves, ceiling)
    return Parameters(draws.weight, leaves, draws.table, ceiling)
