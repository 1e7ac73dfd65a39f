"""Each move of the hyperparameters against its posterior on a grid, with the assignments held still."""

import numpy as np
import pytest
from scipy import stats

from app.core.columns import Column
from app.spn.engines.univariate.structure.priors import BACKGROUND
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.training.hyperpriors import resample_hyperparameters
from app.spn.leaves.dispatch import CATEGORICAL, EXPONENTIAL, GAUSSIAN, PARAMETRIC
from app.spn.leaves.records import SHAPE, STRENGTH
from tests.spn.engines.univariate.tiny import log_evidence
from tests.spn.oracle import data_of


def visited_logs(chain, pick, rounds=700):
    rng, visited = np.random.default_rng(0), []
    for _ in range(rounds):
        resample_hyperparameters(chain.priors, chain.net, chain.data.support, chain.stats, rng, steps=6)
        visited.append(np.log(pick(chain.priors)))
    return np.array(visited[rounds // 10 :])


def log_grid(lowest, highest, points):
    """The middles of equal steps in the logarithm, in which the hyperpriors are flat."""
    axes = [
        np.log(a) + np.log(b / a) * (np.arange(points) + 0.5) / points for a, b in zip(lowest, highest, strict=True)
    ]
    return np.array([axis.ravel() for axis in np.meshgrid(*map(np.unique, axes))])


def assert_follows(visited, grid, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(grid, axis=1, weights=weights)
    spread = np.sqrt(np.average((grid.T - mean) ** 2, axis=0, weights=weights))
    assert (np.abs(visited.mean(axis=0) - mean) <= 0.25 * spread + 1e-9).all()
    assert visited.std(axis=0) == pytest.approx(spread, rel=0.2, abs=1e-9)


def chain_on(column, values, **spn):
    return UnivariateChain(data_of((column,), values[:, None], spn=spn, training={"sweeps": 4, "chains": 1})).run()


@pytest.mark.parametrize("family", PARAMETRIC, ids=lambda family: family.name)
def test_a_parametric_familys_hyperparameters(family):
    values = np.random.default_rng(0).gamma(2, 4, 24)
    whole = family.name == "poisson"
    column = Column("x", "integer" if whole else "real", min=0)
    chain = chain_on(column, values.round() if whole else values, structure="balanced", families={"x": [family.name]})
    cells, grid = chain.cells.value[:, 0], log_grid(family.lowest, family.highest, 24)
    scale, strength, shape = np.exp(grid)
    guess = {
        "gaussian": scale * cells.var(),
        "exponential": scale * cells.mean(),
        "poisson": 1 / (scale * cells.mean()),
    }
    prior = {"mean": cells.mean(), "strength": strength, "shape": shape, "rate": shape * guess[family.name]}
    logs = sum(log_evidence(family.name, cells[chain.assigned.leaf[:, 0] == leaf], **prior) for leaf in range(4))
    logs[(scale > 3 * strength) & (family.name == "gaussian")] = -np.inf
    assert_follows(visited_logs(chain, lambda priors: priors.hyper[0, family.code]), grid, logs)


def test_the_categorical_concentration():
    column = Column("c", "categorical", categories=("a", "b", "c"))
    chain = chain_on(column, np.repeat([0, 1, 2, 0, 0, 1], 6), structure="balanced")
    counts, shares = chain.net.block(chain.stats.table, 0).T, chain.net.block(chain.priors.shares, 0)[:, 0]
    grid = log_grid([0.05], [2000], 200)
    logs = sum(stats.dirichlet_multinomial.logpmf(c, np.exp(grid.T) * shares, c.sum()) for c in counts if c.sum())
    assert_follows(visited_logs(chain, lambda priors: priors.hyper[0, CATEGORICAL, [STRENGTH]]), grid, logs)


def test_the_concentrations_of_a_columns_mixture():
    chain = chain_on(Column("x", "real"), np.random.default_rng(0).normal(size=30))
    edges = np.flatnonzero(chain.priors.edge_group >= 0)
    counts, roles, grid = chain.stats.edge[edges], chain.priors.edge_group[edges], log_grid([0.01] * 3, [100] * 3, 20)
    assert roles.tolist() == [GAUSSIAN, CATEGORICAL, BACKGROUND]
    logs = stats.dirichlet_multinomial.logpmf(counts, np.exp(grid.T), counts.sum())
    assert_follows(visited_logs(chain, lambda priors: priors.edge_alpha[0, roles]), grid, logs)


def test_a_restored_shape_outside_its_prior_is_brought_in():
    chain = chain_on(
        Column("x", "real", min=0), np.exp(np.random.default_rng(0).normal(0, 3, 200)), structure="balanced"
    )
    chain.priors.hyper[0, EXPONENTIAL, SHAPE] = 2.0
    resample_hyperparameters(chain.priors, chain.net, chain.data.support, chain.stats, np.random.default_rng(0))
    assert chain.priors.hyper[0, EXPONENTIAL, SHAPE] >= 3
