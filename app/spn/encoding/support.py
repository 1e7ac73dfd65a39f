"""Where a network's columns may have values."""

from typing import NamedTuple

import numpy as np

from app.core.columns import Column
from app.spn.numerics.jit import Flags, Floats


class Support(NamedTuple):
    """Where each column's values may lie. A whole number k, or category k, occupies [k - 1/2, k + 1/2)."""

    discrete: Flags
    lower: Floats
    upper: Floats


def support_of(columns: tuple[Column, ...]) -> Support:
    discrete = np.array([column.type != "real" for column in columns])
    lower = np.array([-np.inf if c.min is None else c.min - c.offset for c in columns], dtype=float)
    upper = np.array([np.inf if c.max is None else c.max - c.offset for c in columns], dtype=float)
    for index, column in enumerate(columns):
        if column.type == "categorical":
            lower[index], upper[index] = 0, len(column.categories) - 1
    return Support(
        discrete, np.where(discrete, np.ceil(lower) - 0.5, lower), np.where(discrete, np.floor(upper) + 0.5, upper)
    )
