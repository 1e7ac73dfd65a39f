"""Screened rows, against SciPy and against the pass that visits every chunk."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from app.core.columns import Column
from app.spn.encoding.asked import Asked
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.multivariate.inference import predictive
from app.spn.engines.multivariate.inference.whole_rows.answers import WholeRows
from app.spn.engines.predicted import PredictOptions
from tests.spn.engines.multivariate.test_shortcuts import gaussians, rows_of
from tests.spn.oracle import fit_table

SUM, PILE, RATING, SHOP, COLOUR, PATIENT = 2, 3, 5, 6, 7, 8


@cache
def messy():
    """An exact sum, a point mass, a few-valued number, labels with effects and an id; with rows to ask about."""
    rng, n = np.random.default_rng(0), 1300
    shop, patient, x = rng.integers(4, size=n), rng.integers(60, size=n), rng.normal(size=(2, n))
    a, b = (10 + x[0] + shop).round(2), (10 + x[1] + 0.5 * x[0]).round(2)
    weight = (rng.normal(80, 10, 60)[patient] + rng.normal(size=n)).round(1)
    numbers = [a, b, (a + b).round(2), (x[1] + rng.normal(size=n)).clip(0).round(2), weight, x[0].round().clip(-2, 2)]
    labels = [Column(name, "categorical", categories=tuple("abcd")) for name in ("shop", "colour")]
    columns = (
        *(Column(name, "real") for name in "abcde"),
        Column("rating", "integer"),
        *labels,
        Column("id", "integer"),
    )
    values = np.column_stack([*numbers, shop, rng.integers(4, size=n), 7 * patient])
    return fit_table(columns, values[100:], draws=6, sweeps=4), values[:100]


def unscreened(network, evidence):
    return special.logsumexp(network.mixture.log_densities(evidence), axis=1) - np.log(network.n_draws)


@pytest.mark.parametrize("lacking", [None, 0, PILE, COLOUR])
def test_densities_are_those_of_every_chunk(lacking):
    model, rows = messy()
    evidence = model.layer.encode(Asked(np.where(np.arange(9) == lacking, np.nan, rows))).evidence
    found = WholeRows(model.network.mixture).log_densities(evidence)
    misses = np.abs(found - unscreened(model.network, evidence))[~np.isnan(found)]
    assert len(misses) > 90 and np.median(misses) < 0.003 and misses.max() < 0.05


def test_rows_that_the_screen_leaves_are_answered_all_the_same():
    model, rows = messy()
    rows = rows[:40].copy()
    rows[:10, PATIENT], rows[10:20, SHOP], rows[20:30, SUM], rows[30:, 0] = 3, np.nan, 15.0, 1e4
    evidence = model.layer.encode(Asked(rows)).evidence
    assert np.isnan(WholeRows(model.network.mixture).log_densities(evidence)[10:20]).all()
    assert model.network.log_density(evidence) == pytest.approx(unscreened(model.network, evidence), abs=0.05, rel=1e-3)


@pytest.mark.parametrize("pooling", ["joint", "average"])
@pytest.mark.parametrize("column", [0, PILE, RATING, SHOP, PATIENT])
def test_predictions_are_those_of_every_chunk(column, pooling):
    (model, rows), shares = messy(), (0.05, 0.5, 0.95)
    evidence, wanted = model.layer.encode(Asked(rows)).evidence, np.tile(np.arange(9) == column, (len(rows), 1))
    found = (
        model.network.predict(evidence, wanted, summary=PredictOptions(shares, pooling=pooling)).columns[column].found
    )
    expected = predictive.predict(model.network.mixture, evidence, wanted, np.array(shares), {}, pooling == "average")
    expected = expected.columns[column].found
    assert not np.array_equal(found, expected), "no row was screened"
    if column == SHOP:
        assert found == pytest.approx(expected, abs=0.01)
    else:
        found, expected = found.sum(axis=2), expected.sum(axis=2)
        assert np.quantile(np.abs(found - expected) / np.ptp(expected, axis=1, keepdims=True), 0.98) < 0.02


@pytest.mark.parametrize("noise", [0.7, 1e-4], ids=["loose", "exact relation"])
def test_quantiles_have_their_shares_under_scipy(noise):
    (model, leaves), column, rest = gaussians(noise), 6, np.delete(np.arange(12), 6)
    rows, shares = rows_of(leaves, 5), (0.001, 0.05, 0.5, 0.95)
    wanted = np.tile(np.arange(12) == column, (len(rows), 1))
    found = model.predict(evidence_from(model.support, rows), wanted, summary=PredictOptions(shares)).columns[column]
    weights, below = [], []
    for weight, mean, covariance in leaves:
        given = covariance[np.ix_(rest, rest)]
        slopes = np.linalg.solve(given, covariance[rest, column])
        weights.append(weight * stats.multivariate_normal.pdf(rows[:, rest], mean[rest], given))
        off = found.found[..., 0].T - mean[column] - (rows - mean)[:, rest] @ slopes
        below.append(special.ndtr(off / np.sqrt(covariance[column, column] - slopes @ covariance[rest, column])))
    reached = np.einsum("kr,ksr->rs", weights, below) / np.sum(weights, axis=0)[:, None]
    assert reached == pytest.approx(np.tile(shares, (len(rows), 1)), rel=0.05)


def test_a_rows_density_is_the_same_in_any_company():
    model, rows = messy()
    together = model.log_density(Asked(rows))
    assert [model.log_density(Asked(rows[[row]]))[0] for row in range(0, 100, 7)] == pytest.approx(
        together[::7], abs=1e-12
    )
