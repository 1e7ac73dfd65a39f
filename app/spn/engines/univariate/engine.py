"""The engine's parts, put together."""

import numpy as np

from app.spn.engines.base import Engine
from app.spn.engines.univariate.builder import Builder
from app.spn.engines.univariate.draws import Draws, TrainedNetwork
from app.spn.engines.univariate.model import UnivariateModel
from app.spn.engines.univariate.planning import UnivariatePlanner
from app.spn.engines.univariate.storage import UnivariateStorage
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.leaves.dispatch import GAUSSIAN


def _example(n_columns: int) -> TrainedNetwork:
    """Independent standard normals."""
    builder, ones = Builder(), np.ones((1, n_columns))
    builder.product([builder.leaf(column, GAUSSIAN) for column in range(n_columns)])
    return builder.finish([np.empty(0)] * n_columns).network, Draws(ones, 0 * ones, ones, np.ones((1, 0)))


UNIVARIATE = Engine(UnivariatePlanner(), UnivariateChain, UnivariateModel, UnivariateStorage(), _example)
