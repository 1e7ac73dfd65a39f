"""Poisson leaves: a gamma prior and a negative binomial predictive. SHARPNESS is the rate."""

import math

import numpy as np
from scipy.special import digamma

from app.core.columns import Column
from app.spn.leaves.common import (
    TOO_LARGE,
    draw_rate,
    gamma_divergence,
    gamma_log_evidence,
    negative_misfit,
    tally_moments,
)
from app.spn.leaves.family import Parametric
from app.spn.leaves.quadrature import integrator
from app.spn.leaves.records import (
    CENTRE,
    CONSTANT,
    MEAN,
    POWER,
    RATE,
    SHAPE,
    SHARPNESS_RANGE,
    Leaves,
    Posterior,
    Prior,
    Statistics,
)
from app.spn.numerics.jit import Floats, inline
from app.spn.numerics.special import log

LARGEST_POISSON_RATE = 1e10


def misfit(column: Column, largest: float) -> str | None:
    if column.type != "integer":
        return "the column is real, and a probability cannot be mixed with a density"
    return negative_misfit(column) or (TOO_LARGE if largest > LARGEST_POISSON_RATE / 10 else None)


@inline
def prior_rate(shape: float, scale: float, mean: float, variance: float, resolution: float, discrete: bool) -> float:
    return shape / (scale * max(mean, 0.01))


@inline
def observed(value: float) -> float:
    return float(np.floor(value + 0.5))


@inline
def tally(net: Leaves, stats: Statistics, leaf: int, value: float, bin_: int, change: int) -> None:
    tally_moments(net, stats, leaf, observed(value), bin_, change)


@inline
def posterior(prior: Posterior, count: float, average: float, squares: float) -> Posterior:
    mean, strength, shape, rate = prior
    return mean, strength, shape + count * max(average, 0.0), rate + count


@inline
def refresh(after: Posterior, has_cells: bool, new: Floats, own: Floats) -> None:
    """CONSTANT and CENTRE hold the logs of the negative binomial's two probabilities."""
    _, _, shape, rate = after
    new[POWER] = own[POWER] = shape
    new[CONSTANT], new[CENTRE] = -math.log1p(1.0 / rate), -math.log1p(rate)
    if has_cells:
        own[CONSTANT], own[CENTRE] = -math.log1p(1.0 / (rate - 1.0)), -math.log(rate)


@inline
def log_predictive(
    net: Leaves, prior: Prior, stats: Statistics, terms: Floats, leaf: int, value: float, bin_: int, own: int
) -> float:
    count = observed(value)
    shape = max(terms[leaf, own, POWER] - own * count, prior.leaf[leaf, SHAPE])
    if count <= 24.0 and shape < 1e11:
        rising, factorial = 1.0, 1.0
        for step in range(int(count)):
            rising *= shape + step
            factorial *= step + 1.0
        ways = math.log(rising / factorial)
    else:
        ways = math.lgamma(shape + count) - math.lgamma(shape) - math.lgamma(count + 1.0)
    return float(ways + shape * terms[leaf, own, CONSTANT] + count * terms[leaf, own, CENTRE])


def expected(after: Floats) -> tuple[Floats, Floats, Floats]:
    rate = np.maximum(np.exp(digamma(after[SHAPE])) / after[RATE], SHARPNESS_RANGE[0])
    return after[MEAN], rate, rate - after[SHAPE] / after[RATE]


@inline
def poisson_log_mass(rate: float, first: float, last: float) -> float:
    """log P(first <= X <= last), summed outward from the likeliest count until the terms no longer matter."""
    first = max(first, 0.0)
    if last < first:
        return -math.inf
    reach = 10.0 * math.sqrt(rate) + 40.0
    if (first == 0.0 or first < rate - reach) and last > rate + reach:
        return 0.0
    peak = min(max(np.floor(rate), first), last)
    total = 1.0
    term, steps = 1.0, 0.0
    while steps < last - peak and term > 1e-17:
        steps += 1.0
        term *= rate / (peak + steps)
        total += term
    term, steps = 1.0, 0.0
    while steps < peak - first and term > 1e-17:
        term *= (peak - steps) / rate
        steps += 1.0
        total += term
    return peak * math.log(rate) - rate - math.lgamma(peak + 1.0) + math.log(total)


@inline
def log_mass(location: float, sharpness: float, low: float, high: float) -> float:
    return poisson_log_mass(sharpness, np.ceil(low), np.floor(high))


@inline
def log_peak(location: float, sharpness: float, low: float, high: float) -> float:
    return 0.0


@inline
def interval_value(location: float, sharpness: float, low: float, high: float) -> tuple[float, float]:
    return 1.0, log_mass(location, sharpness, low, high)


@inline
def log_factorial_of(x: float) -> float:
    """Infinite for a negative count, which no Poisson gives."""
    return math.lgamma(np.floor(x + 0.5) + 1.0) if x >= -0.5 else math.inf


@inline
def point_value(
    location: float, sharpness: float, scale: float, discrete: bool, x: float, term: float
) -> tuple[float, float]:
    return 1.0, scale + np.floor(x + 0.5) * log(sharpness) - sharpness - term


@inline
def quantile(location: float, rate: float, low: float, high: float, u: float) -> float:
    """Inversion over the counts in the order: the likeliest, those above it, those below."""
    first, last = max(np.ceil(low), 0.0), np.floor(high)
    peak = min(max(np.floor(rate), first), last)
    rest = u * math.exp(poisson_log_mass(rate, first, last) - poisson_log_mass(rate, peak, peak)) - 1.0
    term, steps = 1.0, 0.0
    while rest >= 0.0 and steps < last - peak and term > 1e-17:
        steps += 1.0
        term *= rate / (peak + steps)
        rest -= term
    if rest < 0.0:
        return float(peak + steps)
    term, steps = 1.0, 0.0
    while rest >= 0.0 and steps < peak - first and term > 1e-17:
        term *= (peak - steps) / rate
        steps += 1.0
        rest -= term
    return float(peak - steps)


@inline
def _log_height(location: float, sharpness: float, x: float, half: float, centre: float, peak: float) -> float:
    return x * math.log(sharpness) - sharpness - math.lgamma(x + 1.0) - peak


_integrated = integrator(log_mass, _log_height)


@inline
def moments(location: float, sharpness: float, low: float, high: float, discrete: bool) -> tuple[float, float]:
    centre, reach = min(max(sharpness, low), high), 9.0 * math.sqrt(sharpness) + 30.0
    return _integrated(location, sharpness, max(low, -0.5), high, centre, reach, discrete)


FAMILY = Parametric(
    name="poisson",
    code=2,
    prior_fields=("shape", "rate"),
    misfit=misfit,
    start=(1.0, 1.0, 2.0),
    lowest=(1e-2, 1.0, 0.3),
    highest=(3.0, 1.0, 100.0),
    draw=draw_rate,
    sharpest=LARGEST_POISSON_RATE,
    counts_units=True,
    prior_rate=prior_rate,
    tally=tally,
    posterior=posterior,
    refresh=refresh,
    log_predictive=log_predictive,
    mean_and_deviation=lambda location, sharpness: (sharpness, np.sqrt(sharpness)),
    log_evidence=gamma_log_evidence,
    expected=expected,
    divergence=gamma_divergence,
    observed=observed,
    log_mass=log_mass,
    log_kept=log_mass,
    log_peak=log_peak,
    interval_value=interval_value,
    point_value=point_value,
    point_term=log_factorial_of,
    quantile=quantile,
    moments=moments,
)
