"""Rank tests and null distributions, against SciPy."""

import math

import numpy as np
import pytest
from scipy import stats

from app.spn.encoding.folds import folds_of
from app.spn.facts.null_distribution import NullDistribution, discoveries
from app.spn.inference.rank_tests import two_sided, upper_tails


@pytest.mark.parametrize(("old", "new"), [(10, 6), (10, 9), (3, 5), (300, 70), (1000, 185)])
def test_an_indicator_has_about_the_hypergeometric_tail(old, new):
    found = upper_tails(np.array([2000.0 - old, old]), np.array([300.0 - new, new]), np.array([[0.0, 1.0]]))[0]
    exact = stats.hypergeom.sf(new - 1, 2300, old + new, 300)
    assert 0.8 * exact < found < 4 * exact


def test_ranks_give_the_test_of_mann_and_whitney():
    rng = np.random.default_rng(0)
    first, second = rng.poisson(8, 900), rng.poisson(8.6, 200)
    before, after = (np.bincount(own, minlength=30).astype(float) for own in (first, second))
    ranks = (before + after).cumsum() - (before + after) / 2
    assert two_sided(before, after, ranks[None])[0] == pytest.approx(stats.mannwhitneyu(first, second).pvalue, rel=0.1)


def test_discoveries_are_those_of_benjamini_and_hochberg():
    p_values = np.random.default_rng(0).beta(0.3, 1, 200)
    assert discoveries(p_values, 0.1).tolist() == (stats.false_discovery_control(p_values) <= 0.1).tolist()


@pytest.mark.parametrize(
    "truth", [stats.expon(), stats.genpareto(0.3), stats.gumbel_r()], ids=lambda own: own.dist.name
)
def test_a_null_distribution_has_its_samples_tails(truth):
    null, shares = NullDistribution.of(truth.rvs(4000, random_state=0)), np.array([0.9, 0.5, 0.05, 0.01, 0.001])
    assert np.abs(np.log(null.p_values(truth.isf(shares)) / shares)).max() < math.log(2)


def test_outliers_are_left_out_of_a_null_distribution():
    sample = np.append(stats.expon.rvs(size=2000, random_state=0), np.linspace(12, 20, 60))
    assert NullDistribution.of(sample).p_values(np.array([3.0, 12.0])) == pytest.approx([0.05, 0], abs=0.01)


def test_a_heavy_tail_is_not_peeled_away():
    sample = np.append(stats.expon.rvs(size=1840, random_state=0), np.geomspace(7, 60, 160))
    assert (NullDistribution.of(sample).p_values(sample) <= 0.01).mean() < 0.04


def test_folds_are_even_and_never_change():
    values = np.column_stack([np.arange(6000.0), np.where(np.arange(6000) % 3, 0.5, np.nan)])
    assert stats.chisquare(np.bincount(folds_of(values, 4))).pvalue > 0.01
    assert folds_of(values[:8], 4).tolist() == [3, 0, 2, 3, 0, 3, 2, 2]
