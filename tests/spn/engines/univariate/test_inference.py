"""Every question against a plain SciPy evaluation, quadrature or enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from app.compat.questions import anomalies, predict
from app.core.columns import Column
from app.core.errors import Invalid
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.choice import model_of
from app.spn.engines.predicted import QUANTILES
from app.spn.engines.univariate.builder import Builder
from app.spn.engines.univariate.draws import Draws
from app.spn.leaves.dispatch import GAUSSIAN
from tests.spn.oracle import densities_by_draw, fit, reals

X, K, C = range(3)
COLUMNS = (
    Column("x", "real", min=0, max=9),
    Column("k", "integer", min=0, max=40),
    Column("c", "categorical", categories=("a", "b", "c")),
)
ALL_FAMILIES = {
    "x": ["gaussian", "exponential", "categorical"],
    "k": ["poisson", "gaussian", "exponential", "categorical"],
}
GIVENS = [{}, {C: 1}, {X: [(2.0, 5.0)], C: [(0, 0), (2, 2)]}, {K: [(3, 4), (9, 40)]}, {X: 1.7}]


@pytest.fixture(scope="module", params=["learned", "balanced"])
def model(request):
    """A univariate network with every family, fitted to a gamma, a Poisson and the label that drives both."""
    rng = np.random.default_rng(0)
    label = rng.integers(3, size=150)
    values = np.column_stack([rng.gamma(4 + 6 * label, 0.25).clip(0, 9), rng.poisson(1 + 4 * label), label])
    values[rng.random(values.shape) < 0.05] = np.nan
    return fit(COLUMNS, values, {"structure": request.param, "sum_children": 2, "families": ALL_FAMILIES})


def evidence(model, *rows):
    values = [[row.get(d, np.nan) if not isinstance(row.get(d), list) else np.nan for d in range(3)] for row in rows]
    regions = {(i, d): cell for i, row in enumerate(rows) for d, cell in row.items() if isinstance(cell, list)}
    return evidence_from(model.support, np.array(values), regions)


def density(model, *rows):
    return np.exp(model.log_density(evidence(model, *rows)))


def within(given, column, values):
    cell = given.get(column, [(-np.inf, np.inf)])
    return np.any([(low <= values) & (values <= high) for low, high in cell], axis=0)


def joint_grid(model, given):
    """All (x, k, c) that `given` allows, x at Gauss-Legendre nodes between the bins' edges, with their weights."""
    given = {d: cell if isinstance(cell, list) else [(cell, cell)] for d, cell in given.items()}
    edges = np.unique(np.concatenate([np.linspace(0, 9, 37), *(m.net.cuts_of(X) for m in model.members)]))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * weights / 2).ravel()
    if X in given and given[X][0][0] == given[X][0][1]:
        x, weights = np.array([given[X][0][0]]), np.ones(1)
    grid = np.array(list(product(x, range(41), range(3))))
    kept = np.all([within(given, d, grid[:, d]) for d in range(3)], axis=0)
    return grid[kept], np.exp(model.log_density(evidence_from(model.support, grid[kept]))) * weights.repeat(123)[kept]


@pytest.mark.parametrize("row", [{X: 1.2, K: 3, C: 0}, {X: 8.9, K: 40, C: 1}, {K: 0}, *GIVENS[2:]], ids=str)
def test_density_matches_scipy_alone_and_in_a_batch(model, row):
    expected = densities_by_draw(model, row).mean()
    assert density(model, row) == pytest.approx([expected], rel=1e-8, abs=0)
    assert density(model, *[row] * 40, {X: 0.5})[:40] == pytest.approx([expected] * 40, rel=1e-8, abs=0)


