"""Answers from multivariate leaves against SciPy and enumeration, and against each other."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import stats

from app.compat.questions import predict
from app.core.columns import Column
from app.spn.encoding.evidence import evidence_from, no_evidence
from app.spn.engines.choice import model_of
from app.spn.engines.multivariate.ensemble import Ensemble, Scope, Tree
from app.spn.engines.multivariate.structure.configurations import TreeConfiguration
from app.spn.engines.multivariate.training.initialiser import Initialiser
from app.spn.engines.multivariate.warps import N_WARPS, Warps
from app.spn.engines.predicted import QUANTILES
from app.spn.inference.predictions import predict_columns
from tests.spn.oracle import asked, chances, fit_table, samples

INF, NUMBERS, SIZES, PARENTS = np.inf, 4, [3, 2, 4, 2], [-1, 0, 0, 2]
COLUMNS = (
    *(Column(name, "real") for name in "xy"),
    *(Column(name, "integer") for name in "jk"),
    *(Column(f"c{v}", "categorical", categories=tuple("abcd"[:size])) for v, size in enumerate(SIZES)),
)
KNOTS = np.array([-1e4, -1.0, 0.5, 1e4]), np.array([-3e3, -0.8, 0.6, 5e3])


def ints(values):
    return np.array(values, np.int32)


@cache
def random_tree(seed, leaves=3, noise=0.6):
    """A model of one tree with random leaves. Each is also given as its weight, SciPy's Gaussian, and its tables."""
    rng = np.random.default_rng(seed)
    starts = [np.append(-INF, np.arange(0.5, size - 1)) for size in SIZES]
    first_knot = ints(np.cumsum([0] + [4] * (N_WARPS * NUMBERS) + [0] * (N_WARPS * len(SIZES))))
    knots = (np.tile(axis, N_WARPS * NUMBERS) for axis in KNOTS)
    warps = Warps(first_knot, *knots, ints(np.cumsum([0] * (NUMBERS + 1) + SIZES)), np.concatenate(starts))
    tables = [
        rng.dirichlet(np.ones(size), (leaves, [*SIZES, 1][p])).astype(np.float32)
        for size, p in zip(SIZES, PARENTS, strict=True)
    ]
    tables[2][:] = tables[2][0]
    scope = Scope(
        ints(range(NUMBERS)), ints([0, 1, 2, 0]), ints([0, NUMBERS]), ints(PARENTS), ints(SIZES), np.arange(4) == 2,
        tables[2][0].ravel(), ints([-1] * NUMBERS + [0, 1, 2, 3]),
        ints([level for size in SIZES for level in range(size)]),
    )  # fmt: skip
    loadings = np.concatenate(
        [rng.choice([-1, 1], (leaves, NUMBERS, 1)), noise * rng.normal(size=(leaves, NUMBERS, 6)) / 2], 2
    )
    factor = np.linalg.cholesky(loadings @ loadings.transpose(0, 2, 1)).astype(np.float32)
    mean, weight = rng.normal(0, 0.5, (leaves, NUMBERS)).astype(np.float32), rng.dirichlet(np.ones(leaves))
    own = np.hstack([tables[v].reshape(leaves, -1) for v in (0, 1, 3)])
    tree = Tree(scope, weight, mean, factor[:, *np.tril_indices(NUMBERS)], own)
    covariance = factor.astype(float) @ factor.astype(float).transpose(0, 2, 1)
    parts = [(weight[k], mean[k].astype(float), covariance[k], [table[k] for table in tables]) for k in range(leaves)]
    return model_of(COLUMNS, [Ensemble(warps, [tree])]), parts


def evidence(model, cells):
    """A cell is a value, or a list of closed ranges."""
    values = np.array(
        [[np.nan if isinstance(cell := cells.get(d, np.nan), list) else cell for d in range(len(COLUMNS))]]
    )
    return evidence_from(model.support, values, {(0, d): cell for d, cell in cells.items() if isinstance(cell, list)})


def chance(model, cells):
    return float(np.exp(model.log_density(evidence(model, cells))[0]))


