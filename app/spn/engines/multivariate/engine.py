"""The engine's parts, put together."""

import numpy as np

from app.spn.encoding.training_data import TrainingData
from app.spn.engines.base import Engine
from app.spn.engines.multivariate.ensemble import Effects, Ensemble, Scope, Tree
from app.spn.engines.multivariate.model import MultivariateModel
from app.spn.engines.multivariate.planning import MultivariatePlanner
from app.spn.engines.multivariate.storage import MultivariateStorage
from app.spn.engines.multivariate.training.chain import MultivariateChain
from app.spn.engines.multivariate.training.initialiser import Initialiser
from app.spn.engines.multivariate.warps import N_WARPS, Warps

_GAUSSIANS = 5  # enough for whole rows to be screened


def _example(n_columns: int) -> Ensemble:
    """One leaf of independent standard normals. The other columns are coins, each with an effect."""
    knots, n_coins = np.tile([-99.0, 99.0], n_columns * N_WARPS), n_columns - _GAUSSIANS
    places, variable = np.arange(_GAUSSIANS, dtype=np.int32), np.arange(-_GAUSSIANS, n_coins, dtype=np.int32).clip(-1)
    first_level, coins = np.append(2 * variable.clip(0), np.int32(2 * n_coins)), variable[_GAUSSIANS:]
    warps = Warps(
        np.arange(0, len(knots) + 1, 2, dtype=np.int32), knots, knots, first_level, np.tile([-np.inf, 0], n_coins)
    )
    scope = Scope(
        places, 0 * places, np.array([0, _GAUSSIANS], np.int32), 0 * coins - 1, 0 * coins + 2, coins < 0,
        np.empty(0, np.float32), variable, np.tile(places[:2], n_coins),
    )  # fmt: skip
    leaf = np.zeros(_GAUSSIANS), np.eye(_GAUSSIANS)[np.tril_indices(_GAUSSIANS)], np.full(2 * n_coins, 0.5)
    mean, factor, table = (np.array([part], np.float32) for part in leaf)
    effects = Effects(coins, np.tile(np.array([[-0.1], [0.1]], np.float32), (n_coins, _GAUSSIANS)))
    return Ensemble(warps, [Tree(scope, np.ones(1), mean, factor, table, effects=effects)], "average")


def _rough_fit(data: TrainingData, n_trees: int) -> Ensemble:
    return Initialiser(data).rough_ensemble(n_trees)


MULTIVARIATE = Engine(
    MultivariatePlanner(), MultivariateChain, MultivariateModel, MultivariateStorage(), _example, _rough_fit
)