@pytest.mark.parametrize("given", GIVENS, ids=str)
def test_marginals_and_moments_match_quadrature(model, given):
    grid, mass = joint_grid(model, given)
    assert mass.sum() == pytest.approx(density(model, given)[0], rel=1e-6)
    found, mass = model.condition(evidence(model, given)).moments([X, K, C]), mass / mass.sum()
    assert found.mean == pytest.approx(mass @ grid[:, :2], rel=1e-6)
    assert found.covariance == pytest.approx(np.cov(grid[:, :2].T, aweights=mass, ddof=0), abs=1e-5)
    assert found.probabilities[C] == pytest.approx(np.bincount(grid[:, C].astype(int), mass, 3), abs=1e-6)


def test_conditionals_weigh_draws_by_the_evidence(model):
    joint, margin = densities_by_draw(model, {X: 7.5, C: 0}), densities_by_draw(model, {X: 7.5})
    found, interval = model.log_density_and_interval(evidence(model, {C: 0}), evidence(model, {X: 7.5}), True)
    assert found[0] == pytest.approx(np.log(joint.sum() / margin.sum()), abs=1e-9)
    assert abs(found[0] - np.log(np.mean(joint / margin))) > 1e-3
    logs, weights = np.log(joint / margin), margin / margin.sum()
    for share, point in zip((0.05, 0.95), interval[0], strict=True):
        assert weights[logs < point - 1e-7].sum() < share <= weights[logs < point + 1e-7].sum()


def test_a_draw_that_cannot_explain_the_evidence_does_not_widen_the_interval():
    builder = Builder()
    builder.product([builder.leaf(0, GAUSSIAN), builder.leaf(1, GAUSSIAN)])
    draws = Draws(np.ones((2, 2)), np.array([[0.0, 0.0], [9.0, 3.0]]), np.ones((2, 2)), np.ones((2, 0)))
    model = model_of(reals(2), [(builder.finish([np.empty(0)] * 2).network, draws)])
    row, given = (evidence_from(model.support, np.array([cells])) for cells in ([np.nan, 0.0], [0.0, np.nan]))
    assert model.log_density_and_interval(row, given, True)[1][0] == pytest.approx([stats.norm.logpdf(0)] * 2)


@pytest.mark.parametrize("given", [*GIVENS, {K: [(39, 40)], X: [(8.9, 9.0)]}], ids=str)
def test_sample_frequencies_match_densities(model, given):
    rows = model.condition(evidence(model, given)).sample(40_000, np.random.default_rng(1))
    for column, cell in given.items():
        assert within({column: cell if isinstance(cell, list) else [(cell, cell)]}, column, rows[:, column]).all()
    events = [{K: [(0, 3)]}, {K: 10}, {K: 39}, {C: 2}, {X: [(0.0, 2.5)]}, {X: [(3.0, 8.95)], K: [(4, 9)]}]
    for event in (event for event in events if not event.keys() & given.keys()):
        cells = {d: cell if isinstance(cell, list) else [(cell, cell)] for d, cell in event.items()}
        hits = np.all([within(cells, d, rows[:, d]) for d in cells], axis=0).sum()
        chance = density(model, event | given)[0] / density(model, given)[0]
        assert stats.binomtest(int(hits), len(rows), chance).pvalue > 1e-4
    found = model.condition(evidence(model, given)).moments([X, K])
    assert (
        np.abs(rows[:, :2].mean(axis=0) - found.mean) <= 4.5 * np.sqrt(np.diag(found.covariance) / 4e4) + 1e-9
    ).all()


def test_far_tails_keep_their_relative_accuracy():
    prior = {"mean": 0, "strength": 1e9, "shape": 1e9, "rate": 1e9}
    spn = {"structure": "graph", "root": "a", "nodes": [{"id": "a", "type": "leaf", "column": "x", "prior": prior}]}
    model = fit((Column("x", "real"),), [[0.1], [-0.2]], spn)
    tail = evidence_from(model.support, np.array([[np.nan]]), {(0, 0): [(100.0, np.inf)]})
    assert model.log_density(tail)[0] == pytest.approx(stats.norm.logsf(100), rel=2e-4)
    given = model.condition(tail)
    assert given.moments([0]).mean[0] - 100 == pytest.approx(stats.truncnorm.mean(100, np.inf) - 100, rel=1e-3)
    assert (
        stats.kstest(given.sample(2000, np.random.default_rng(0))[:, 0], stats.truncnorm(100, np.inf).cdf).pvalue > 0.01
    )


