"""The bins of a numeric column's categorical leaves: stretches of even density, down to single repeated values."""

import math

import numpy as np

from app.core.columns import Column
from app.spn.numerics.jit import Flags, Floats, Indices, kernel
from app.spn.numerics.special import log

FEW_VALUES = 32  # an integer column that spans no more gets a bin for each value
MOST_BINS = 400
_CUT_PRICE = 3.2  # nats that a cut must gain
_TAIL_CUTS = 12
_VARIANCE_ERROR = 0.08
_SPIKE_CONTRAST = 8
_SHARP_CANDIDATES = 500
_EVEN_CANDIDATES = 100


@kernel
def _best_partition(
    position: Floats, below: Floats, price: Floats, score: Floats, total: Floats, previous: Indices
) -> None:
    """Scargle's Bayesian blocks: the cuts that maximise the histogram's likelihood less their prices.

    All arrays are (candidate cuts,). By dynamic programming, `previous` gets the best cut before each one.
    """
    score[0] = 0.0
    for end in range(1, len(position)):
        for start in range(end):
            count = below[end] - below[start]
            total[start] = score[start] + count * log(max(count, 1.0) / (position[end] - position[start]))
        best = -math.inf
        for start in range(end):
            if total[start] > best:
                best, previous[end] = total[start], start
        score[end] = best - price[end]


def _margins(gaps: Floats, step: float) -> Floats:
    """How far into each gap the values on its left reach, judged by how closely they stand."""
    before = np.concatenate([np.full(4, np.inf), gaps])
    total, count, close = np.zeros(len(gaps)), np.zeros(len(gaps)), np.ones(len(gaps), bool)
    for back in range(1, 5):
        earlier = before[4 - back : len(before) - back]
        close &= earlier < gaps / 4.1
        total += np.where(close, earlier, 0)
        count += close
    spacing = np.where(count > 0, total / np.maximum(count, 1), gaps)
    return np.asarray(np.maximum(spacing * np.log1p(np.log(gaps / spacing) + 1) * 1.1, step / 2))


def _true_to_moments(cuts: Floats, distinct: Floats, counts: Indices, step: float) -> Floats:
    """Halve bins until none misstates the column's variance, as a wide one does in a sparse tail."""
    mean = np.average(distinct, weights=counts)
    squares = counts * (distinct - mean) ** 2
    for _ in range(_TAIL_CUTS):
        own, low, high = np.searchsorted(cuts[1:-1], distinct, side="right"), cuts[:-1] - mean, cuts[1:] - mean
        as_uniform = np.bincount(own, counts, len(low)) * (low * low + low * high + high * high) / 3
        error = np.abs(as_uniform - np.bincount(own, squares, len(low))) * (high - low > 3.9 * step)
        if error[worst := int(error.argmax())] < _VARIANCE_ERROR * squares.sum():
            break
        cuts = np.insert(cuts, worst + 1, cuts[worst] + step * np.floor((high - low)[worst] / step / 2.01 + 0.5))
    return cuts


