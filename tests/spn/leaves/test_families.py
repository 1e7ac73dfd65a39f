"""Each family's predictive and Algorithm 2 against SciPy."""

from typing import get_args

import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from app.core.columns import Column
from app.core.specs import FamilyName
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.training.statistics import left_out_log_likelihood, predictive_terms
from app.spn.leaves.dispatch import BY_CODE, FAMILIES, PARAMETRIC
from app.spn.leaves.gaussian import fine_value
from app.spn.leaves.poisson import poisson_log_mass
from tests.spn.oracle import data_of, fit


@pytest.mark.parametrize(
    ("rate", "first", "last"), [(3, 0, 2), (3, 200, 900), (1e4, 9900, 10050), (500, 0, 10), (2, 0, 99)]
)
def test_poisson_mass(rate, first, last):
    expected = scipy_special.logsumexp(stats.poisson.logpmf(np.arange(first, last + 1), rate))
    assert poisson_log_mass(float(rate), float(first), float(last)) == pytest.approx(expected, abs=1e-9)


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
    chain = UnivariateChain(data_of((column,), np.append(cells, np.nan)[:, None], spn=one_leaf(family)))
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


def test_the_listed_families_are_those_of_the_api_with_the_codes_that_are_stored():
    assert {family.name: family.code for family in BY_CODE} == {name: code for code, name in enumerate(CASES)}
    assert set(FAMILIES) == set(get_args(FamilyName))


@pytest.mark.parametrize("family", PARAMETRIC, ids=lambda family: family.name)
def test_hyperparameters_start_within_their_prior(family):
    assert np.clip(family.start, family.lowest, family.highest).tolist() == list(family.start)


def test_a_column_may_have_more_categories_than_sixteen_bits_count():
    labels = np.repeat([39_999.0, 5.0], [30, 10])[:, None]
    column = Column("c", "categorical", categories=tuple(map(str, range(40_000))))
    node = {"id": "a", "type": "leaf", "column": "c", "prior": {"concentration": 1e-6}}
    model = fit((column,), labels, {"structure": "graph", "root": "a", "nodes": [node]}, chains=1, sweeps=2, draws=40)
    assert np.exp(model.log_density(evidence_from(model.support, labels[[0, -1]]))) == pytest.approx(
        [0.75, 0.25], abs=0.05
    )


@pytest.mark.parametrize("sharpness", [1e-7, 0.01, 0.1999])
def test_the_series_for_a_fine_step_matches_scipy(sharpness):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    for z in (0, -0.7, 3, 12, -25):
        factor, exponent = fine_value(0.0, sharpness, 0.0, z / sharpness)
        expected = weights @ stats.norm.pdf(z + nodes * sharpness / 2) * sharpness / 2
        assert factor * np.exp(exponent) == pytest.approx(expected, rel=1e-9, abs=0)
