"""Gaussian leaves: a normal-gamma prior and a Student-t predictive. LOCATION is the mean and SHARPNESS 1 / sd."""

import math

import numpy as np
from scipy.special import digamma

from app.spn.leaves.common import (
    as_it_is,
    fits_any,
    gamma_divergence,
    gamma_log_evidence,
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
    SCALE,
    SHAPE,
    SHARPNESS_RANGE,
    SLOPE,
    STRENGTH,
    Posterior,
)
from app.spn.numerics.jit import Floats, inline
from app.spn.numerics.special import LOG_ROOT_2PI, gamma_half_step, log, normal_mass, normal_quantile

_INVERSE_FACTORIALS = np.array([1 / math.factorial(power) for power in range(17)])
_WIDEST_MEAN = 3.0  # a leaf's prior mean has at most this many times its reference's variance


@inline
def prior_rate(shape: float, scale: float, mean: float, variance: float, resolution: float, discrete: bool) -> float:
    return shape * max(scale * variance, resolution)


@inline
def posterior(prior: Posterior, count: float, average: float, squares: float) -> Posterior:
    mean, strength, shape, rate = prior
    shift, total = average - mean, strength + count
    rate += 0.5 * (squares + shift * shift * (strength * count / total))
    return (average - shift * (strength / total) if count else mean), total, shape + 0.5 * count, rate


@inline
def refresh(after: Posterior, has_cells: bool, new: Floats, own: Floats) -> None:
    mean, strength, shape, rate = after
    new[CENTRE], own[DEGREE] = mean, 2.0
    square, series = gamma_half_step(shape)
    new[SLOPE], new[POWER] = strength / (2.0 * rate * (strength + 1.0)), -shape - 0.5
    new[CONSTANT] = 0.5 * log(square * new[SLOPE] * (1 / math.pi)) + series
    if has_cells:
        own[SLOPE], own[POWER] = -strength / (2.0 * rate * (strength - 1.0)), shape - 0.5
        inner = own[POWER] ** 2 * (strength - 1.0) / (2.0 * math.pi * rate * strength * square)
        own[CONSTANT] = 0.5 * log(inner) - series


def log_evidence(before: Floats, after: Floats) -> Floats:
    return np.asarray(gamma_log_evidence(before, after) + 0.5 * np.log(before[STRENGTH] / after[STRENGTH]))


def expected(after: Floats) -> tuple[Floats, Floats, Floats]:
    shape = after[SHAPE]
    return after[MEAN], np.sqrt(shape / after[RATE]), 0.5 * (digamma(shape) - np.log(shape) - 1 / after[STRENGTH])


def divergence(before: Floats, after: Floats) -> Floats:
    ratio, shift = before[STRENGTH] / after[STRENGTH], after[MEAN] - before[MEAN]
    of_mean = ratio - 1 - np.log(ratio) + before[STRENGTH] * shift * (shift / after[RATE]) * after[SHAPE]
    return np.asarray(gamma_divergence(before, after) + 0.5 * of_mean)


def draw(after: Floats, precision: Floats, noise: Floats) -> tuple[Floats, Floats]:
    sharpness = np.clip(np.sqrt(precision), *SHARPNESS_RANGE)
    return after[MEAN] + noise / (sharpness * np.sqrt(after[STRENGTH])), sharpness


@inline
def interval_value(location: float, sharpness: float, low: float, high: float) -> tuple[float, float]:
    return normal_mass((low - location) * sharpness, (high - location) * sharpness, (high - low) * sharpness)


@inline
def log_mass(location: float, sharpness: float, low: float, high: float) -> float:
    if low == high:
        z = (low - location) * sharpness
        return math.log(sharpness) - LOG_ROOT_2PI - 0.5 * z * z
    factor, exponent = interval_value(location, sharpness, low, high)
    return math.log(factor) + exponent


@inline
def log_kept(location: float, sharpness: float, low: float, high: float) -> float:
    uncut = min(location - low, high - location) * sharpness > 9.0
    return 0.0 if uncut else log_mass(location, sharpness, low, high)


