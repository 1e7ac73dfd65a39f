"""Dependence and moments that one sample stands in for, against closed forms and against a pass for each."""

from copy import copy

import numpy as np
import pytest
from scipy import stats

from app.spn.engines.base import mean_and_error
from app.spn.inference.dependence import dependence_work, table_dependence
from app.spn.inference.histogram_information import HISTOGRAM_ROWS, histogram_information
from app.spn.inference.model import TableModel
from app.spn.inference.moments import table_moments
from tests.spn.oracle import fit_table, reals


def test_histograms_give_the_information_of_gaussians_labels_and_gaps():
    rng, n = np.random.default_rng(0), 5000
    x, noise, other = rng.normal(size=(3, n + HISTOGRAM_ROWS))
    label = rng.integers(3000, size=len(x))
    values = np.column_stack([x, 0.8 * x + 0.6 * noise, np.where(x > 1, np.nan, other), label, label % 5])
    found, error = mean_and_error(histogram_information(values, np.arange(5) < 3, n), n)
    assert found[0, 1] == pytest.approx(-np.log(0.6), abs=4 * error[0, 1])
    assert found[0, 2] == pytest.approx(stats.bernoulli.entropy(stats.norm.sf(1)), abs=0.05)
    assert found[3, 4] > 0.65 * np.log(5) and found[:3, 3:].max() < 0.005


@pytest.fixture(scope="module")
def gappy():
    """The same model twice: as it is, and taking a pass for each column and pair with gaps."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 3)) @ np.tri(3).T
    values[values[:, 0] > 0.5, 1], values[rng.random(1500) < 0.95, 2] = np.nan, np.nan
    model = fit_table(reals(3), values, {"missing": "modelled"})
    (network := copy(model.network)).prefers_samples = False
    return model, TableModel(model.layer, network)


def test_moments_with_gaps_are_those_of_the_passes(gappy):
    found, expected = (table_moments(model, model.condition(model.nothing), [0, 1, 2]) for model in gappy)
    assert found.mean[1] < -0.3 and found.mean[1] != expected.mean[1]
    assert found.mean == pytest.approx(expected.mean, abs=0.03)
    assert found.covariance == pytest.approx(expected.covariance, abs=0.06)
    assert found.covariance[2].tolist() == expected.covariance[2].tolist()  # too seldom there for the one sample


def test_the_work_of_dependence_does_not_grow_with_the_gaps(gappy):
    model, given = gappy[0], gappy[0].condition(gappy[0].nothing)
    assert table_dependence(model, given, [0, 1], 2000, np.random.default_rng(0))[0][0, 1] > 0.4
    assert dependence_work(model, given.asked, [1, 2], 2000) == dependence_work(model, given.asked, [0, 1], 2000)