def test_impossible_rows_are_zero_and_cannot_be_given(model):
    assert density(model, {K: 2.5}, {X: -1}, {C: -1}, {K: [(41, 50)]}, {K: 1})[:4].tolist() == [0, 0, 0, 0]
    with pytest.raises(Invalid, match="probability zero"):
        model.condition(evidence(model, {K: 41}))


def test_predictions_are_quantiles_of_the_conditional(model):
    rows = evidence(model, {C: 2}, {X: [(0.0, 1.5)]}, {C: -1})
    first, second, third = predict(model, rows, ~rows.known)
    for share, x, k in zip(QUANTILES, first[X], first[K], strict=True):
        below = density(model, {C: 2, X: [(0, x)]}, {C: 2, K: [(0, k)]}, {C: 2, K: [(0, k - 1)]}) / density(
            model, {C: 2}
        )
        assert below[0] == pytest.approx(share, abs=1e-5)
        assert below[2] < share <= below[1]
    chances = density(model, *({X: [(0.0, 1.5)], C: label} for label in range(3)))
    assert second[C] == pytest.approx(chances / chances.sum(), abs=1e-9)
    assert third is None


@pytest.mark.parametrize("row", [{X: 1.0, K: 12, C: 0}, {X: 3.5, K: 9, C: 2}, {X: 6.0, C: 0}], ids=str)
def test_surprises_match_one_conditional_for_each_column(model, row):
    found = anomalies(model, evidence(model, row))
    for column, value in row.items():
        rest = {d: cell for d, cell in row.items() if d != column}
        if column == C:
            chances = density(model, *(rest | {C: label} for label in range(3)))
            tail = chances[chances <= chances[value]].sum()
        else:
            tail = 2 * density(model, rest | {column: [(0, value)]}, rest | {column: [(value, 99)]}).min()
        expected = -np.log(min(tail / density(model, rest)[0], 1))
        assert found.surprise[0, column] == pytest.approx(expected, abs=1e-6)
    if len(row) == 3:
        grid, mass = joint_grid(model, {})
        rarer = model.log_density(evidence_from(model.support, grid)) <= found.log_density[0]
        assert found.p_value[0] == pytest.approx(mass[rarer].sum(), abs=0.05)


@pytest.mark.parametrize("given", [{}, {X: [(2.0, 5.0)]}], ids=str)
def test_mutual_information_matches_enumeration(model, given):
    joint = density(model, *(given | {K: k, C: c} for k in range(41) for c in range(3))).reshape(41, 3)
    joint /= joint.sum()
    exact = (joint * np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))).sum()
    found, error = model.condition(evidence(model, given)).mutual_information([K, C], 8000, np.random.default_rng(0))
    assert 0 < error[0, 1] < 0.02
    assert found[1, 0] == found[0, 1] == pytest.approx(exact, abs=4 * error[0, 1])


def test_wide_rows_whose_density_underflows_are_still_exact():
    columns = tuple(Column(f"x{d}", "real") for d in range(40))
    model = fit(columns, np.random.default_rng(0).normal(size=(30, 40)), chains=1, draws=1)
    row = np.full((1, 40), 7.0)
    expected = np.log(densities_by_draw(model, dict.fromkeys(range(20), 7.0))).item()
    row[0, 20:] = np.nan
    assert expected < -300
    assert model.log_density(evidence_from(model.support, row))[0] == pytest.approx(expected, rel=1e-9)
    surprise = anomalies(model, evidence_from(model.support, row)).surprise[0, 0]
    rest = np.where(np.arange(40) == 0, np.nan, row)
    tail = evidence_from(model.support, rest, {(0, 0): [(7.0, np.inf)]})
    assert surprise == pytest.approx(
        -np.log(2) - model.log_density(tail, evidence_from(model.support, rest))[0], rel=1e-4
    )