def find_cuts(
    values: Floats,
    step: float,
    discrete: bool,
    bounds: tuple[float, float],
    most: int,
    rng: np.random.Generator,
    cut_price: float = _CUT_PRICE,
) -> Floats:
    """Cuts around all of `values` (unspread, none missing). They vary with `rng`, so chains smooth each other's."""
    distinct, counts = np.unique(values, return_counts=True)
    if not len(distinct):
        distinct, counts = np.clip([0.0], bounds[0] + step / 2, bounds[1] - step / 2), np.ones(1, int)
    if discrete:
        low, high = bounds if bounds[1] - bounds[0] <= FEW_VALUES else (distinct[0] - 0.5, distinct[-1] + 0.5)
        if high - low <= FEW_VALUES:
            return np.arange(low, high + 0.5)
    if len(distinct) == 1:
        return np.asarray(np.clip(distinct[0] + np.array([-step, step]) / 2, *bounds))

    # The gaps before the first value and after the last count as being as wide as the column.
    span = distinct[-1] - distinct[0] + step
    gaps = np.concatenate([[span], np.diff(distinct), [span]])
    stretch = rng.uniform(0.8, 1.7)
    right, left = _margins(gaps, step)[1:] * stretch, _margins(gaps[::-1], step)[:0:-1] * stretch
    right[-1] = min(right[-1], stretch * 2 * gaps[1:-1][-3:].mean())
    left[0] = min(left[0], stretch * 2 * gaps[1:-1][:3].mean())
    for margin in (left, right):
        margin[counts > 1] = step / 2
        if discrete:
            margin[:] = np.floor(margin) + 0.5
    inner = gaps[1:-1]
    middle = distinct[:-1] + (np.floor((inner - 1) / 2) + 0.5 if discrete else inner / 2)
    position = np.concatenate([middle, distinct[:-1] + right[:-1], distinct[1:] - left[1:]])
    sharpness = np.concatenate([np.ones(len(inner)), inner / (2 * right[:-1]), inner / (2 * left[1:])])
    below = np.tile(np.cumsum(counts)[:-1], 3).astype(float)
    weight = np.tile(np.maximum(counts[:-1], counts[1:]), 3)

    usable = np.flatnonzero((np.arange(len(position)) < len(inner)) | (sharpness > 1.01))
    promise = (sharpness * weight * rng.uniform(0.7, 1.4, len(position)))[usable]
    # Evenly spaced in rank on the logit scale, which also reaches into the sparse tails.
    logits = rng.uniform(-1, 1, _EVEN_CANDIDATES) * math.log(len(values))
    shares = np.concatenate([1 / (1 + np.exp(logits)), rng.random(_EVEN_CANDIDATES)])
    even = np.searchsorted(below[: len(inner)], shares * len(values)).clip(max=len(inner) - 1)
    chosen = np.union1d(usable[np.argsort(-promise)[:_SHARP_CANDIDATES]], even)
    chosen = chosen[np.unique(position[chosen], return_index=True)[1]]
    ends = np.clip([distinct[0] - left[0], distinct[-1] + right[-1]], *bounds)
    chosen = chosen[(position[chosen] > ends[0]) & (position[chosen] < ends[1])]

    position = np.concatenate([ends[:1], position[chosen], ends[1:]])
    below = np.concatenate([[0], below[chosen], [len(values)]])
    # A cut hard by a value also pays for saying where it is, or every lone value would get a bin of its own.
    price = np.pad(cut_price * rng.uniform(0.5, 1.5, len(chosen)) + 0.4 * np.log(sharpness[chosen]), 1)
    (score, total), previous = np.empty((2, len(position))), np.zeros(len(position), np.intp)
    while True:
        _best_partition(position, below, price, score, total, previous)
        kept = [len(position) - 1]
        while kept[-1]:
            kept.append(int(previous[kept[-1]]))
        if len(kept) <= min(most, MOST_BINS - _TAIL_CUTS) + 1:
            return _true_to_moments(position[kept[::-1]], distinct, counts, step)
        price *= 1.2 + 0.3 * math.log(len(kept) / most)


def spikes_of(cuts: Floats, counts: Indices) -> Flags:
    """The bins that are far denser than both neighbours."""
    density = np.pad((counts + 0.5) / np.diff(cuts), 1)
    return np.asarray((density[1:-1] > _SPIKE_CONTRAST * np.maximum(density[:-2], density[2:])) & (len(counts) > 1))


def smoothed_counts(counts: Floats, column: Column, cells: Floats) -> Floats:
    """A column's counts by bin, with none left at zero: a category that is declared but not seen stays possible.

    Empty bins between recorded values share about as much as the values seen once (Good and Turing).
    """
    if column.type != "integer" or counts.all():
        return counts + 0.5
    once = np.count_nonzero(np.unique(cells[~np.isnan(cells)], return_counts=True)[1] == 1)
    return counts + np.where(
        counts > 0, 0.5, min((once + 1 / (1 + counts.sum() / 10)) / np.count_nonzero(counts == 0), 0.5)
    )
