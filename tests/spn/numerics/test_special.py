"""Special functions against SciPy."""

import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from app.spn.numerics import special


def test_exp_and_log_are_as_accurate_as_the_library():
    for x in np.random.default_rng(0).uniform(-690, 700, 500):
        assert special.exp(x) == pytest.approx(np.exp(x), rel=1e-14)
        assert special.log(np.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)
    assert (special.exp(-np.inf), special.log(0.0)) == (0, -np.inf)


@pytest.mark.parametrize("low", [-np.inf, -300, -8, -0.3, 0, 1e-3, 2, 37, 1000])
@pytest.mark.parametrize("width", [1e-4, 0.02, 0.5, 9, np.inf])
def test_normal_mass_and_quantile_hold_in_the_tails(low, width):
    low, high = (low, low + width) if np.isfinite(low) else (low, -min(width, 50))
    near, far = (high, low) if low + high < 0 else (-low, -high)
    tails = scipy_special.log_ndtr([near, far])
    factor, exponent = special.normal_mass(float(low), float(high), float(high - low))
    assert np.log(factor) + exponent == pytest.approx(tails[0] + np.log(-np.expm1(tails[1] - tails[0])), abs=1e-8)
    for u in (0.01, 0.5, 0.9):
        expected = stats.truncnorm.ppf(u, low, high)
        assert special.normal_quantile(float(low), float(high), u) == pytest.approx(expected, abs=1e-8)
