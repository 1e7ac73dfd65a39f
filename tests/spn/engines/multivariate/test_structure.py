"""The priors' covariances, the smoothing of warps, and the choice of a configuration."""

import numpy as np
import pytest
from scipy import stats

from app.core.columns import Column
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.multivariate.inference.mixture import Mixture
from app.spn.engines.multivariate.inference.predictive import predict
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.engines.multivariate.structure.clusters import (
    LeafLayout,
    Shrinkage,
    SufficientStatistics,
    expect_covariance,
    padded,
)
from app.spn.engines.multivariate.structure.effect_priors import shrunken_means
from app.spn.engines.multivariate.structure.smoothing import smoothed
from app.spn.engines.multivariate.training.chain import MultivariateChain
from app.spn.engines.multivariate.training.initialiser import Initialiser
from app.spn.engines.multivariate.training.trial_scores import prediction_scores
from tests.spn.oracle import prepared_as_a_job, reals


def expected_covariance(above, rows, shrinkage):
    """`expect_covariance` of one block, from plain arrays."""
    width, blocks = len(above), Blocks.of(np.array([len(above)]))
    sums, scratch = padded(2, blocks.first[-1])
    squares, parent, found = (padded(1, blocks.first_in_matrix[-1]) for _ in range(3))
    sums[:width], blocks.matrices(squares)[0][0], blocks.matrices(parent)[0][0] = rows.sum(axis=0), rows.T @ rows, above
    statistics = SufficientStatistics(np.array([len(rows)], float), sums[None], squares, *np.zeros((2, 1, 0)))
    links = LeafLayout.of(Initialiser(two_lines(30).data(0)).samplers(1)[0].scope).links
    expect_covariance(LeafLayout(blocks, links), shrinkage, statistics, 0, parent[0], found[0], scratch)
    return blocks.matrices(found)[0][0]


def two_lines(n_rows, **spn):
    """A job on y = x or y = -x, with a little noise."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n_rows)
    values = np.column_stack([x, x * rng.choice([-1, 1], n_rows) + rng.normal(0, 0.1, n_rows)])
    return prepared_as_a_job(reals(2), values, spn, chains=2, draws=4, sweeps=3)


def test_a_prior_takes_its_cluster_s_variances_and_keeps_its_parent_s_partial_covariances():
    rng = np.random.default_rng(0)
    above, rows = stats.wishart.rvs(8, np.eye(5), random_state=rng), rng.normal(size=(12, 5)) * [0.1, 1, 3, 9, 2]
    found = expected_covariance(above, rows, Shrinkage(10.0, 0.8, 4.0, 3.0))
    change = np.linalg.inv(found) - np.linalg.inv(0.8 * above)
    assert change == pytest.approx(np.diag(np.diag(change)), abs=1e-10)
    assert found[4, 4] == pytest.approx((11 * rows[:, 4].var(ddof=1) + 3 * 0.8 * above[4, 4]) / 14)
    assert found[0, 0] < 0.5 * above[0, 0]
    assert expected_covariance(above, rows, Shrinkage(10.0, 0.8, 4.0)) == pytest.approx(0.8 * above)


def quantile_knots(values, count=9):
    shares = stats.norm.cdf(np.linspace(-2, 2, count))
    return np.quantile(values, shares), stats.norm.ppf(shares)


def log_slopes(x, z):
    return np.log(np.diff(z) / np.diff(x))


@pytest.mark.parametrize("seed", range(5))
def test_the_warp_of_a_few_normal_draws_is_smooth(seed):
    rough = quantile_knots(np.random.default_rng(seed).normal(size=80))
    x, z = smoothed(*rough, 80, False)
    assert np.abs(np.diff(log_slopes(x, z))).max() < min(0.3, np.abs(np.diff(log_slopes(*rough))).max())
    assert [x[0], x[-1], z[0], z[-1]] == pytest.approx([rough[0][0], rough[0][-1], -2, 2])


def test_a_warp_keeps_a_jump_of_the_density_and_whole_steps():
    rng = np.random.default_rng(0)
    x, z = quantile_knots(np.append(rng.uniform(-100, 0, 200), rng.uniform(0, 2000, 200)))
    x, z = smoothed(np.floor(x) + 0.5, z, 400, True)
    jumps = np.diff(log_slopes(x, z))
    assert (x % 1 == 0.5).all() and abs(x[1 + jumps.argmin()]) < 20
    assert jumps.min() == pytest.approx(-np.log(20), abs=0.5)


@pytest.mark.parametrize(
    ("n_states", "variance", "has_effect"), [(100, 0.03, True), (900, 0.03, False), (900, 0.5, True)]
)
def test_a_label_of_many_states_must_explain_much_to_have_an_effect(n_states, variance, has_effect):
    rng = np.random.default_rng(0)
    values = rng.normal(0, np.sqrt(variance), (n_states, 1)) + rng.normal(0, 0.3, (n_states, 20))
    within = np.array([[values.var(axis=1).sum() * 20]])
    shifts, loadings = shrunken_means(np.full(n_states, 20.0), values.mean(axis=1)[:, None], within)
    assert shifts.any() == has_effect
    assert (loadings**2).sum() == pytest.approx(variance * has_effect, rel=0.3)


def test_the_score_of_a_prediction_is_less_the_mean_product_of_different_trees_residuals():
    data = two_lines(300).data(0)
    chain = MultivariateChain(data).run()
    trees = [Mixture(chain.warps, [sampler.averaged()], data.support) for sampler in chain.samplers[:2]]
    codes = data.raw[:40].copy()
    codes[0, 1] = np.nan
    evidence, wanted = evidence_from(data.support, codes), np.tile([False, True], (40, 1))
    one, other = (predict(tree, evidence, wanted, np.array([0.5]), {}).columns[1].found[1:, 0, 0] for tree in trees)
    truth = codes[1:, 1]
    expected = np.append(0, -(truth - one) * (truth - other) / truth.var())
    assert prediction_scores(trees, evidence, [1]) == pytest.approx(expected)


def test_the_chains_of_a_small_table_share_the_first_one_s_search(monkeypatch):
    searched, search = [], Initialiser._search
    monkeypatch.setattr(Initialiser, "_search", lambda self: searched.append(self._data.index) or search(self))
    for n_rows, expected in ((200, [0]), (700, [1, 0])):
        job = two_lines(n_rows)
        searched.clear()
        for index in (1, 0):
            Initialiser(job.data(index)).choose_configuration()
        assert searched == expected


def test_a_label_that_is_a_target_has_no_effect():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=(500, 2))
    columns = (*reals(1), *(Column(name, "categorical", categories=("a", "b")) for name in "uv"))
    values = np.column_stack([labels.sum(axis=1) + rng.normal(0, 0.5, 500), labels])
    job = prepared_as_a_job(columns, values, {"targets": ["v"]}, chains=1, draws=1, max_seconds=4)
    sampler = Initialiser(job.data(0)).samplers(1)[0]
    assert sampler.layout.effects.has_effect[sampler.scope.variable[1:]].tolist() == [True, False]
