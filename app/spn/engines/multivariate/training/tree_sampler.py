"""One tree while it is trained: its priors, its rows' leaves and latent cells, and the draws that it keeps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core.errors import Damaged
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Scope, Singles, Tree
from app.spn.engines.multivariate.structure.clusters import (
    LatentRows,
    LeafLayout,
    SufficientStatistics,
    depths_of,
    empty_clusters,
    fit_below_root,
    parents_of,
    statistics_of,
    with_descendants,
    with_own_leaf,
)
from app.spn.engines.multivariate.structure.latent import mean_log_scale, rows_for
from app.spn.engines.multivariate.structure.priors import PriorHyperparameters
from app.spn.engines.multivariate.structure.root import fit_root
from app.spn.engines.multivariate.training.drawing import LeafDraw, draw_parameters, tree_of
from app.spn.engines.multivariate.training.top_down import ConjugateParameters, posterior, sweep_rows, workspace_for
from app.spn.engines.multivariate.warps import Warps
from app.spn.numerics.jit import Floats, Ints
from app.spn.numerics.randomness import RandomState


class Assignment(NamedTuple):
    """The chain's state: each row's leaf, its latent warped numbers, and the imputed states of its missing labels."""

    cluster: Ints
    z: Singles
    missing_states: Ints

    @staticmethod
    def of(scope: Scope, cluster: Ints, rows: LatentRows) -> "Assignment":
        z = np.ascontiguousarray(rows.z[:, LeafLayout.of(scope).blocks.places], np.float32)
        return Assignment(cluster.copy(), z, rows.state[rows.gap])


@dataclass
class TreeState:
    scope: Scope
    hyperparameters: PriorHyperparameters
    used: Ints  # its rows of the table
    left: Ints  # of each cluster: its first half, which the second follows; or zero
    start: Assignment  # as the tree was grown; the priors follow from it
    now: Assignment
    kept: LeafDraw | None = None


class TreeSampler:
    def __init__(self, state: TreeState, warps: Warps, data: TrainingData, rows: LatentRows | None = None) -> None:
        if state.used.max() >= len(data.raw) or len(state.scope.variable) != len(data.columns):
            raise Damaged("checkpoint_damaged", "The checkpoint is of other rows or columns than the job trains on.")
        self._state, self._warps, self._data = state, warps, data
        self.scope, self.hyperparameters, self.left, self._kept = (
            state.scope,
            state.hyperparameters,
            state.left,
            state.kept,
        )
        self.layout, self.parent = LeafLayout.of(state.scope), parents_of(state.left)
        self.depth = depths_of(self.parent)
        self.rows = rows or rows_for(
            self.scope, warps, data.raw[state.used], data.support.discrete, np.random.default_rng(0)
        )
        self._go_to(state.start)
        self.prior = self._prior(self._statistics)
        if state.now is not state.start:
            self._go_to(state.now)

    def _go_to(self, place: Assignment) -> None:
        self.cluster = place.cluster.copy()
        self.rows.z[:, self.layout.blocks.places], self.rows.state[self.rows.gap] = place.z, place.missing_states
        self.__dict__.pop("_statistics", None)

    @cached_property
    def _statistics(self) -> SufficientStatistics:
        return statistics_of(self.layout, self.rows, self.cluster, len(self.left))

    def _prior(self, statistics: SufficientStatistics) -> ConjugateParameters:
        """The priors, each centred on the cluster above its leaf; for a back-off leaf, that is the cluster itself."""
        hyperparameters, within = (
            self.hyperparameters,
            SufficientStatistics(*(with_descendants(self.parent, part) for part in statistics)),
        )
        fit_root(self.layout, within, clusters := empty_clusters(self.layout, len(self.left)))
        fit_below_root(self.layout, hyperparameters.shrinkage, within, self.parent, clusters)
        is_own = (self.left > 0) | (self.depth == 0)
        centre, worth = (
            np.where(is_own, np.arange(len(is_own)), self.parent),
            is_own * settings.BACKOFF_PRIOR_PER_ROW * within.rows,
        )
        strength, concentration = hyperparameters.strength + worth, (hyperparameters.concentration + worth)[:, None]
        return ConjugateParameters(
            stay=hyperparameters.backoff * (1 + settings.WEIGHT_PRIOR_PER_ROW) * within.rows * with_own_leaf(self.left),
            enter=hyperparameters.alpha + settings.WEIGHT_PRIOR_PER_ROW * within.rows,
            kappa=settings.MEAN_PRIOR_ROWS + worth,
            strength=strength,
            mean=clusters.mean[centre],
            scale=clusters.covariance[centre] * (strength * np.where(is_own, 1, hyperparameters.shrink))[:, None],
            counts=clusters.table[centre] * concentration,
            totals=clusters.totals * concentration,
        )

    def _posterior(self) -> ConjugateParameters:
        return posterior(self.layout, self.parent, self.prior, self._statistics)

    @cached_property
    def _log_scale(self) -> float:
        return mean_log_scale(
            self.scope, self._warps, self._data.raw[self._state.used[:2000]], self._data.support.discrete
        )

    def state(self) -> TreeState:
        return replace(self._state, now=Assignment.of(self.scope, self.cluster, self.rows), kept=self._kept)

    def sweep(self, from_root_only: bool, moves: Floats, random: RandomState) -> float:
        """Returns a row's mean log-likelihood. Statistics are counted afresh, so a checkpoint need not hold them."""
        leaves, deepest = self._posterior(), 0 if from_root_only else len(moves) - 1
        work = workspace_for(self.layout, self.left, leaves, moves, random)
        total = sweep_rows(self.layout, self.rows, self.cluster, leaves, work, deepest)
        self.rows.z[:] = self.rows.z.astype(np.float32)  # as a checkpoint has them
        del self._statistics
        return total / len(self.cluster) + self._log_scale

    @property
    def n_kept(self) -> int:
        return round(self._kept.weight.sum()) if self._kept else 0

    def keep(self, rng: np.random.Generator) -> None:
        drawn = draw_parameters(self.layout, self.left, self._posterior(), rng)
        self._kept = LeafDraw(*map(np.add, self._kept, drawn)) if self._kept else drawn

    def averaged(self) -> Tree:
        assert self._kept
        return tree_of(self.scope, self.left, self.prior.stay > 0, self._kept, self.hyperparameters.fallback)

    def drawn(self, rng: np.random.Generator | None) -> Tree:
        """The tree of one posterior draw; without `rng`, that of the posterior predictive's moments."""
        drawn = draw_parameters(self.layout, self.left, self._posterior(), rng)
        return tree_of(self.scope, self.left, self.prior.stay > 0, drawn, self.hyperparameters.fallback)
