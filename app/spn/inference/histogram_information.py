"""Mutual information from histograms of samples, which costs far less than a density for each pair of columns."""

import numpy as np

from app.spn.numerics.jit import Flags, Floats, Ints, index, kernel
from app.spn.numerics.lane_special import log as logs
from app.spn.numerics.lanes import LANES, every, load, store
from app.spn.numerics.special import log
from app.spn.numerics.threads import in_parallel

HISTOGRAM_ROWS = 60_000
_CHECKED_ROWS, _BINS, _MOST_LABELS = 4000, 48, 2000
_INDEPENDENT = np.geomspace(1e-4, 1, LANES)  # the weights of independence that are tried
_FACTORS_AT_ONCE = 16  # so many can neither overflow nor vanish


def _bins(values: Floats, is_number: bool) -> Ints:
    """A number's are between quantiles, and the rarest of very many labels share one. A gap has its own."""
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if is_number and len(distinct) > _BINS:
        present = ~np.isnan(distinct)
        of_value = np.where(present, (counts.cumsum() - counts) * _BINS // counts[present].sum(), _BINS)
    else:
        of_value = np.argsort(np.argsort(-counts, kind="stable")).clip(max=_MOST_LABELS)
    return np.asarray(of_value[which], np.int32)


@kernel
def _add_pair(
    first: Ints, second: Ints, margins: tuple[Floats, Floats], n: int, table: Ints, fits: Floats
) -> tuple[float, float]:
    """The sum and the sum of squares of the pointwise information of the first n samples, under the others' histogram.

    That is mixed with independence, by the weight that leave-one-out prefers. `table` must be all zeros, as it ends.
    """
    width, rows, fit, product = len(margins[1]), len(first) - n, every(0.0), every(1.0)
    for row in range(index(n), index(len(first))):
        table[index(first[row] * width + second[row])] += 1
    for row in range(n, n + _CHECKED_ROWS):
        expected = (margins[0][first[row]] - 0.5) * (margins[1][second[row]] - 0.5) / rows
        ratio = (table[first[row] * width + second[row]] - 1) / expected
        product *= ratio + load(fits, 0) * (1.0 - ratio)
        if (row - n + 1) % _FACTORS_AT_ONCE == 0:
            fit, product = fit + logs(product), every(1.0)
    store(fits, 1, fit)
    weight, whole, squares = fits[0, fits[1].argmax()], 0.0, 0.0
    for row in range(n):
        expected = (margins[0][first[row]] + 0.5) * (margins[1][second[row]] + 0.5) / rows
        pointwise = log((1 - weight) * table[first[row] * width + second[row]] / expected + weight)
        whole, squares = whole + pointwise, squares + pointwise**2
    table[: len(margins[0]) * width] = 0
    return whole, squares


def histogram_information(values: Floats, is_number: Flags, n: int) -> Floats:
    """As `Conditioned.pointwise_information`, from n + `HISTOGRAM_ROWS` samples in random order; NaN is a value."""
    bins = in_parallel(lambda column: _bins(values[:, column], is_number[column]), range(values.shape[1]))
    margins = [np.bincount(own[n:], minlength=own.max() + 1).astype(float) for own in bins]
    sums = np.zeros((2, len(bins), len(bins)))

    def add_pairs(i: int) -> None:
        table, fits = np.zeros(len(margins[i]) * max(map(len, margins)), np.int32), np.tile(_INDEPENDENT, (2, 1))
        for j in range(i):
            sums[:, i, j] = sums[:, j, i] = _add_pair(bins[i], bins[j], (margins[i], margins[j]), n, table, fits)

    in_parallel(add_pairs, range(len(bins)))
    return sums
