"""A table's cells as a chain trains on them: numbers spread over their recording step, so that none repeats."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.univariate.network import Network
from app.spn.numerics.jit import Floats, Ints


class TrainingCells(NamedTuple):
    value: Floats  # rows by columns; NaN where missing
    bin: Ints


def bin_of(cuts: Floats, values: Floats) -> Ints:
    return np.clip(np.searchsorted(cuts, values, side="right") - 1, 0, max(len(cuts) - 2, 0)).astype(np.int32)


def binned(values: Floats, net: Network) -> TrainingCells:
    bins = np.zeros(values.shape, np.int32)
    for column in net.categorical_columns():
        bins[:, column] = bin_of(net.cuts_of(column), values[:, column])
    return TrainingCells(values, bins)
