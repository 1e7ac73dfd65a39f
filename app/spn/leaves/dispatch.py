"""The one list of families, and each of their functions by a leaf's family code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from app.core.columns import Column
from app.core.specs import FamilyName
from app.spn.leaves import categorical, exponential, gaussian, poisson
from app.spn.leaves.family import Parametric
from app.spn.leaves.records import (
    AVERAGE,
    COUNT,
    LOCATION,
    LOG_SCALE,
    MEAN,
    RATE,
    SHAPE,
    SHARPNESS,
    SQUARES,
    STRENGTH,
    Leaves,
    Parameters,
    Posterior,
    Prior,
    Statistics,
)
from app.spn.numerics.jit import Floats, inline, kernel
from app.spn.numerics.switch import switch

_LISTED = (
    gaussian.FAMILY,
    exponential.FAMILY,
    poisson.FAMILY,
    categorical.FAMILY,
)

BY_CODE = tuple(sorted(_LISTED, key=lambda family: family.code))
BY_NAME = {family.name: family for family in BY_CODE}
PARAMETRIC = tuple(family for family in BY_CODE if isinstance(family, Parametric))
PARAMETRIC_CODES = tuple(family.code for family in PARAMETRIC)
FAMILIES: tuple[FamilyName, ...] = tuple(BY_NAME)
N_FAMILIES = len(FAMILIES)
GAUSSIAN, EXPONENTIAL, POISSON = gaussian.FAMILY.code, exponential.FAMILY.code, poisson.FAMILY.code
CATEGORICAL = categorical.FAMILY.code


def _by_family(name: str) -> Callable[..., Any]:
    return switch({family.code: getattr(family, name) for family in BY_CODE if getattr(family, name, None)})


def for_each_parametric(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function(family, ...)`, compiled once for each family, so that its loops hold no branch on it."""
    return switch(dict.fromkeys(PARAMETRIC_CODES, function), pass_code=True)


prior_rate, log_kept, log_peak = map(_by_family, ("prior_rate", "log_kept", "log_peak"))
interval_value, point_term, observed = map(_by_family, ("interval_value", "point_term", "observed"))
fine_value, FINE_BELOW = _by_family("fine_value"), np.array([getattr(f, "fine_below", 0.0) for f in BY_CODE])
_tally, _posterior, _refresh, _log_predictive = map(_by_family, ("tally", "posterior", "refresh", "log_predictive"))
_log_mass, _point_value, _quantile, _moments = map(_by_family, ("log_mass", "point_value", "quantile", "moments"))


def misfit(column: Column, family: FamilyName, largest: float) -> str | None:
    """Why the family cannot model the column, whose largest value is given, if it cannot."""
    if column.type == "categorical" and family != "categorical":
        return "the column is categorical"
    return BY_NAME[family].misfit(column, largest)


@inline
def tally(net: Leaves, stats: Statistics, leaf: int, value: float, bin_: int, change: int) -> None:
    """Algorithm 1, "update leaf sufficient statistics": add a cell (change 1) or take it out (-1)."""
    stats.leaf[leaf, COUNT] += change
    _tally(net.family[leaf], net, stats, leaf, value, bin_, change)


@inline
def leaf_posterior(family: int, prior: Floats, stats: Floats, leaf: int) -> Posterior:
    """The paper's "Posterior" column: MEAN, STRENGTH, SHAPE and RATE after the leaf's cells."""
    before = prior[leaf, MEAN], prior[leaf, STRENGTH], prior[leaf, SHAPE], prior[leaf, RATE]
    after: Posterior = _posterior(family, before, stats[leaf, COUNT], stats[leaf, AVERAGE], stats[leaf, SQUARES])
    return after


@inline
def refresh(net: Leaves, prior: Prior, stats: Statistics, terms: Floats, leaf: int) -> None:
    """Cache the leaf's predictive twice: for a new cell (`terms[leaf, 0]`) and for one of its own, left out (1).

    A rejected move then never has to touch the statistics.
    """
    after = leaf_posterior(net.family[leaf], prior.leaf, stats.leaf, leaf)
    _refresh(net.family[leaf], after, stats.leaf[leaf, COUNT] != 0.0, terms[leaf, 0], terms[leaf, 1])


@inline
def log_predictive(
    net: Leaves, prior: Prior, stats: Statistics, terms: Floats, leaf: int, value: float, bin_: int, own: int
) -> float:
    """Equation 12, log p(x | the leaf's other cells); `own` is 1 if x is among the leaf's statistics and else 0."""
    return float(_log_predictive(net.family[leaf], net, prior, stats, terms, leaf, value, bin_, own))


@inline
def log_mass(family: int, location: float, sharpness: float, low: float, high: float) -> float:
    """The log probability of [low, high] under an uncut parametric leaf; its log density if low equals high."""
    return float(_log_mass(family, location, sharpness, low, high))


@inline
def point_value(
    family: int, discrete: bool, own: Floats, leaf: int, x: float, log_factorial: float
) -> tuple[float, float]:
    """A parametric leaf at x, as (factor, exponent). The last argument is the family's `point_term` of x."""
    location, sharpness, scale = own[LOCATION, leaf], own[SHARPNESS, leaf], own[LOG_SCALE, leaf]
    value: tuple[float, float] = _point_value(family, location, sharpness, scale, discrete, x, log_factorial)
    return value


@kernel
def leaf_log_mass(net: Leaves, params: Parameters, draw: int, leaf: int, low: float, high: float) -> float:
    """log P([low, high]), an interval inside the support; the log density if low equals high."""
    if net.family[leaf] == CATEGORICAL:
        return categorical.log_mass(net, params.table[draw], leaf, low, high)
    own = params.leaf[draw]
    return float(
        own[LOG_SCALE, leaf] + log_mass(net.family[leaf], own[LOCATION, leaf], own[SHARPNESS, leaf], low, high)
    )


@inline
def leaf_quantile(net: Leaves, params: Parameters, draw: int, leaf: int, low: float, high: float, u: float) -> float:
    """The leaf's inverse CDF within [low, high]."""
    if net.family[leaf] == CATEGORICAL:
        return categorical.quantile(net, params.table[draw], leaf, low, high, u)
    own = params.leaf[draw]
    return float(_quantile(net.family[leaf], own[LOCATION, leaf], own[SHARPNESS, leaf], low, high, u))


@inline
def leaf_moments(
    net: Leaves, params: Parameters, draw: int, leaf: int, low: float, high: float, discrete: bool
) -> tuple[float, float]:
    """Its mean and variance within [low, high]."""
    if net.family[leaf] == CATEGORICAL:
        return categorical.moments(net, params.table[draw], leaf, low, high, discrete)
    own = params.leaf[draw]
    mean, variance = _moments(net.family[leaf], own[LOCATION, leaf], own[SHARPNESS, leaf], low, high, discrete)
    return mean, variance