def by_scipy(parts, cells):
    def warped(x):
        return np.interp(x, *KNOTS)

    def allows(cell, state):
        return any(low <= state <= high for low, high in cell) if isinstance(cell, list) else cell == state

    points = [d for d in (0, 1) if d in cells and not isinstance(cells[d], list)]
    boxed = [d for d in range(NUMBERS) if d in cells and d not in points]
    pieces = [
        [
            (low - (d > 1) / 2, high + (d > 1) / 2)
            for low, high in (cells[d] if isinstance(cells[d], list) else [[cells[d]] * 2])
        ]
        for d in boxed
    ]
    x, found = np.array([cells[d] for d in points], float), 0.0
    for weight, mean, covariance, tables in parts:
        weight *= sum(
            np.prod([float(table[(*states, 0)[p], s]) for table, p, s in zip(tables, PARENTS, states, strict=True)])
            for states in product(*map(range, SIZES))
            if all(allows(cells.get(NUMBERS + v, s), s) for v, s in enumerate(states))
        )
        if points:
            weight *= stats.multivariate_normal(mean[points], covariance[np.ix_(points, points)]).pdf(warped(x))
            weight *= np.prod((warped(x + 1e-4) - warped(x)) / 1e-4)
            slopes = covariance[:, points] @ np.linalg.inv(covariance[np.ix_(points, points)])
            mean, covariance = mean + slopes @ (warped(x) - mean[points]), covariance - slopes @ covariance[points]
        if boxed:
            law = stats.multivariate_normal(mean[boxed], covariance[np.ix_(boxed, boxed)], seed=0, abseps=2e-6)
            weight *= sum(
                law.cdf(warped(np.array(box)[:, 1]), lower_limit=warped(np.array(box)[:, 0]))
                for box in product(*pieces)
            )
        found += weight
    return found


@pytest.mark.parametrize(
    "cells",
    [{}, {0: 0.3}, {0: -2.0, 1: 0.7, 4: 1, 7: 0}, {5: 1, 7: 1}, {6: [(0, 1), (3, 3)], 7: 0}, {0: 0.2, 1: [(-1.5, 0.1)]},
     {1: 1.1, 2: 1}, {3: [(-INF, -1), (2, 2)], 4: [(1, 2)]}],
    ids=str,
)  # fmt: skip
def test_points_labels_and_one_interval_are_exact(cells):
    model, parts = random_tree(0, 19)  # more leaves than lanes
    assert chance(model, cells) == pytest.approx(by_scipy(parts, cells), rel=2e-5)


@pytest.mark.parametrize("seed", range(24))
def test_several_ranges_are_within_a_percent_of_scipy(seed):
    (model, parts), rng = random_tree(seed, 1 + seed % 3, [0.6, 0.1][seed % 2]), np.random.default_rng(seed)
    while True:
        cells = {}
        for d in rng.permutation(NUMBERS)[: 2 + seed % 3].tolist():
            at = float(rng.normal() if d < 2 else rng.integers(-2, 3))
            cells[d] = [[(-INF, at)], [(at, INF)], [(at, at + 1)], [(-INF, at - 1), (at + 1, INF)], at][
                rng.integers(5 if d > 1 else 4)
            ]
        if chance(model, cells) > 0.001:
            break
    assert chance(model, cells) == pytest.approx(by_scipy(parts, cells), rel=0.01)
    assert chance(model, cells) == chance(model, cells)


@pytest.mark.parametrize("seed", range(6))
def test_whole_rows_and_rows_with_a_gap_match_scipy(seed):
    """These take the whitened form, in which the two integers are freed and then cut."""
    (model, parts), rng = random_tree(seed, 19), np.random.default_rng(seed)
    row = dict(enumerate(model.condition(no_evidence(model.support)).sample(1, rng)[0].tolist()))
    for cells in (row, {d: cell for d, cell in row.items() if d != seed % NUMBERS}):
        assert chance(model, cells) == pytest.approx(by_scipy(parts, cells), rel=0.005)


def test_a_range_that_is_narrow_by_itself_but_wide_given_its_neighbour_matches_scipy():
    (model, parts), cells = random_tree(3, 1, 0.1), {0: [(0.9, 1.9)], 1: [(-1.3, -0.3)]}
    assert chance(model, cells) == pytest.approx(by_scipy(parts, cells), rel=0.01)