@inline
def log_peak(location: float, sharpness: float, low: float, high: float) -> float:
    z = (min(max(location, low), high) - location) * sharpness
    return math.log(sharpness) - LOG_ROOT_2PI - 0.5 * z * z


@inline
def point_value(
    location: float, sharpness: float, scale: float, discrete: bool, x: float, term: float
) -> tuple[float, float]:
    z = (x - location) * sharpness
    if discrete:
        factor, exponent = normal_mass(z - 0.5 * sharpness, z + 0.5 * sharpness, sharpness)
        return factor, scale + exponent
    return sharpness, scale - LOG_ROOT_2PI - 0.5 * z * z


@inline
def _even_moment(power: int, h2: float) -> float:
    """The mean of (t / h)^power exp(-t^2 / 2) over |t| < h, over power factorial."""
    series = 1 / (power + 1) - h2 * (1 / (2 * power + 6) - h2 * (1 / (8 * power + 40) - h2 * (1 / (48 * power + 336))))
    return float(series * _INVERSE_FACTORIALS[power])


@inline
def fine_value(location: float, sharpness: float, scale: float, x: float) -> tuple[float, float]:
    """The density at the step's middle, times a series for its mean over the step. Within 1e-9 up to 25 sd."""
    z, h2 = (x - location) * sharpness, 0.25 * sharpness * sharpness
    u2, series = min(z * z, 1e4) * h2, 0.0
    for power in range(16, -1, -2):
        series = series * u2 + _even_moment(power, h2)
    return sharpness * series, scale - LOG_ROOT_2PI - 0.5 * z * z


@inline
def quantile(location: float, sharpness: float, low: float, high: float, u: float) -> float:
    z_low, z_high = (low - location) * sharpness, (high - location) * sharpness
    if (high - low) * sharpness * (1.0 + abs(z_low)) < 1e-7:  # too narrow for the tails to tell apart
        return low + u * (high - low)
    return location + normal_quantile(z_low, z_high, u) / sharpness


@inline
def _log_height(location: float, sharpness: float, x: float, half: float, centre: float, peak: float) -> float:
    return log_mass(location, sharpness, x - half, x + half) - peak


_integrated = integrator(log_mass, _log_height)


@inline
def moments(location: float, sharpness: float, low: float, high: float, discrete: bool) -> tuple[float, float]:
    if min(location - low, high - location) * sharpness > 8.5 and (sharpness < 0.7 or not discrete):
        return location, sharpness**-2 + discrete / 12.0  # Sheppard's correction, exact to rounding here
    centre = min(max(location, low), high)
    z = abs(centre - location) * sharpness
    return _integrated(
        location, sharpness, low, high, centre, 72.0 / (math.sqrt(z * z + 72.0) + z) / sharpness, discrete
    )


FAMILY = Parametric(
    name="gaussian",
    code=0,
    prior_fields=("mean", "strength", "shape", "rate"),
    misfit=fits_any,
    start=(0.3, 0.3, 2.0),
    # A smaller shape would give an empty leaf such heavy tails that it ruined the model's moments and samples.
    lowest=(1e-6, 1e-3, 1.5),
    highest=(3.0, 100.0, 30.0),
    allows=lambda hyper: hyper[:, SCALE] <= _WIDEST_MEAN * hyper[:, STRENGTH],
    draw=draw,
    rate_power=2,
    prior_rate=prior_rate,
    tally=tally_moments,
    posterior=posterior,
    refresh=refresh,
    log_predictive=power_tail,
    mean_and_deviation=lambda location, sharpness: (location, 1 / sharpness),
    log_evidence=log_evidence,
    expected=expected,
    divergence=divergence,
    observed=as_it_is,
    log_mass=log_mass,
    log_kept=log_kept,
    log_peak=log_peak,
    interval_value=interval_value,
    point_value=point_value,
    fine_value=fine_value,
    fine_below=0.2,
    point_term=no_point_term,
    quantile=quantile,
    moments=moments,
)
