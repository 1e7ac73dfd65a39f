"""A table's cells as a chain trains on them: numbers spread over their recording step, so that none repeats."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.spn.jit import Floats
from app.spn.network import Network, Support

_FINEST_DIVISION = 1000
_PROBES = 64
_COARSEST = 0.2  # standard deviations: spreading any wider would shift the column's mean and variance


class Cells(NamedTuple):
    value: Floats  # rows by columns; NaN where missing
    bin: NDArray[np.int16]


def recording_step(values: Floats) -> float:
    """The spacing of the grid that a real column's values lie on, or else their smallest gap.

    No power of ten is assumed, so that a change of unit changes the step by the same factor.
    """
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return 1e-3 * float(np.abs(distinct).sum()) or 1e-3
    gaps = np.diff(distinct)
    noise = 1e-12 * np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    if not (gaps > noise).any():
        return float(noise.max())
    gaps = np.sort(gaps[gaps > noise])
    ratios = gaps[np.linspace(0, len(gaps) - 1, _PROBES).astype(int)] / gaps[0]
    multiples = np.arange(1, _FINEST_DIVISION + 1)[:, None] * ratios[ratios < 1e4 + 0.3]
    on_grid = np.flatnonzero((np.abs(multiples - np.round(multiples)) < 1e-4).all(axis=1))
    step = min(gaps[0] / (on_grid[0] + 1 if len(on_grid) else 1), _COARSEST * np.nanstd(values))
    return float(max(step, 1e-12 * np.median(np.abs(distinct)), 1e-100))


def recording_steps(values: Floats, support: Support) -> Floats:
    steps = [1.0 if discrete else recording_step(values[:, d]) for d, discrete in enumerate(support.discrete)]
    return np.minimum(steps, support.upper - support.lower)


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


def bin_of(cuts: Floats, values: Floats) -> NDArray[np.int16]:
    return np.clip(np.searchsorted(cuts, values, side="right") - 1, 0, max(len(cuts) - 2, 0)).astype(np.int16)


def binned(values: Floats, net: Network) -> Cells:
    bins = np.zeros(values.shape, np.int16)
    for column in net.categorical_columns():
        bins[:, column] = bin_of(net.cuts_of(column), values[:, column])
    return Cells(values, bins)
