"""The kernels' random numbers."""

import math

import numpy as np
from numpy.typing import NDArray

from app.spn.numerics.jit import inline
from app.spn.numerics.special import log, normal_inverse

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
def gamma(shape: float, state: RandomState) -> float:
    """For a shape of at least one, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        normal = normal_inverse(uniform(state))
        v = (1.0 + normal / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and log(uniform(state)) < 0.5 * normal * normal + d - d * v + d * log(v):
            return d * v


def random_state(rng: np.random.Generator) -> RandomState:
    return rng.integers(2**64, size=1, dtype=np.uint64)
