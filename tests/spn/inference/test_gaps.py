"""Missing cells: as a value, against enumeration; and as no news, against the table without those rows."""

from itertools import product

import numpy as np
import pytest

from app.core.columns import Column
from app.spn.encoding.asked import Asked, Choice
from app.spn.engines.predicted import QUANTILES
from app.spn.inference.dependence import table_dependence
from app.spn.inference.moments import table_moments
from app.spn.inference.predictions import predict_columns
from tests.spn.oracle import asked, chances, fit_table, samples

MISSING_CELL = Choice("missing")
COLUMNS = (
    Column("a", "integer", min=0, max=2),
    Column("b", "integer", min=0, max=3),
    Column("c", "integer", min=0, max=1),
)
CELLS = [[0, 1, 2, MISSING_CELL], [0, 1, 2, 3, MISSING_CELL], [0, 1]]
GRAPH = [
    {"id": "root", "type": "sum", "children": ["0", "1", "2"]},
    *({"id": own, "type": "product", "children": [name + own for name in "abc"]} for own in "012"),
    *(
        {"id": name + own, "type": "leaf", "column": name, "family": "categorical"}
        for name, own in product("abc", "012")
    ),
]


@pytest.fixture(
    scope="module",
    params=[{}, {"linked": False}, {"structure": "balanced"}, {"structure": "graph", "root": "root", "nodes": GRAPH}],
    ids=["linked", "learned", "balanced", "graph"],
)
def model(request):
    rng = np.random.default_rng(0)
    a = rng.integers(3, size=500)
    values = np.column_stack([a, a + rng.integers(2, size=500), rng.random(500) < 0.2 + 0.3 * a]).astype(float)
    values[rng.random(500) < 0.1 + 0.6 * values[:, 2], 0] = np.nan
    values[rng.random(500) < 0.1 + 0.3 * a, 1] = np.nan
    return fit_table(COLUMNS, values, {"missing": "modelled", **request.param}, sweeps=30)


@pytest.fixture(scope="module")
def joint(model):
    """The model's probability of every row, with a gap as one more value of a column."""
    return chances(model, *(dict(enumerate(cells)) for cells in product(*CELLS))).reshape(4, 5, 2)


def error_of(model, linked):
    """Linked leaves have no closed form for several wide steps, nor for moments."""
    return linked if model.network.linked else 1e-9


def test_values_and_gaps_add_up_to_one_and_samples_follow(model, joint):
    assert joint.sum() == pytest.approx(1, abs=error_of(model, 1e-3))
    drawn = np.nan_to_num(samples(model, 20_000), nan=-1).astype(int)  # a gap is the last
    counts = np.zeros(joint.shape)
    np.add.at(counts, tuple(drawn.T), 1)
    assert counts / 20_000 == pytest.approx(joint, abs=0.01)
    assert joint[3, :, 1].sum() / joint[:, :, 1].sum() == pytest.approx(0.7, abs=0.12)


def test_moments_are_of_the_cells_that_are_there(model, joint):
    found = table_moments(model, model.condition(model.nothing), [0, 1, 2])
    grid = np.indices(joint.shape).reshape(3, -1)
    there = [grid[0] < 3, grid[1] < 4, grid[2] < 2]
    for one, other in product(range(3), repeat=2):
        weights = joint.ravel() * there[one] * there[other]
        exact = np.cov(grid[[one, other]], aweights=weights, ddof=0)[0, 1]
        assert found.covariance[one, other] == pytest.approx(exact, abs=error_of(model, 0.01))
    means = [np.average(grid[d], weights=joint.ravel() * there[d]) for d in range(3)]
    assert found.mean == pytest.approx(means, abs=error_of(model, 0.01))
    assert found.missing == pytest.approx({0: joint[3].sum(), 1: joint[:, 4].sum()}, abs=error_of(model, 1e-3))


def test_a_gap_is_one_more_value_in_dependence(model, joint):
    found, error = table_dependence(model, model.condition(model.nothing), [0, 1, 2], 6000, np.random.default_rng(0))
    for one, other, third in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        pair = joint.sum(axis=third)
        exact = (pair * np.log(pair / np.outer(pair.sum(axis=1), pair.sum(axis=0)))).sum()
        assert found[one, other] == found[other, one] == pytest.approx(exact, abs=4 * error[one, other] + 1e-3)


def test_a_prediction_has_the_chance_of_a_gap_and_the_value_if_there_is_none(model, joint):
    found = predict_columns(model, asked(model, {1: MISSING_CELL, 2: 1}), np.array([[True, False, False]])).columns[0]
    own = joint[:, 4, 1]
    assert found.missing[0] == pytest.approx(own[3] / own.sum(), abs=error_of(model, 1e-3))
    assert found.found[0].tolist() == np.searchsorted(np.cumsum(own[:3]) / own[:3].sum(), QUANTILES).tolist()


@pytest.mark.parametrize("linked", [False, True])
def test_rows_that_lack_a_cell_do_not_weaken_what_the_others_show(linked):
    rng = np.random.default_rng(0)
    w = rng.normal(size=2300)
    values = np.column_stack([w, w + 0.3 * rng.normal(size=2300)])
    fresh, values = values[:300], values[300:]
    values[100:, 1] = np.nan

    def fit_of_the_second(rows):
        model = fit_table(
            (Column("w", "real"), Column("x", "real")), rows, {"linked": linked}, chains=6, sweeps=40, draws=12
        )
        return np.mean(model.log_density(Asked(fresh)) - model.log_density(Asked(fresh * [1, np.nan])))

    assert fit_of_the_second(values) > fit_of_the_second(values[:100]) - 0.12
