"""The shortcuts that make multivariate leaves quick, each against the long way round."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from app.compat.questions import table_anomalies
from app.core.columns import Column
from app.spn.encoding.asked import Asked, Choice
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.choice import model_of
from app.spn.engines.multivariate.ensemble import Ensemble, Scope, Tree
from app.spn.engines.multivariate.inference.predictive import cell_tails_one_by_one
from app.spn.engines.multivariate.inference.tail_probabilities import cell_tails
from app.spn.engines.multivariate.warps import N_WARPS, Warps
from tests.spn.oracle import fit_table

WIDTHS, LEAVES = (7, 5), 200


@cache
def gaussians(noise):
    """Three trees of scattered leaves over two blocks of real numbers, with each leaf's weight and two Gaussians."""
    rng, size, none = np.random.default_rng(0), sum(WIDTHS), np.empty(0, np.int32)
    knots, places = np.tile([-1e3, 1e3], N_WARPS * size), np.arange(size, dtype=np.int32)
    warps = Warps(
        np.arange(0, len(knots) + 1, 2, dtype=np.int32), knots, knots, np.zeros(size + 1, np.int32), knots[:0]
    )
    starts = np.cumsum([0, *WIDTHS], dtype=np.int32)
    scope = Scope(places, 0 * places, starts, none, none, none > 0, np.empty(0, np.float32), 0 * places - 1, none)
    trees, leaves = [], []
    for _ in range(3):
        mean, weight = rng.normal(0, 0.6, (LEAVES, size)).astype(np.float32), rng.dirichlet(np.ones(LEAVES))
        factors = [np.tril(rng.normal(0, 0.2, (LEAVES, w, w)), -1) + 0.7 * np.eye(w) for w in WIDTHS]
        factors[0][:, -1, -1] = noise
        factors = [factor.astype(np.float32) for factor in factors]
        flat = np.hstack([factor[:, *np.tril_indices(len(factor[0]))] for factor in factors])
        trees.append(Tree(scope, weight, mean, flat, np.empty((LEAVES, 0), np.float32)))
        for k in range(LEAVES):
            factor = np.zeros((size, size))
            factor[:7, :7], factor[7:, 7:] = factors[0][k], factors[1][k]
            leaves.append((weight[k] / 3, mean[k].astype(float), factor @ factor.T))
    return model_of(tuple(Column(f"x{d}", "real") for d in range(size)), [Ensemble(warps, trees)]), leaves


def rows_of(leaves, count):
    rng = np.random.default_rng(1)
    return np.array([rng.multivariate_normal(*leaves[k][1:]) for k in rng.integers(len(leaves), size=count)])


@pytest.mark.parametrize("noise", [0.7, 1e-4], ids=["loose", "exact relation"])
@pytest.mark.parametrize("hidden", [[], [0], [6, 9], [1, 2, 3, 4, 5, 8]], ids=str)
def test_skipping_leaves_loses_little_against_scipy(noise, hidden):
    model, leaves = gaussians(noise)
    rows, seen = rows_of(leaves, 40), np.delete(np.arange(sum(WIDTHS)), hidden)
    rows[::8] *= 4  # far from every leaf
    rows[:, hidden] = np.nan
    each = [
        np.log(weight) + stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(rows[:, seen])
        for weight, mean, covariance in leaves
    ]
    found = model.log_density(evidence_from(model.support, rows))
    assert found == pytest.approx(special.logsumexp(each, axis=0), abs=0.01, rel=1e-4)


def test_one_pass_gives_each_cells_tail_as_scipy_does():
    model, leaves = gaussians(0.7)
    row = rows_of(leaves, 1)[0] + 5 * (np.arange(sum(WIDTHS)) == 3)
    evidence, expected = evidence_from(model.support, row[None]), []
    for d in range(len(row)):
        rest, weights, below = np.delete(np.arange(len(row)), d), [], []
        for weight, mean, covariance in leaves:
            given = covariance[np.ix_(rest, rest)]
            slopes = np.linalg.solve(given, covariance[rest, d])
            weights.append(weight * stats.multivariate_normal.pdf(row[rest], mean[rest], given))
            off = row[d] - mean[d] - slopes @ (row - mean)[rest]
            below.append(special.ndtr(off / np.sqrt(covariance[d, d] - slopes @ covariance[rest, d])))
        share = np.average(below, weights=weights)
        expected.append(2 * min(share, 1 - share))
    assert expected[3] < 0.001
    assert cell_tails(model.linked, evidence, model.log_density(evidence)).tails[0] == pytest.approx(expected, rel=0.03)


@cache
def mixed_table():
    """Fine and coarse numbers, a pile, a sharp edge, tied labels and indicators."""
    rng = np.random.default_rng(0)
    x, city, kind = rng.normal(size=700), rng.integers(12, size=700), rng.integers(3, size=700)
    noisy = x[:, None] + 0.5 * rng.normal(size=(700, 5))
    numbers = [noisy[:, 0], noisy[:, 1].round(1), (3 * noisy[:, 2]).round(), noisy[:, 3].clip(0).round(2)]
    values = np.column_stack([*numbers, rng.random(700), city, city % 3, noisy[:, 4] > 0, np.eye(3)[kind]])
    labels = [Column(f"c{size}", "categorical", categories=tuple(map(str, range(size)))) for size in (12, 3, 2)]
    columns = (*(Column(name, "real") for name in "abcde"), *labels, *(Column(name, "integer") for name in "ijk"))
    return fit_table(columns, values[:600], adaptation=3), values[600:]  # the burn-in of its ten sweeps


@pytest.mark.parametrize("change", ["none", "gaps", "swaps", "past an edge", "two indicators", "a range", "a set"])
def test_one_pass_gives_the_surprises_that_a_pass_for_each_cell_does(change):
    (model, rows), rng, choices = mixed_table(), np.random.default_rng(0), {}
    rows = rows[:30].copy()
    if change == "gaps":
        rows[rng.random(rows.shape) < 0.25] = np.nan
    elif change == "swaps":
        rows = np.where(rng.random(rows.shape) < 0.1, rows[::-1], rows)
    elif change == "past an edge":
        rows[:, 4] = 1.3
    elif change == "two indicators":
        rows[:, 8:10] = 1
    elif change != "none":
        rows[:, 1] = np.nan
        choices = {(row, 1): Choice(change[2:], (-0.5, 0.7)) for row in range(len(rows))}
    evidence, network = model.layer.encode(Asked(rows, choices)).evidence, model.network
    found = -np.log(cell_tails(network.linked, evidence, network.log_density(evidence)).tails.clip(1e-300))
    expected = -np.log(cell_tails_one_by_one(network.linked, evidence, evidence.known).tails.clip(1e-300))
    assert (np.isnan(found) == ~evidence.known).all()
    misses = (np.abs(found - expected) / (1 + np.abs(expected)))[evidence.known]
    assert np.quantile(misses, 0.9) < 0.05 and misses.max() < 0.5


def test_a_rows_answers_do_not_depend_on_the_rows_beside_it():
    model, rows = mixed_table()
    rows = np.where(np.random.default_rng(0).random(rows.shape) < 0.2, np.nan, rows)[:70]
    together = table_anomalies(model, Asked(rows))
    for row in range(0, len(rows), 9):
        alone = table_anomalies(model, Asked(rows[row : row + 1]))
        assert alone.log_density[0] == pytest.approx(together.log_density[row], abs=1e-12)
        assert alone.p_value[0] == together.p_value[row]
        assert alone.surprise[0] == pytest.approx(together.surprise[row], abs=1e-9, nan_ok=True)
