"""Parts that several families have in common."""

import numpy as np
from scipy.special import digamma, gammaln

from app.core.columns import Column
from app.spn.leaves.records import (
    AVERAGE,
    CENTRE,
    CONSTANT,
    COUNT,
    DEGREE,
    MEAN,
    POWER,
    RATE,
    SHAPE,
    SLOPE,
    SQUARES,
    Leaves,
    Prior,
    Statistics,
)
from app.spn.numerics.jit import Floats, inline
from app.spn.numerics.special import log

TOO_LARGE = "the column's values are too large"


def negative_misfit(column: Column) -> str | None:
    if column.min is None or column.min < 0:
        return "the column may be negative (it has no min of 0 or more)"
    return TOO_LARGE if column.offset else None


def fits_any(column: Column, largest: float) -> None:
    return None


def draw_rate(after: Floats, rate: Floats, noise: Floats) -> tuple[Floats, Floats]:
    return after[MEAN], rate


def gamma_log_evidence(before: Floats, after: Floats) -> Floats:
    """The ratio of the normalisers of a gamma prior and its posterior."""
    terms = gammaln(after[SHAPE]) - gammaln(before[SHAPE])
    return np.asarray(terms + (before[SHAPE] * np.log(before[RATE]) - after[SHAPE] * np.log(after[RATE])))


def gamma_divergence(before: Floats, after: Floats) -> Floats:
    """KL(posterior, prior)."""
    shape, rate = after[SHAPE], after[RATE]
    expected = (shape - before[SHAPE]) * (digamma(shape) - np.log(rate)) - (rate - before[RATE]) * shape / rate
    return np.asarray(expected - gamma_log_evidence(before, after))


@inline
def as_it_is(value: float) -> float:
    return value


@inline
def tally_moments(net: Leaves, stats: Statistics, leaf: int, value: float, bin_: int, change: int) -> None:
    """Welford's update, forward or backward. COUNT is already up to date."""
    count = stats.leaf[leaf, COUNT]
    if count == 0.0:
        stats.leaf[leaf, AVERAGE] = stats.leaf[leaf, SQUARES] = 0.0
    else:
        before = value - stats.leaf[leaf, AVERAGE]
        stats.leaf[leaf, AVERAGE] += change * before / count
        squares = stats.leaf[leaf, SQUARES] + change * before * (value - stats.leaf[leaf, AVERAGE])
        stats.leaf[leaf, SQUARES] = max(squares, 0.0) if count > 1.0 else 0.0


@inline
def power_tail(
    net: Leaves, prior: Prior, stats: Statistics, terms: Floats, leaf: int, value: float, bin_: int, own: int
) -> float:
    """Student-t and Lomax are both CONSTANT + POWER log(1 + SLOPE (x - CENTRE)^DEGREE), with a degree of 2 or 1.

    Sharing this function spares the sampler a branch that it could not predict.
    """
    distance = value - terms[leaf, 0, CENTRE]
    distance *= distance if terms[leaf, 1, DEGREE] == 2.0 else 1.0
    inner = max(1.0 + terms[leaf, own, SLOPE] * distance, 1e-16)
    return float(terms[leaf, own, CONSTANT] + terms[leaf, own, POWER] * log(inner))


@inline
def no_point_term(x: float) -> float:
    return 0.0
