"""The fold of a row, which follows from its cells alone.

So a training row that is asked about again goes to the model that was trained without it, and so do its copies.
"""

import numpy as np

from app.spn.numerics.jit import Floats, Indices

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def folds_of(values: Floats, n_folds: int) -> Indices:
    """By a multiplicative hash. It is part of the stored format, and must not change."""
    hashes = np.zeros(len(values), np.uint64)
    for cells in values.T:
        hashes = (hashes ^ np.where(np.isnan(cells), np.inf, cells + 0.0).view(np.uint64)) * _MULTIPLIER
        hashes ^= hashes >> np.uint64(29)
    return ((hashes * _MULTIPLIER >> np.uint64(33)) % np.uint64(n_folds)).astype(np.intp)
