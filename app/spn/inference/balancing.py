"""Choosing among samples so that each column's histogram is the table's. No sample is changed."""

import numpy as np

from app.spn.facts.histograms import Histogram
from app.spn.numerics.jit import Floats, Indices, Ints, kernel
from app.spn.numerics.randomness import RandomState, random_state, uniform

_TRIES_A_ROW = 40


def quotas(histogram: Histogram, with_gaps: bool, rows: range, rng: np.random.Generator) -> Floats:
    """Each bin's share of these rows of a synthetic table, rounded at random. With one `rng`, parts add up."""
    counts = np.array(histogram.counts, float)
    counts[-1] *= with_gaps
    shares, offsets = counts / max(counts.sum(), 1), rng.random(len(counts))
    return np.asarray(np.floor(shares * rows.stop + offsets) - np.floor(shares * rows.start + offsets))


@kernel
def _swap(bins: Ints, n: int, excess: Floats, weight: Floats, order: Indices, random: RandomState) -> None:
    """Greedy exchange: a chosen row gives way to another if that lowers the weighted squares of `excess` (bins,).

    `bins` is (rows, columns), and the first n of `order` (rows,) are the chosen.
    """
    for attempt in range(_TRIES_A_ROW * n):
        inside, outside = int(uniform(random) * n), n + attempt % (len(order) - n)
        leaving, coming, change = bins[order[inside]], bins[order[outside]], 0.0
        for column in range(len(leaving)):
            old, new = leaving[column], coming[column]
            change += (old != new) * (weight[old] * (1 - 2 * excess[old]) + weight[new] * (1 + 2 * excess[new]))
        if change < 0.0:
            for column in range(len(leaving)):
                excess[leaving[column]] -= 1
                excess[coming[column]] += 1
            order[inside], order[outside] = order[outside], order[inside]


def balanced(bins: list[Indices], wanted: list[Floats], n: int, rng: np.random.Generator) -> Indices:
    """Which n samples to take, by Pearson's chi-square. `bins` has each column's bin for every sample."""
    order, quota = np.arange(len(bins[0])), np.concatenate(wanted)
    if len(order) > n:
        starts = np.cumsum([0, *map(len, wanted[:-1])])
        flat = np.ascontiguousarray((np.array(bins).T + starts).astype(np.int32))
        excess = np.bincount(flat[:n].ravel(), minlength=len(quota)) - quota
        _swap(flat, n, excess, 1 / (quota + 0.5), order, random_state(rng))
    return rng.permutation(order[:n])
