"""A cut leaf's mean and variance by sums or quadrature, since closed forms cancel in the far tails."""

import math
from collections.abc import Callable

import numpy as np

from app.spn.numerics.jit import inline

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_MOST_TERMS = 600.0  # a leaf over more integers than this is smooth enough to integrate instead


@inline
def pooled(
    mass: float, mean: float, variance: float, more: float, its_mean: float, its_variance: float
) -> tuple[float, float, float]:
    """Mass, mean and variance of two parts together."""
    if more <= 0.0:
        return mass, mean, variance
    share, shift = more / (mass + more), its_mean - mean
    joint = variance + share * (its_variance - variance) + share * (1.0 - share) * shift * shift
    return mass + more, mean + share * shift, joint


def integrator(
    log_mass: Callable[[float, float, float, float], float],
    log_height: Callable[[float, float, float, float, float, float], float],
) -> Callable[[float, float, float, float, float, float, bool], tuple[float, float]]:
    """A family's moments within `reach` of `centre`, a stretch that is to hold all but e^-36 of the mass.

    `log_height(location, sharpness, x, half, centre, peak)` is the log mass within `half` of x, less `peak`, which is
    that at the centre.
    """

    @inline
    def integrated(
        location: float, sharpness: float, low: float, high: float, centre: float, reach: float, discrete: bool
    ) -> tuple[float, float]:
        low, high = max(low, centre - reach), min(high, centre + reach)
        if discrete:
            low, high = np.floor(low + 0.5) - 0.5, np.ceil(high - 0.5) + 0.5
        by_sum, half = discrete and high - low <= _MOST_TERMS, 0.5 * discrete
        centre = min(max(np.floor(centre + 0.5), low + 0.5), high - 0.5) if discrete else centre
        peak = log_mass(location, sharpness, centre - half, centre + half)
        mass, mean, variance = 0.0, centre, 0.0
        for term in range(int(high - low) if by_sum else len(_NODES)):
            x = low + 0.5 + term if by_sum else low + 0.5 * (high - low) * (1.0 + _NODES[term])
            more = math.exp(log_height(location, sharpness, x, half, centre, peak)) * (
                1.0 if by_sum else _WEIGHTS[term]
            )
            mass, mean, variance = pooled(mass, mean, variance, more, x, 0.0)
        return mean, variance - (1 / 12 if discrete and not by_sum else 0.0)

    return integrated
