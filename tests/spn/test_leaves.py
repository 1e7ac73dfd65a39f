"""Special functions, predictives and Algorithm 2 against SciPy."""

import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from app.columns import Column
from app.spn import special
from app.spn.chain import Chain
from app.spn.evidence import evidence_from
from app.spn.statistics import left_out_log_likelihood, predictive_terms
from tests.spn.oracle import data_of, fit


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


@pytest.mark.parametrize(
    ("rate", "first", "last"), [(3, 0, 2), (3, 200, 900), (1e4, 9900, 10050), (500, 0, 10), (2, 0, 99)]
)
def test_poisson_mass(rate, first, last):
    expected = scipy_special.logsumexp(stats.poisson.logpmf(np.arange(first, last + 1), rate))
    assert special.poisson_log_mass(float(rate), float(first), float(last)) == pytest.approx(expected, abs=1e-9)


def gaussian(x, cells, mean=1.0, strength=0.5, shape=2.0, rate=3.0):
    n, total = len(cells), strength + len(cells)
    rate += (n * cells.var() + strength * n / total * (cells.mean() - mean) ** 2) / 2
    scale = np.sqrt(rate * (1 + 1 / total) / (shape + n / 2))
    return stats.t.logpdf(x, 2 * shape + n, (strength * mean + cells.sum()) / total, scale)


CASES = {
    "gaussian": (
        Column("x", "real"),
        {"mean": 1, "strength": 0.5, "shape": 2, "rate": 3},
        [0.3, 2.2, -1, 4.5],
        gaussian,
    ),
    "exponential": (
        Column("x", "real", min=0),
        {"shape": 2, "rate": 3},
        [0.3, 2.2, 1, 4.5],
        lambda x, cells: stats.lomax.logpdf(x, 2 + len(cells), scale=3 + cells.sum()),
    ),
    "poisson": (
        Column("x", "integer", min=0),
        {"shape": 2, "rate": 0.5},
        [20, 31, 26, 22],
        lambda x, cells: stats.nbinom.logpmf(x, 2 + cells.sum(), (0.5 + len(cells)) / (1.5 + len(cells))),
    ),
    "categorical": (
        Column("x", "categorical", categories=("a", "b", "c")),
        {"concentration": 0.7},
        [0, 2, 2, 1],
        lambda x, cells: np.log(((cells == x).sum() + 0.7) / (len(cells) + 2.1)),
    ),
}


def one_leaf(family):
    node = {"id": "a", "type": "leaf", "column": "x", "family": family, "prior": CASES[family][1]}
    return {"structure": "graph", "root": "a", "nodes": [node]}


@pytest.mark.parametrize("family", CASES)
def test_left_out_predictive_matches_scipy(family):
    column, _, cells, predictive = CASES[family]
    cells = np.array(cells, float)
    chain = Chain(data_of((column,), np.append(cells, np.nan)[:, None], spn=one_leaf(family)))
    terms = predictive_terms(chain.net, chain.prior, chain.stats)
    found = left_out_log_likelihood(chain.net, chain.prior, chain.stats, terms, chain.cells, chain.assigned)
    assert found == pytest.approx(sum(predictive(x, np.delete(cells, i)) for i, x in enumerate(cells)), abs=1e-9)


@pytest.mark.parametrize("family", CASES)
def test_draws_average_to_the_predictive(family):
    column, _, cells, predictive = CASES[family]
    cells = np.array(cells, float)
    model = fit((column,), cells[:, None], one_leaf(family), chains=1, sweeps=2, draws=3000)
    found = model.log_density(evidence_from(model.support, cells[:, None]))
    assert found == pytest.approx([predictive(x, cells) for x in cells], abs=0.05)
