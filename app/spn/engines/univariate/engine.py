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


def _standard_normal() -> TrainedNetwork:
    builder = Builder()
    builder.product([builder.leaf(0, GAUSSIAN), builder.leaf(1, GAUSSIAN)])
    draws = Draws(np.ones((1, 2)), np.zeros((1, 2)), np.ones((1, 2)), np.ones((1, 0)))
    return builder.finish([np.empty(0)] * 2).network, draws


UNIVARIATE = Engine(UnivariatePlanner(), UnivariateChain, UnivariateModel, UnivariateStorage(), _standard_normal)
