"""Categorical leaves: a Dirichlet prior over the column's bins, and uniform within each. A category is a bin.

Their parameters, priors and counts lie in tables (see `Network`); STRENGTH is the total of a leaf's part.
"""

import math

from app.spn.leaves.common import draw_rate, fits_any
from app.spn.leaves.family import Family
from app.spn.leaves.quadrature import pooled
from app.spn.leaves.records import SLOPE, STRENGTH, Leaves, Posterior, Prior, Statistics
from app.spn.numerics.jit import Floats, index, inline
from app.spn.numerics.special import log


@inline
def prior_rate(shape: float, scale: float, mean: float, variance: float, resolution: float, discrete: bool) -> float:
    return 1.0


@inline
def tally(net: Leaves, stats: Statistics, leaf: int, value: float, bin_: int, change: int) -> None:
    stats.table[net.table_start[leaf] + bin_ * net.table_stride[leaf]] += change


@inline
def posterior(prior: Posterior, count: float, average: float, squares: float) -> Posterior:
    mean, strength, shape, rate = prior
    return mean, strength + count, shape, rate


@inline
def refresh(after: Posterior, has_cells: bool, new: Floats, own: Floats) -> None:
    new[SLOPE], own[SLOPE] = after[STRENGTH], after[STRENGTH] - 1.0


@inline
def log_predictive(
    net: Leaves, prior: Prior, stats: Statistics, terms: Floats, leaf: int, value: float, bin_: int, own: int
) -> float:
    entry = index(net.table_start[leaf] + bin_ * net.table_stride[leaf])
    cut = index(net.first_cut[index(net.column[leaf])] + bin_)
    total = terms[leaf, own, SLOPE] * (net.cuts[cut + 1] - net.cuts[cut])
    return log((stats.table[entry] - own + prior.table[entry]) / total)


@inline
def find_bin(net: Leaves, column: int, x: float) -> tuple[int, float]:
    """The bin that holds x and the log of 1 / its width; minus infinity outside all bins."""
    first, last = net.first_cut[column], net.first_cut[column + 1] - 1
    if last <= first or not net.cuts[first] <= x <= net.cuts[last]:
        return 0, -math.inf
    low, high = first, last
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if net.cuts[middle] <= x else (low, middle)
    return low - first, -math.log(net.cuts[high] - net.cuts[low])


@inline
def log_mass(net: Leaves, table: Floats, leaf: int, low: float, high: float) -> float:
    column, start, stride = net.column[leaf], net.table_start[leaf], net.table_stride[leaf]
    bin_, log_height = find_bin(net, column, low)
    if low == high:
        return log(table[start + bin_ * stride]) + log_height
    total, cut = 0.0, net.first_cut[column] + bin_
    while cut < net.first_cut[column + 1] - 1 and net.cuts[cut] < high:
        overlap = max(min(high, net.cuts[cut + 1]) - max(low, net.cuts[cut]), 0.0)
        total += table[start + bin_ * stride] * overlap / (net.cuts[cut + 1] - net.cuts[cut])
        cut, bin_ = cut + 1, bin_ + 1
    return log(total)


@inline
def quantile(net: Leaves, table: Floats, leaf: int, low: float, high: float, u: float) -> float:
    mass = u * math.exp(log_mass(net, table, leaf, low, high))
    cuts, point = net.cuts[net.first_cut[net.column[leaf]] : net.first_cut[net.column[leaf] + 1]], low
    for bin_ in range(len(cuts) - 1):
        start, stop = max(low, cuts[bin_]), min(high, cuts[bin_ + 1])
        if start < stop:
            height = table[net.table_start[leaf] + bin_ * net.table_stride[leaf]] / (cuts[bin_ + 1] - cuts[bin_])
            point = 0.5 * (start + stop)
            if mass < height * (stop - start):
                return float(start + mass / height)
            mass -= height * (stop - start)
    return float(point)


@inline
def moments(net: Leaves, table: Floats, leaf: int, low: float, high: float, discrete: bool) -> tuple[float, float]:
    cuts = net.cuts[net.first_cut[net.column[leaf]] : net.first_cut[net.column[leaf] + 1]]
    mass = mean = variance = 0.0
    for bin_ in range(len(cuts) - 1):
        start, stop = max(low, cuts[bin_]), min(high, cuts[bin_ + 1])
        height = table[net.table_start[leaf] + bin_ * net.table_stride[leaf]] / (cuts[bin_ + 1] - cuts[bin_])
        spread = ((stop - start) ** 2 - discrete) / 12.0
        mass, mean, variance = pooled(mass, mean, variance, height * (stop - start), 0.5 * (start + stop), spread)
    return mean, variance


FAMILY = Family(
    name="categorical",
    code=3,
    prior_fields=("concentration",),
    misfit=fits_any,
    start=(1.0, 2.0, 2.0),
    lowest=(1.0, 0.05, 1.0),
    highest=(1.0, 2000.0, 1.0),
    draw=draw_rate,
    prior_rate=prior_rate,
    tally=tally,
    posterior=posterior,
    refresh=refresh,
    log_predictive=log_predictive,
)
