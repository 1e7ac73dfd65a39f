"""One numeric cell's distribution: its masses, quantiles and rare values."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from app.spn.engines.tail_probability import number_tail
from app.spn.leaves.dispatch import N_FAMILIES, PARAMETRIC, PARAMETRIC_CODES, for_each_parametric, interval_value
from app.spn.leaves.records import LOCATION, LOG_SCALE, SHARPNESS
from app.spn.numerics.jit import Floats, Indices, Ints, index, inline, kernel
from app.spn.numerics.special import exp

_FEW_TO_HALVE = 200  # whole numbers, among which bisection finds a quantile sooner than Brent's method
_CODES = np.arange(N_FAMILIES + 1, dtype=np.int32)
_WEIGHT = 3  # follows LOCATION, SHARPNESS and LOG_SCALE


@for_each_parametric
@inline
def _run_masses(family: int, leaves: Floats, run: tuple[int, int], low: float, high: float, terms: Floats) -> None:
    location, sharpness, scale = leaves[LOCATION], leaves[SHARPNESS], leaves[LOG_SCALE]
    for leaf in range(index(run[0]), index(run[1])):
        factor, exponent = interval_value(family, location[leaf], sharpness[leaf], low, high)
        terms[leaf] = factor * exp(exponent + scale[leaf])


@kernel
def _mixture_mass(runs: Indices, leaves: Floats, low: float, high: float, terms: Floats) -> float:
    """The probability of [low, high] under a mixture of one column's leaves.

    `leaves` (parameters, leaves) is sorted by family, `runs` says where each family begins, and `terms` is scratch.
    """
    for family in PARAMETRIC_CODES:
        _run_masses(family, leaves, (runs[family], runs[family + 1]), low, high, terms)
    total = 0.0
    for leaf in range(len(terms)):
        total += leaves[_WEIGHT, leaf] * terms[leaf]
    return total


@dataclass(frozen=True)
class NumberDistribution:
    """A mixture of parametric leaves, sorted by family, and of uniform bins."""

    family: Ints
    leaves: Floats  # LOCATION, SHARPNESS, LOG_SCALE and weight, by leaves
    bins: Floats  # start, stop and weight, by bins
    lower: float
    upper: float
    discrete: bool

    @cached_property
    def _runs(self) -> Indices:
        return self.family.searchsorted(_CODES)

    def mass(self, low: float, high: float) -> float:
        low, high = max(low, self.lower), min(high, self.upper)
        if low >= high:
            return 0.0
        start, stop, weight = self.bins
        binned = weight @ ((np.minimum(stop, high) - np.maximum(start, low)).clip(0) / (stop - start))
        terms = np.empty(len(self.family))
        return float(binned) + _mixture_mass(self._runs, self.leaves, float(low), float(high), terms)

    @cached_property
    def _parts(self) -> Floats:
        """Each leaf's and bin's mean, standard deviation and weight, as if none were cut."""
        (location, sharpness, _, weight), (start, stop, share) = self.leaves, self.bins
        runs = [(family, slice(*self._runs[family.code :][:2])) for family in PARAMETRIC]
        parts = [(*family.mean_and_deviation(location[run], sharpness[run]), weight[run]) for family, run in runs]
        return np.concatenate([*parts, ((start + stop) / 2, (stop - start) / math.sqrt(12), share)], axis=1)

    def bulk(self, around: float) -> tuple[float, float]:
        """The mean's distance from a point, and the standard deviation."""
        means, deviations, weights = self._parts
        shift = float(weights @ (means - around))
        return shift, math.sqrt(weights @ ((means - around - shift) ** 2 + deviations**2))

    def rarity(self, low: float, high: float) -> float:
        return number_tail(self.mass, self.bulk, (low, high), (self.lower, self.upper), self.discrete)

    def quantiles(self, shares: tuple[float, ...]) -> list[float]:
        """For an integer column, the least whole numbers with those shares at or below them."""
        return [point for point, _ in self.places(shares)]

    def places(self, shares: tuple[float, ...]) -> list[tuple[float, float]]:
        """The quantiles, each with how far through its whole number's own probability the share lies."""
        below = cache(lambda x: self.mass(-math.inf, x))
        centre, width, _ = self._parts[:, self._parts[2].argmax()]  # only a place to start looking
        start = float(np.clip(centre, self.lower, self.upper))
        stride = max(min(float(width), 1e100), 4 * math.ulp(start))
        if self.discrete:
            start, stride = math.floor(start) + 0.5, math.ceil(stride)

        def root(share: float, low: float, high: float, tolerance: float) -> float:
            from scipy.optimize import brentq  # which is slow to import

            return float(brentq(lambda x: below(x) - share, low, high, (), tolerance, maxiter=500, disp=False))

        found = []
        for share in shares:
            low, high, reach = start, start, stride
            while below(low) >= share:
                low, high, reach = low - reach, low, 4 * reach
            while below(high) < share and high < min(self.upper, 1e300):
                low, high, reach = high, high + reach, 4 * reach
            if not self.discrete:
                point = root(share, low, high, 1e-7 * min(stride, high - low))
                found.append((min(max(point, self.lower), self.upper), 0.5))
                continue
            if high - low > _FEW_TO_HALVE:
                guess = math.floor(root(share, low, high, 0.25) + 0.5)
                for edge in (guess - 0.5, guess + 0.5, guess - 1.5, guess + 1.5):
                    if low < edge < high:
                        low, high = (edge, high) if below(edge) < share else (low, edge)
            while low < (middle := math.floor((low + high) / 2 - 0.5) + 0.5) < high:
                low, high = (middle, high) if below(middle) < share else (low, middle)
            found.append((high - 0.5, (share - below(low)) / max(below(high) - below(low), 1e-300)))
        return found
