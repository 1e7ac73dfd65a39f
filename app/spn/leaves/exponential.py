"""Exponential leaves: a gamma prior and a Lomax predictive. LOCATION and MEAN are the origin, SHARPNESS the rate."""

import math

import numpy as np
from scipy.special import digamma

from app.spn.leaves.common import (
    as_it_is,
    draw_rate,
    gamma_divergence,
    gamma_log_evidence,
    negative_misfit,
    no_point_term,
    power_tail,
    tally_moments,
)
from app.spn.leaves.family import Parametric
from app.spn.leaves.quadrature import integrator
from app.spn.leaves.records import (
    CENTRE,
    CONSTANT,
    DEGREE,
    MEAN,
    POWER,
    RATE,
    SHAPE,
    SLOPE,
    Posterior,
)
from app.spn.numerics.jit import Flags, Floats, inline
from app.spn.numerics.special import exp, log


def origin(discrete: Flags) -> Floats:
    """The whole number zero occupies [-1/2, 1/2)."""
    return np.where(discrete, -0.5, 0.0)


@inline
def prior_rate(shape: float, scale: float, mean: float, variance: float, resolution: float, discrete: bool) -> float:
    return float(shape * max(scale * (mean + 0.5 * discrete), resolution**0.5))


@inline
def posterior(prior: Posterior, count: float, average: float, squares: float) -> Posterior:
    mean, strength, shape, rate = prior
    return mean, strength, shape + count, rate + count * max(average - mean, 0.0)


@inline
def refresh(after: Posterior, has_cells: bool, new: Floats, own: Floats) -> None:
    start, _, shape, rate = after
    new[CENTRE], own[DEGREE] = start, 1.0
    new[SLOPE], new[POWER], new[CONSTANT] = 1.0 / rate, -shape - 1.0, log(shape / rate)
    if has_cells:
        own[SLOPE], own[POWER], own[CONSTANT] = -1.0 / rate, shape - 1.0, log((shape - 1.0) / rate)


def expected(after: Floats) -> tuple[Floats, Floats, Floats]:
    return after[MEAN], after[SHAPE] / after[RATE], digamma(after[SHAPE]) - np.log(after[SHAPE])


@inline
def log_mass(location: float, sharpness: float, low: float, high: float) -> float:
    if high < location or (high == location and low < high):
        return -math.inf
    share = sharpness if low == high else -math.expm1(-sharpness * (high - max(low, location)))
    return math.log(share) - sharpness * max(low - location, 0.0)


@inline
def log_peak(location: float, sharpness: float, low: float, high: float) -> float:
    mode = min(max(location, low), high)
    return log_mass(location, sharpness, mode, mode)


@inline
def interval_value(location: float, sharpness: float, low: float, high: float) -> tuple[float, float]:
    return 1.0, log_mass(location, sharpness, low, high)


@inline
def point_value(
    location: float, sharpness: float, scale: float, discrete: bool, x: float, term: float
) -> tuple[float, float]:
    z = (x - location) * sharpness
    if discrete:
        step = sharpness * (1.0 - 0.5 * sharpness) if sharpness < 1e-5 else 1.0 - exp(-sharpness)
        return (step if z > 0.0 else 0.0), scale - z + 0.5 * sharpness
    return (sharpness if z >= 0.0 else 0.0), scale - z


@inline
def quantile(location: float, sharpness: float, low: float, high: float, u: float) -> float:
    start = max(low, location)
    return start - math.log1p(u * math.expm1(-sharpness * (high - start))) / sharpness


@inline
def _log_height(location: float, sharpness: float, x: float, half: float, centre: float, peak: float) -> float:
    return sharpness * (centre - x)


_integrated = integrator(log_mass, _log_height)


@inline
def moments(location: float, sharpness: float, low: float, high: float, discrete: bool) -> tuple[float, float]:
    low = max(low, location)
    return _integrated(location, sharpness, low, high, low, 40.0 / sharpness, discrete)


FAMILY = Parametric(
    name="exponential",
    code=1,
    prior_fields=("shape", "rate"),
    misfit=lambda column, largest: negative_misfit(column),
    start=(1.0, 1.0, 4.0),
    lowest=(1e-3, 1.0, 3.0),  # a smaller shape would leave an empty leaf no variance
    highest=(3.0, 1.0, 100.0),
    draw=draw_rate,
    origin=origin,
    prior_rate=prior_rate,
    tally=tally_moments,
    posterior=posterior,
    refresh=refresh,
    log_predictive=power_tail,
    mean_and_deviation=lambda location, sharpness: (location + 1 / sharpness, 1 / sharpness),
    log_evidence=gamma_log_evidence,
    expected=expected,
    divergence=gamma_divergence,
    observed=as_it_is,
    log_mass=log_mass,
    log_kept=log_mass,
    log_peak=log_peak,
    interval_value=interval_value,
    point_value=point_value,
    point_term=no_point_term,
    quantile=quantile,
    moments=moments,
)
