"""Properties of answers on random tables with piles, grids and bounds."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from app.compat.plain_units import in_plain_units
from app.compat.questions import table_anomalies
from app.core.columns import Column
from app.spn.encoding.asked import Asked
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.choice import model_of
from app.spn.engines.multivariate.ensemble import Ensemble
from app.spn.engines.predicted import QUANTILES
from app.spn.engines.univariate.draws import Draws
from app.spn.inference.moments import table_moments
from app.spn.inference.predictions import predict_columns
from tests.spn.oracle import asked, chances, fit_table, samples

SEEDS, N = range(32), 250  # the second sixteen have the same tables, with linked leaves


def random_table(seed, unit=1.0):
    """The first column is awkward in a way that the seed picks, and the second depends on it."""
    rng = np.random.default_rng(seed)
    x = [rng.gamma(2, 8, N), rng.uniform(3, 40, N), rng.normal(20, 9, N), rng.choice([2.5, 5, 7.5, 20], N)][seed % 4]
    step = [0.01, None, 2.5, 0.5][seed // 4]
    x = x if step is None else np.round(x / step) * step
    x = np.where(rng.random(N) < rng.choice([0, 0.3, 0.7]), 0, np.minimum(x, rng.choice([30, 30.125, np.inf])))
    x[:2] += rng.choice([0, 0.0013], 2)  # slips off the grid
    low, high = (0 if x.min() >= 0 and seed % 3 else None), (float(x.max()) * unit if seed % 5 == 0 else None)
    columns = (Column("x", "real", min=low, max=high), Column("y", "real"))
    return columns, np.column_stack([x * unit, x / 10 + rng.normal(size=N)])


@cache
def trained(seed, unit=1.0):
    columns, values = random_table(seed % 16, unit)
    spn = {} if seed >= 16 else {"structure": "balanced"} if seed % 8 == 2 else {"linked": False}
    return fit_table(columns, values, spn), values[:, 0]


def adjoining(x, seed):
    """Ranges that meet at recorded values, between them and past the edges, and hold each value once."""
    rng = np.random.default_rng(seed)
    cuts = np.unique([*rng.choice(x, 4), *rng.uniform(x.min(), x.max(), 2), x.min() - 1e-8, x.max(), x.max() + 3])
    return [(low + 1e-10, high) for low, high in pairwise([-np.inf, *cuts.tolist(), np.inf])]


@pytest.mark.parametrize("seed", SEEDS)
def test_adjoining_ranges_add_up_and_are_close_to_the_table(seed):
    model, x = trained(seed)
    ranges = adjoining(x, seed)
    parts = chances(model, *({0: ends} for ends in ranges))
    error = 1e-4 if model.network.linked else 2e-6
    assert parts.sum() == pytest.approx(1, abs=error)
    assert parts[2:5].sum() == pytest.approx(chances(model, {0: (ranges[2][0], ranges[4][1])})[0], abs=error)
    assert parts == pytest.approx([((low <= x) & (x <= high)).mean() for low, high in ranges], abs=0.07)
    assert chances(model, {0: (0, 0)})[0] == pytest.approx((x == 0).mean(), abs=0.04)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("given", [{}, {1: (2.0, np.inf)}], ids=["alone", "given"])
def test_samples_moments_and_predictions_match_the_ranges(seed, given):
    model, x = trained(seed)
    drawn, total, ranges = samples(model, 30_000, given)[:, 0], chances(model, given)[0], adjoining(x, seed)
    for (low, high), chance in zip(
        ranges, chances(model, *(given | {0: ends} for ends in ranges)) / total, strict=True
    ):
        assert stats.binomtest(int(((low <= drawn) & (drawn <= high)).sum()), len(drawn), min(chance, 1)).pvalue > 1e-5
    found = table_moments(model, model.condition(asked(model, given)), [0])
    assert found.mean[0] == pytest.approx(drawn.mean(), abs=4.5 * drawn.std() / len(drawn) ** 0.5)
    assert found.covariance[0, 0] == pytest.approx(drawn.var(), rel=0.15)
    quantiles = predict_columns(model, asked(model, given), np.array([[True, False]])).columns[0].found[0]
    for share, value in zip(QUANTILES, quantiles, strict=True):
        before, through = chances(model, given | {0: (-np.inf, value - 1e-9)}, given | {0: (-np.inf, value)}) / total
        error = 6e-3 if model.network.linked and given else 2e-3  # there the quantiles are those of samples
        assert before - error < share < through + error


@pytest.mark.parametrize("seed", SEEDS)
def test_samples_obey_their_evidence_on_the_grid_or_off_it(seed):
    model, x = trained(seed)
    for low, high in [(7.3, 7.3), *adjoining(x, seed)]:
        cell = low if low == high else (low, high)
        if chances(model, {0: cell})[0] > 0:
            drawn = samples(model, 200, {0: cell})[:, 0]
            assert low <= drawn.min() <= drawn.max() <= high
            mean = table_moments(model, model.condition(asked(model, {0: cell})), [0]).mean[0]
            assert mean == pytest.approx(drawn.mean(), abs=0.5 * drawn.std() + 0.02)
    assert chances(model, {0: 7.3})[0] > 0
    assert (chances(model, {0: x.max() + 0.4})[0] > 0) == (model.columns[0].max is None)


@pytest.mark.parametrize("seed", [0, 2, 5, 7, 9, 10, 15, 16, 21, 23, 25, 31])
def test_a_change_of_unit_changes_nothing_else(seed, unit=0.3937):
    (model, x), (other, _) = trained(seed), trained(seed, unit)
    ranges, values = [(-np.inf, value) for value in x[:8]], [*x[:8], 7.3]
    assert chances(other, *({0: (low, high * unit)} for low, high in ranges)) == pytest.approx(
        chances(model, *({0: ends} for ends in ranges)), rel=1e-6
    )
    assert chances(other, *({0: value * unit, 1: 1.0} for value in values)) * unit == pytest.approx(
        chances(model, *({0: value, 1: 1.0} for value in values)), rel=1e-5
    )
    assert samples(other, 300) == pytest.approx(samples(model, 300) * [unit, 1], rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("seed", [1, 8, 11, 13, 17, 24, 27, 29])
def test_densities_integrate_to_one(seed):
    model, x = trained(seed)
    axis = model.layer.axes[0]
    middles = axis.value_at(np.arange(-300 // axis.step, 300 // axis.step) + axis.position(x).min())
    middles = middles[~model.layer.out_of_bounds(np.column_stack([middles, middles]))[:, 0]]
    densities = np.exp(model.log_density(Asked(np.column_stack([middles, np.full(len(middles), np.nan)]))))
    assert densities.sum() * axis.step == pytest.approx(1, abs=1e-3)


def test_a_step_has_the_mass_that_scipy_gives_it_under_a_prior_in_the_columns_units():
    prior = {"mean": 40, "strength": 1e9, "shape": 1e9, "rate": 1e9 * 30**2}
    spn = {"structure": "graph", "root": "a", "nodes": [{"id": "a", "type": "leaf", "column": "x", "prior": prior}]}
    model = fit_table((Column("x", "real"),), np.repeat([[12.5], [15], [20]], 3, axis=0), spn)
    values, law = np.arange(-500, 600, 22.5), stats.norm(40, 30)
    expected = np.where(
        values < 40, law.cdf(values + 1.25) - law.cdf(values - 1.25), law.sf(values - 1.25) - law.sf(values + 1.25)
    )
    assert chances(model, *({0: value} for value in values)) * 2.5 == pytest.approx(expected, rel=2e-2, abs=0)
    assert chances(model, {0: (15, 20)})[0] == pytest.approx(law.cdf(21.25) - law.cdf(13.75), rel=1e-4)


@pytest.mark.parametrize("linked", [False, True])
def test_a_value_between_two_humps_is_surprising_and_one_on_a_hump_is_not(linked):
    rng = np.random.default_rng(0)
    model = fit_table(
        (Column("x", "real"),),
        (rng.normal(size=800) + 14 * rng.integers(2, size=800))[:, None],
        {"linked": linked},
        sweeps=40,
    )
    low, between, high = table_anomalies(model, asked(model, {0: 0.0}, {0: 7.0}, {0: 14.0})).surprise[:, 0]
    assert max(low, high) < 1 < 4 < between


@pytest.mark.parametrize("seed", [8, 24])
def test_the_network_in_plain_units_has_the_same_ranges(seed):
    model, _ = trained(seed)
    chains = [
        (member.net, Draws(member.params.weight, *member.params.leaf.transpose(1, 0, 2)[:2], member.params.table))
        for member in model.network.members
    ] or [Ensemble(model.network.linked.warps, model.network.linked.trees)]
    plain = model_of(model.columns, [in_plain_units(model.layer, chain) for chain in chains])
    evidence = evidence_from(plain.support, np.array([[np.nan, 1.0]]), {(0, 0): [(6.25, 21.25)]})
    assert np.exp(plain.log_density(evidence)) == pytest.approx(chances(model, {0: (7.5, 20), 1: 1.0}), rel=0.02)
