"""Rows that stand in a table more often than chance explains.

Copies look like a tight cluster, which invents dependence and makes every fresh row odd, so training takes each once.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from app.core.specs import Repeats
from app.spn.numerics.jit import Floats, Indices

_FEWEST, _SMALLEST_SHARE = 3, 0.005  # of the distinct rows: those with copies
_BEYOND_CHANCE = 5.0
# The 95% point of the repeats over their median. Copies of copies are geometric, with 4 or 5; Zipf's law has 10.
_HEAVY_TAIL, _FEWEST_FOR_A_TAIL = 6, 30
_OWN_PILE = 10.0  # a row with this many times the usual copies is common in its own right, as a row of zeros may be


def _mixed(keys: NDArray[np.uint64], cells: Floats) -> NDArray[np.uint64]:
    """Rows that agree so far, and in these cells, keep a key in common."""
    keys = (keys ^ np.nan_to_num(cells + 0.0, nan=np.inf).view(np.uint64)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(32))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(29))


def _chances(cells: Floats) -> Floats:
    """For each of the distinct rows, roughly the chance that a fresh row has the same cell."""
    values, own, counts = np.unique(cells, return_inverse=True, return_counts=True)
    gaps = np.diff(values[~np.isnan(values)])
    crowding = np.ones(len(values))  # near one where the values fill their grid
    if len(gaps):
        crowding[: len(gaps) + 1] = 2 * gaps.min() / (np.append(gaps, gaps[-1]) + np.append(gaps[0], gaps))
    return np.asarray(((counts - 1 + crowding) / len(cells))[own])


def _expected_copies(rows: Floats) -> Floats:
    """Of each of the distinct rows, from as many fresh ones.

    Columns are taken from the finest on, for as long as other rows agree with it, which allows for their dependence.
    The rest may depend on those too: the rarest of them is not counted, and the others count half.
    """
    chances = [_chances(cells) for cells in rows.T]
    keys, agreeing = np.zeros(len(rows), np.uint64), np.full(len(rows), len(rows))
    expected, (rest, rarest) = np.full(len(rows), np.inf), np.zeros((2, len(rows)))
    for column in np.argsort([chance.mean() for chance in chances], kind="stable"):
        alone, logs = agreeing == 0, np.log(chances[column])
        rest, rarest = rest + alone * logs, np.minimum(rarest, alone * logs)
        expected = np.where(alone, expected, agreeing * chances[column])
        keys = _mixed(keys, rows[:, column])
        _, own, counts = np.unique(keys, return_inverse=True, return_counts=True)
        agreeing = counts[own] - 1
    return np.asarray(expected * np.exp((rest - rarest) / 2))


def _are_frequencies(counts: Indices) -> bool:
    """Whether the rows' repeats have a heavier tail than copying gives, as the sales of popular goods do."""
    usual, high = np.quantile(extra := counts[counts > 1] - 1, [0.5, 0.95], method="lower")
    return bool(len(extra) >= _FEWEST_FOR_A_TAIL and high > _HEAVY_TAIL * usual)


def without_copies(values: Floats, repeats: Repeats | None = None) -> Indices | None:
    """The rows to keep, in order; None for all of them.

    Under "auto", all are kept if the columns' coarseness explains the repeats, or if these are frequencies. A spec of
    format version 2 has no `repeats`, and the second reason did not count for its rows.
    """
    if repeats == "keep":
        return None
    keys = reduce(_mixed, values.T, np.zeros(len(values), np.uint64))
    _, first, own, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    if repeats == "drop":
        return np.sort(first)
    if (repeated := np.count_nonzero(counts > 1)) < max(_FEWEST, _SMALLEST_SHARE * len(counts)):
        return None
    if repeats == "auto" and _are_frequencies(counts):
        return None
    expected = _expected_copies(values[first]) * counts.mean()
    if repeated <= _BEYOND_CHANCE * -np.expm1(-expected).sum():
        return None
    usual = np.median(counts[counts > 1])
    common = (expected > 1) | (counts > _OWN_PILE * usual)
    kept = np.where(common, np.maximum(np.rint(counts / counts[~common].mean()), 1), 1)
    order = np.argsort(own, kind="stable")
    return np.sort(
        order[np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts) < np.repeat(kept, counts)]
    )
