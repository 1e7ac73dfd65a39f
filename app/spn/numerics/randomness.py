"""The kernels' random numbers."""

import math

import numpy as np
from numpy.typing import NDArray

from app.spn.numerics.jit import inline
from app.spn.numerics.special import exp, log

RandomState = NDArray[np.uint64]


@inline
def uniform(state: RandomState) -> float:
    """SplitMix64, in [0, 1). Its whole state is one integer, which a checkpoint can hold."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inline
def _accepts(nats: float, state: RandomState) -> bool:
    """With probability exp(-nats). Two bounds on that settle most cases without working it out."""
    u = uniform(state)
    return u < 1.0 - nats or (u * (1.0 + nats) < 1.0 and u < exp(-nats))


@inline
def normal(state: RandomState) -> float:
    """A ratio of uniforms, with the quick bounds of Leva (1992)."""
    while True:
        u, v = 1.0 - uniform(state), 1.7156 * (uniform(state) - 0.5)
        x, y = u - 0.449871, abs(v) + 0.386595
        far = x * x + y * (0.196 * y - 0.25472 * x)
        if far < 0.27597 or (far < 0.27846 and v * v < -4.0 * u * u * log(u)):
            return v / u


@inline
def normal_within(low: float, high: float, state: RandomState) -> float:
    """By rejection, from whichever of a uniform, a normal and an exponential fits the interval (Robert, 1995)."""
    sign = -1.0 if high < -low else 1.0
    start, stop = min(sign * low, sign * high), max(sign * low, sign * high)
    near, width = max(start, 0.0), stop - start
    if not width * (near + 0.6) > 1.8:
        while True:
            x = start + width * uniform(state)
            if _accepts(0.5 * (x - near) * (x + near), state) or math.isnan(x):
                return sign * x
    while start < 0.0:
        x = normal(state)
        if start < x < stop:
            return sign * x
    rate = 0.5 * (start + math.sqrt(start * start + 4.0))
    while True:
        beyond = -log(1.0 - uniform(state)) / rate
        if beyond < width and _accepts(0.5 * (beyond - 1.0 / rate) ** 2, state):
            return sign * (start + beyond)


@inline
def gamma(shape: float, state: RandomState) -> float:
    """For a shape of at least one, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        x, u = normal(state), uniform(state)
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and (u < 1.0 - 0.0331 * x**4 or log(u) < 0.5 * x * x + d - d * v + d * log(v)):
            return d * v


def random_state(rng: np.random.Generator) -> RandomState:
    return rng.integers(2**64, size=1, dtype=np.uint64)
