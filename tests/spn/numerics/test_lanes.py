"""The special functions on lanes, against SciPy's."""

import numpy as np
import pytest
from scipy import special, stats

from app.spn.numerics import lane_special
from app.spn.numerics.jit import kernel
from app.spn.numerics.lanes import (
    LANES,
    as_singles,
    bits_of,
    larger,
    largest,
    load,
    load_singles,
    store,
    total,
    transpose,
)
from app.spn.numerics.randomness import gamma, normal_within, random_state
from app.spn.numerics.special import cut_normal, normal_inverse


@kernel
def _of_each(x, out):
    for row in range(len(x) // LANES):
        store(out[0], row, lane_special.exp(load(x, row)))
        store(out[1], row, lane_special.log(load(x, row)))
        store(out[2], row, lane_special.normal_below(load(x, row)))
        store(out[3], row, lane_special.normal_inverse(load(x, row)))
        store(out[4], row, lane_special.normal_below_roughly(load(x, row)))
    return total(load(x, 0)), largest(load(x, 0))


@kernel
def _of_intervals(low, high, u, out):
    for row in range(len(low) // LANES):
        factor, exponent, mean, variance = lane_special.normal_part(load(low, row), load(high, row))
        store(out[0], row, lane_special.log(factor) + exponent)
        store(out[1], row, mean)
        store(out[2], row, variance)
        store(out[3], row, lane_special.cut_normal(load(low, row), load(high, row), load(u, row))[1])


@kernel
def _gathered(values, starts, out, singles):
    for offset in range(0, len(out), 4):
        transpose(values, starts, offset, out)
    store(singles, 0, larger(as_singles(load(out, 0)) * 0.5, load_singles(singles, 0)))
    return bits_of(load_singles(singles, 0) > 1.0), largest(load_singles(singles, 0))


def test_gathering_into_lanes_and_single_precision():
    rng, out, singles = np.random.default_rng(0), np.empty((8, LANES)), np.zeros(LANES, np.float32)
    values, starts = rng.normal(0, 3, 100), rng.integers(92, size=LANES)
    bits, highest = _gathered(values, starts, out, singles)
    assert np.array_equal(out, values[starts + np.arange(8)[:, None]])
    assert np.array_equal(singles, (values[starts].astype(np.float32) / 2).clip(0))
    assert (bits, highest) == ((singles > 1) @ 2 ** np.arange(LANES), singles.max())


def of_each(x):
    out = np.empty((5, len(x)))
    assert np.allclose(_of_each(x, out), (x[:LANES].sum(), x[:LANES].max()))
    return out


def test_functions_of_one_number():
    x = np.linspace(-590, 590, 1600)
    np.testing.assert_allclose(of_each(x)[0], np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(of_each(np.exp(x))[1], x, rtol=1e-12)
    np.testing.assert_allclose(of_each(x / 20)[2], special.ndtr(x / 20), rtol=1e-11)
    np.testing.assert_allclose(of_each(x / 20)[4], special.ndtr(x / 20), rtol=0, atol=2e-7)
    shares = special.ndtr(np.linspace(-36, 5, 1600))
    np.testing.assert_allclose(of_each(shares)[3], special.ndtri(shares), atol=1e-8)
    np.testing.assert_allclose([normal_inverse(p) for p in shares], special.ndtri(shares), atol=1e-8)


def test_the_normal_within_an_interval():
    rng, out = np.random.default_rng(0), np.empty((4, 320))
    low, u = rng.normal(0, 6, 320), rng.random(320)
    high = low + rng.exponential(2, 320) + 0.05
    low[:20], high[10:30] = -np.inf, np.inf
    _of_intervals(low, high, u, out)
    cut = stats.truncnorm(low, high)
    middle = cut.median()
    np.testing.assert_allclose(out[0], stats.norm.logpdf(middle) - cut.logpdf(middle), atol=1e-9)
    np.testing.assert_allclose(out[1:], [cut.mean(), cut.var(), cut.ppf(u)], atol=1e-6)
    one_by_one = cut.cdf([cut_normal(*arguments) for arguments in zip(low, high, u, strict=True)])
    assert np.minimum(abs(one_by_one - u), abs(1 - one_by_one - u)).max() < 1e-6


def test_gamma_draws():
    state = random_state(np.random.default_rng(0))
    for shape in (1.0, 7.5):
        assert stats.kstest([gamma(shape, state) for _ in range(5000)], stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "ends",
    [
        (-np.inf, np.inf),
        (-0.2, 0.3),
        (-2, 0.9),
        (-0.1, np.inf),
        (-np.inf, -0.5),
        (1, 2),
        (1, 2.3),
        (-41, -40),
        (0, 3.1),
    ],
    ids=str,
)
def test_normal_draws_within_an_interval(ends):
    state = random_state(np.random.default_rng(0))
    drawn = [normal_within(*map(float, ends), state) for _ in range(20_000)]
    assert stats.kstest(drawn, stats.truncnorm(*ends).cdf).pvalue > 0.001