def test_far_tails_stay_finite_and_in_order():
    model, parts = random_tree(1, 1)
    sign = np.sign(parts[0][2][0, 1])
    rows = [{0: [(far, INF)], 1: [(far, INF) if sign > 0 else (-INF, -far)]} for far in (2.0, 5, 10, 30, 100, 1000)]
    logs, alone = (
        np.array([model.log_density(evidence(model, cells))[0] for cells in own])
        for own in (rows, [{0: row[0]} for row in rows])
    )
    assert np.isfinite(logs).all() and (np.diff(logs) < 0).all()
    assert (2.5 * alone < logs).all() and (logs < alone + 1e-6).all()


GIVENS = [{}, {1: 0.4, 7: 1}, {1: [(0.5, INF)], 3: [(-INF, 0)], 6: [(1, 2)]}, {1: [(-INF, -1), (1.5, 2)], 3: 1}]


@pytest.mark.parametrize("given", GIVENS, ids=str)
def test_samples_predictions_and_moments_agree_with_conditionals(given):
    model = random_tree(2, 19)[0]
    under, whole = model.condition(evidence(model, given)), chance(model, given)
    drawn = under.sample(40_000, np.random.default_rng(0))
    for x, j, c in [((-INF, 0), (-INF, INF), 0), ((0.3, 2), (1, INF), 1), ((-INF, INF), (0, 0), 2)]:
        inside = (
            (x[0] <= drawn[:, 0])
            & (drawn[:, 0] <= x[1])
            & (j[0] <= drawn[:, 2])
            & (drawn[:, 2] <= j[1])
            & (drawn[:, 4] == c)
        )
        assert (
            stats.binomtest(int(inside.sum()), len(drawn), chance(model, given | {0: [x], 2: [j], 4: c}) / whole).pvalue
            > 1e-4
        )
    for d, cell in given.items():
        assert np.any(
            [
                (low <= drawn[:, d]) & (drawn[:, d] <= high)
                for low, high in (cell if isinstance(cell, list) else [(cell, cell)])
            ],
            axis=0,
        ).all()
    found = predict(model, under.given, np.isin(range(len(COLUMNS)), [0, 2, 4])[None])[0]
    for share, x, j in zip(QUANTILES, found[0], found[2], strict=True):
        assert chance(model, given | {0: [(-INF, x)]}) / whole == pytest.approx(share, abs=0.006)
        before, through = (chance(model, given | {2: [(-INF, end)]}) / whole for end in (j - 1, j))
        assert before - 0.006 < share < through + 0.006
    summary = under.moments([0, 2, 4])
    assert found[4] == pytest.approx([chance(model, given | {4: c}) / whole for c in range(3)], abs=2e-3)
    assert summary.probabilities[4] == pytest.approx(found[4], abs=1e-5)
    assert summary.mean == pytest.approx(drawn[:, [0, 2]].mean(axis=0), abs=0.06)
    assert summary.covariance == pytest.approx(np.cov(drawn[:, [0, 2]].T), abs=0.4)


def test_the_mutual_information_of_one_gaussian_is_known():
    model, parts = random_tree(3, 1)
    found, error = model.condition(no_evidence(model.support)).mutual_information(
        [0, 1, 4], 4000, np.random.default_rng(0)
    )
    covariance = parts[0][2]
    assert found[0, 1] == pytest.approx(
        -np.log(1 - covariance[0, 1] ** 2 / covariance[0, 0] / covariance[1, 1]) / 2, abs=4 * error[0, 1]
    )
    assert found[0, 2] == pytest.approx(0, abs=1e-6)


