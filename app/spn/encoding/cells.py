"""A table's cells as a chain trains on them: numbers spread over their recording step, so that none repeats."""

from typing import NamedTuple

import numpy as np

from app.spn.circuit.network import Network
from app.spn.circuit.support import Support
from app.spn.numerics.jit import Floats, Ints


class Cells(NamedTuple):
    value: Floats  # rows by columns; NaN where missing
    bin: Ints


def spread(values: Floats, steps: Floats, support: Support, rng: np.random.Generator) -> Floats:
    """x + u, with u uniform over the step and within the bounds. A real column without repeats stays as it is."""
    spread_out = np.empty(values.shape)
    for d, step in enumerate(steps):
        column = values[:, d]
        if support.discrete[d] or (np.diff(np.sort(column)) == 0).any():
            low = np.maximum(column - step / 2, support.lower[d])
            high = np.minimum(column + step / 2, support.upper[d])
            column = low + (high - low) * rng.uniform(1e-3, 1 - 1e-3, len(column))
        spread_out[:, d] = column
    return spread_out


def bin_of(cuts: Floats, values: Floats) -> Ints:
    return np.clip(np.searchsorted(cuts, values, side="right") - 1, 0, max(len(cuts) - 2, 0)).astype(np.int32)


def binned(values: Floats, net: Network) -> Cells:
    bins = np.zeros(values.shape, np.int32)
    for column in net.categorical_columns():
        bins[:, column] = bin_of(net.cuts_of(column), values[:, column])
    return Cells(values, bins)
