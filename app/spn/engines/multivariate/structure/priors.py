"""The hyperparameters of one tree's priors."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Scope
from app.spn.engines.multivariate.structure.clusters import Shrinkage
from app.spn.engines.multivariate.structure.configurations import TreeConfiguration


class PriorHyperparameters(NamedTuple):
    """They stay fixed while the tree is sampled."""

    strength: float  # s: the inverse-Wishart prior has s + d + 1 degrees of freedom
    shrink: float  # c: its scale is s c times the parent's covariance, so that it expects c times that
    concentration: float  # of the Dirichlet prior on each row of a table
    backoff: float  # the share of a split cluster that its own leaf is expected to keep
    alpha: float  # the Dirichlet parameter of an edge to a half
    fallback: float  # a fallback component's share of the model; zero for other trees
    variance_strength: float = 0.0  # as in `Shrinkage`; format version 2 has zero

    @property
    def shrinkage(self) -> Shrinkage:
        return Shrinkage(self.strength, self.shrink, self.concentration, self.variance_strength)


def hyperparameters_for(
    config: TreeConfiguration, scope: Scope, n_rows: int, alpha: float, fallback: float = 0.0
) -> PriorHyperparameters:
    """They depend on the width of the tree's widest block, and on how small the table is."""
    width = float(np.diff(scope.first_coordinate).max(initial=0))
    smallness = float(np.interp(np.log(n_rows), np.log(settings.SMALL_TABLE_ROWS), (1.0, 0.0)))
    strength = (
        settings.COVARIANCE_PRIOR_ROWS
        + settings.SMALL_TABLE_COVARIANCE_ROWS * smallness
        + settings.COVARIANCE_ROWS_PER_COLUMN * width
        + max(width - settings.WIDE_BLOCK, 0)
    )
    narrowed = settings.SPLIT_DIRECTIONS / max(width, settings.SPLIT_DIRECTIONS)  # the share of the directions
    shrink = min(
        settings.SPLIT_VARIANCE_SHARE**narrowed * (1 + settings.SMALL_TABLE_WIDENING * smallness),
        settings.MOST_COVARIANCE_SHARE + settings.SMALL_TABLE_MOST_SHARE * smallness,
    )
    shrink = settings.CLUMPED_COVARIANCE_SHARE if config.clumped else shrink
    return PriorHyperparameters(
        strength,
        shrink,
        settings.TABLE_PRIOR_ROWS,
        settings.BACKOFF_SHARE,
        alpha,
        fallback,
        settings.VARIANCE_PRIOR_ROWS,
    )
