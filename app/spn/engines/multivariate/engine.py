"""The engine's parts, put together."""

import numpy as np

from app.spn.engines.base import Engine
from app.spn.engines.multivariate.ensemble import Ensemble, Scope, Tree
from app.spn.engines.multivariate.model import MultivariateModel
from app.spn.engines.multivariate.planning import MultivariatePlanner
from app.spn.engines.multivariate.storage import MultivariateStorage
from app.spn.engines.multivariate.training.chain import MultivariateChain
from app.spn.engines.multivariate.warps import N_WARPS, Warps


def _standard_normal() -> Ensemble:
    knots, none, pair = np.tile([-99.0, 99.0], 2 * N_WARPS), np.empty(0, np.int32), np.arange(2, dtype=np.int32)
    warps = Warps(np.arange(0, len(knots) + 1, 2, dtype=np.int32), knots, knots, np.zeros(3, np.int32), np.empty(0))
    scope = Scope(pair, pair, 2 * pair, none, none, none > 0, np.empty(0, np.float32), 0 * pair - 1, none)
    mean, factor, table = (np.array([row], np.float32) for row in ([0, 0], [1, 0, 1], []))
    return Ensemble(warps, [Tree(scope, np.ones(1), mean, factor, table)])


MULTIVARIATE = Engine(
    MultivariatePlanner(), MultivariateChain, MultivariateModel, MultivariateStorage(), _standard_normal
)