def test_a_fallback_component_has_its_share_in_every_draw():
    (one, first), (other, second) = random_tree(0), random_tree(1)
    trees = [*one.linked.trees, *one.linked.trees, replace(other.linked.trees[0], reserve=0.2)]
    model, cells = model_of(COLUMNS, [Ensemble(one.linked.warps, trees)]), {0: 0.3, 5: 1}
    expected = 0.8 * by_scipy(first, cells) + 0.2 * by_scipy(second, cells)
    assert np.exp(model.log_densities(evidence(model, cells))[0]) == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_of_coarse_numbers_adds_up_and_matches_its_samples(seed, monkeypatch):
    """Here every cell is an interval as wide as the leaves, which is where moment matching is at its worst."""
    monkeypatch.setattr(Initialiser, "choose_kind", lambda _: TreeConfiguration(levels=0.0))
    rng = np.random.default_rng(seed)
    values = np.round(2 + rng.normal(size=(500, 1)) + [0.3, 0.6][seed % 2] * rng.normal(size=(500, 3))).clip(0, 4)
    model = fit_table(tuple(Column(name, "integer", min=0, max=4) for name in "abc"), values)
    grid = np.array(list(product(range(5), repeat=3)))
    joint = chances(model, *(dict(enumerate(row)) for row in grid)).reshape(5, 5, 5)
    assert joint.sum() == pytest.approx(1, abs=0.005)
    pairs = chances(model, *({0: a, 1: b} for a in range(5) for b in range(5))).reshape(5, 5)
    assert joint.sum(axis=2) == pytest.approx(pairs, rel=0.01, abs=2e-5)
    seen = np.histogramdd(samples(model, 100_000), [np.arange(-0.5, 5)] * 3)[0] / 100_000
    assert (abs(seen - joint) < 0.01 * joint + 5 * np.sqrt(joint / 100_000) + 2e-5).all()


def test_a_sum_is_learned_and_a_line_goes_on_past_its_edge():
    rng = np.random.default_rng(0)
    a, b = rng.integers(10, 200, 600), rng.integers(0, 100, 600)
    model = fit_table(tuple(Column(name, "integer") for name in "abc"), np.column_stack([a, b, a + b]))
    rows = asked(model, {0: 100, 1: 50}, {0: 260, 1: 90})
    found = predict_columns(model, rows, np.array([[False, False, True]] * 2)).columns[2].found
    assert found[0] == pytest.approx([150] * 3, abs=2)
    assert found[1] == pytest.approx([350] * 3, abs=4)
    assert chances(model, {0: (a.max() + 1, INF)})[0] < 0.003
    parts = chances(model, *({0: (low + 1, high), 2: (150, INF)} for low, high in pairwise([-INF, 80, 120, 199, INF])))
    assert parts.sum() == pytest.approx(chances(model, {2: (150, INF)})[0], rel=0.005)


def test_a_city_decides_its_country_and_indicators_stay_exclusive():
    rng = np.random.default_rng(0)
    city, kind = rng.integers(60, size=500), rng.integers(4, size=500)
    labels = (
        Column(name, "categorical", categories=tuple(map(str, range(size))))
        for name, size in (("city", 60), ("land", 7))
    )
    columns = (*labels, *(Column(f"is_{k}", "integer", min=0) for k in range(4)))
    model = fit_table(columns, np.column_stack([city, city % 7, np.eye(4)[kind]]))
    drawn = samples(model, 5000)
    assert (drawn[:, 0] % 7 == drawn[:, 1]).mean() > 0.98
    assert (drawn[:, 2:].sum(axis=1) == 1).mean() > 0.98
    assert 0 < chances(model, {0: 0, 1: 3, 2: 1, 3: 1})[0] < 1e-6


@pytest.mark.parametrize(("n_rows", "n_columns"), [(1, 3), (2, 1), (10, 4), (12, 70), (150, 45)])
def test_tiny_and_wide_tables_give_finite_answers(n_rows, n_columns):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(n_rows + 5, 1)) + rng.normal(size=(n_rows + 5, n_columns))).round(2)
    model = fit_table(tuple(Column(f"x{d}", "real") for d in range(n_columns)), values[:n_rows])
    assert np.isfinite(model.log_density(asked(model, *(dict(enumerate(row)) for row in values)))).all()
    assert np.isfinite(samples(model, 100)).all()
    assert chances(model, {0: (-INF, 0)}, {0: (1e-9, INF)}).sum() == pytest.approx(1, abs=1e-4)
