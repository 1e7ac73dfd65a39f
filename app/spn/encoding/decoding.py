"""From the network's codes back to values as they are recorded."""

import numpy as np

from app.spn.encoding.axes import Axis, Interval
from app.spn.encoding.edges import Tail
from app.spn.numerics.jit import Flags, Floats

_BELOW_ONE = 1 - 1e-12


def _within(axis: Axis, values: Floats, allowed: list[Interval]) -> Flags:
    low, high = np.array(allowed).T
    return np.asarray(
        ((values[:, None] >= low - axis.slack(low)) & (values[:, None] <= high + axis.slack(high))).any(axis=1)
    )


def _from_list(axis: Axis, steps: Floats, shares: Floats, allowed: list[Interval]) -> Floats:
    """Each step's own value or, where it has listed ones, the one with that share of the allowed below it."""
    values, (listed, listed_steps, weights) = axis.value_at(steps), axis.listed
    if len(listed) and (kept := _within(axis, listed, allowed)).any():
        listed, listed_steps, below = listed[kept], listed_steps[kept], np.pad(np.cumsum(weights[kept]), (1, 0))
        first, stop = np.searchsorted(listed_steps, steps), np.searchsorted(listed_steps, steps, side="right")
        place = np.searchsorted(below, below[first] + shares * (below[stop] - below[first]), side="right") - 1
        values = np.where(first < stop, listed[np.minimum(place, stop - 1)], values)
    return values


def _from_tail(axis: Axis, tail: Tail, reaches: list[Interval], masses: Floats, shares: Floats) -> Floats:
    below = np.pad(np.cumsum(masses), (1, 0)) / masses.sum()
    part, distances = (np.searchsorted(below, shares, side="right") - 1).clip(0, len(masses) - 1), np.empty(len(shares))
    for index in np.unique(part).tolist():
        own = (shares[part == index] - below[index]) / max(below[index + 1] - below[index], 1e-300)
        distances[part == index] = tail.quantile(reaches[index], own)
    return axis.value_at(tail.edge + tail.side * (distances if axis.step is None else np.floor(distances) + 0.5))


def _nearest(values: Floats, allowed: list[Interval]) -> Floats:
    nearest = np.clip(values, *allowed[0])
    for interval in allowed[1:]:
        other = np.clip(values, *interval)
        nearest = np.where(np.abs(other - values) < np.abs(nearest - values), other, nearest)
    return nearest


def decode(axis: Axis, codes: Floats, shares: Floats, allowed: list[Interval]) -> Floats:
    """The value with that share of its code's probability below it, among the `allowed` ranges of values."""
    positions = codes if axis.week is None else axis.week.step_of(codes)
    shares, lent = shares.clip(0, _BELOW_ONE), []
    for tail in axis.tails:
        if (rows := (positions >= tail.sliver[0]) & (positions <= tail.sliver[1])).any():
            reaches = [axis.tail_reach(tail, *interval) for interval in allowed]
            masses = np.array([tail.between(*reach) for reach in reaches])
            if masses.any():
                lent.append((tail, rows, reaches, masses))
    values = _from_list(axis, positions, shares, allowed)
    for tail, rows, reaches, masses in lent:
        outward, total = (1 - shares if tail.side > 0 else shares), masses.sum()
        if tail.share < 1:  # the step's own value, and in a constant column the other tail, have their parts too
            total = sum(other[3].sum() for other in lent if other[0].sliver == tail.sliver)
            total += (1 - axis.lent(sum(tail.sliver) / 2)) * _within(axis, values[rows], allowed).any()
        taken = rows & (outward * total <= masses.sum())
        values[taken] = _from_tail(axis, tail, reaches, masses, 1 - outward[taken] * total / masses.sum())
    return _nearest(values, allowed)  # evidence off the grid comes back as it was given
