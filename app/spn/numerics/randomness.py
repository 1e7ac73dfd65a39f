"""The kernels' random numbers."""

import numpy as np
from numpy.typing import NDArray

from app.spn.numerics.jit import inline

RandomState = NDArray[np.uint64]


@inline
def uniform(state: RandomState) -> float:
    """SplitMix64, in [0, 1). Its whole state is one integer, which a checkpoint can hold."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


def random_state(rng: np.random.Generator) -> RandomState:
    return rng.integers(2**64, size=1, dtype=np.uint64)
