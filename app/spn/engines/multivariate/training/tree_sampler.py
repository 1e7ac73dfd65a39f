"""One tree while it is trained: its priors, its rows' leaves and latent cells, and the draws that it keeps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core.errors import Damaged
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import WITHOUT_EFFECTS, Effects, Scope, Singles, Tree
from app.spn.engines.multivariate.leaves.effects import NO_EFFECTS, EffectLayout, EffectPrior, redraw, subtract_shifts
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.engines.multivariate.structure.clusters import (
    LatentRows,
    LeafLayout,
    SufficientStatistics,
    depths_of,
    empty_clusters,
    expect_covariances,
    fit_below_root,
    parents_of,
    statistics_of,
    with_descendants,
    with_own_leaf,
)
from app.spn.engines.multivariate.structure.latent import mean_log_scale, rows_for
from app.spn.engines.multivariate.structure.priors import PriorHyperparameters
from app.spn.engines.multivariate.structure.root import fit_root
from app.spn.engines.multivariate.training.drawing import LeafDraw, draw_gaussians, draw_parameters, tree_of
from app.spn.engines.multivariate.training.top_down import ConjugateParameters, posterior, sweep_rows, workspace_for
from app.spn.engines.multivariate.warps import Warps
from app.spn.numerics.jit import Floats, Ints
from app.spn.numerics.randomness import RandomState


class Assignment(NamedTuple):
    """The chain's state: each row's leaf, its latent warped numbers, and the imputed states of its missing labels."""

    cluster: Ints
    z: Singles
    missing_states: Ints
    shift: Singles = WITHOUT_EFFECTS.shift  # as in `Effects`; z is the residual

    @staticmethod
    def of(scope: Scope, cluster: Ints, rows: LatentRows, effects: EffectLayout = NO_EFFECTS) -> "Assignment":
        places = Blocks.of(np.diff(scope.first_coordinate)).places
        z, shift = np.ascontiguousarray(rows.z[:, places], np.float32), WITHOUT_EFFECTS.shift
        if effects.has_effect.any():
            shift = np.ascontiguousarray(effects.shift[effects.shifted_states][:, places], np.float32)
        return Assignment(cluster.copy(), z, rows.state[rows.gap], shift)


@dataclass
class TreeState:
    scope: Scope
    hyperparameters: PriorHyperparameters
    used: Ints  # its rows of the table
    left: Ints  # of each cluster: its first half, which the second follows; or zero
    start: Assignment  # from which the priors follow: as the tree was grown, or when they were last refitted
    now: Assignment
    kept: LeafDraw | None = None
    effect_prior: EffectPrior | None = None  # None if no label has an effect
    kept_shift: Floats | None = None  # the sum of the kept draws' shifts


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
        self._kept_shift = state.kept_shift
        if state.effect_prior:
            self.layout.effects.has_effect[:] = state.effect_prior.rank > 0
            self._cells = self.rows.low.copy(), self.rows.high.copy()
        self._go_to(state.start)
        self.prior = self._prior(self._statistics)
        if state.now is not state.start:
            self._go_to(state.now)

    def _go_to(self, place: Assignment) -> None:
        self.cluster = place.cluster.copy()
        self.rows.z[:, self.layout.blocks.places], self.rows.state[self.rows.gap] = place.z, place.missing_states
        if self._state.effect_prior:
            effects = self.layout.effects
            effects.shift[np.ix_(effects.shifted_states, self.layout.blocks.places)] = place.shift
            self._shift_cells()
        self.__dict__.pop("_statistics", None)

    def _shift_cells(self) -> None:
        """Sets the residuals' intervals afresh, so that they do not depend on the moves that led here."""
        effects, shifts = self.layout.effects, np.zeros_like(self.rows.z)
        for variable in np.flatnonzero(effects.has_effect).tolist():
            subtract_shifts(effects.shifts_of(variable), self.rows.state, variable, shifts)
        for cells, bound in zip(self._cells, (self.rows.low, self.rows.high), strict=True):
            np.add(cells, shifts, out=bound)

    def redraw_effects(self, rng: np.random.Generator) -> None:
        """Draws the leaves' Gaussians, then the effects given those, and forgets the Gaussians again."""
        if prior := self._state.effect_prior:
            blocks, effects = self.layout.blocks, self.layout.effects
            occupied, leaf = np.unique(self.cluster.astype(np.intp), return_inverse=True)
            leaves = draw_gaussians(blocks, self._posterior(), occupied, rng)
            redraw(effects, blocks, prior, (self.rows.z, self.rows.state, leaf), leaves, rng)
            effects.shift[:] = effects.shift.astype(np.float32)  # as a checkpoint has them
            self._shift_cells()
            del self._statistics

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
        expected = empty_clusters(self.layout, len(self.left))
        expect_covariances(self.layout, hyperparameters.shrinkage, within, self.parent, clusters, expected)
        is_own = (self.left > 0) | (self.depth == 0)
        centre, worth = (
            np.where(is_own, np.arange(len(is_own)), self.parent),
            is_own * settings.BACKOFF_PRIOR_PER_ROW * within.rows,
        )
        strength, concentration = hyperparameters.strength + worth, (hyperparameters.concentration + worth)[:, None]
        at_least_one = within.rows.clip(1)  # so that an emptied cluster keeps its leaf
        return ConjugateParameters(
            stay=hyperparameters.backoff
            * (1 + settings.WEIGHT_PRIOR_PER_ROW)
            * at_least_one
            * with_own_leaf(self.left),
            enter=hyperparameters.alpha + settings.WEIGHT_PRIOR_PER_ROW * within.rows,
            kappa=settings.MEAN_PRIOR_ROWS + worth,
            strength=strength,
            mean=clusters.mean[centre],
            scale=np.where(is_own[:, None], clusters.covariance, expected.covariance) * strength[:, None],
            counts=clusters.table[centre] * concentration,
            totals=clusters.totals * concentration,
        )

    def refit_priors(self) -> None:
        """Centres them on the clusters as they now are: a step of stochastic EM for this empirical Bayes fit."""
        self._state, self.prior = replace(self._state, start=self._now), self._prior(self._statistics)

    def _posterior(self) -> ConjugateParameters:
        return posterior(self.layout, self.parent, self.prior, self._statistics)

    @cached_property
    def _log_scale(self) -> float:
        return mean_log_scale(
            self.scope, self._warps, self._data.raw[self._state.used[:2000]], self._data.support.discrete
        )

    @property
    def _now(self) -> Assignment:
        return Assignment.of(self.scope, self.cluster, self.rows, self.layout.effects)

    def _effects(self, shift: np.ndarray) -> Effects:
        return Effects(np.flatnonzero(self.layout.effects.has_effect).astype(np.int32), shift.astype(np.float32))

    def state(self) -> TreeState:
        return replace(self._state, now=self._now, kept=self._kept, kept_shift=self._kept_shift)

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
        if self._state.effect_prior:
            self._kept_shift = self._now.shift.astype(float) + (0 if self._kept_shift is None else self._kept_shift)

    def averaged(self) -> Tree:
        assert self._kept
        effects = WITHOUT_EFFECTS if self._kept_shift is None else self._effects(self._kept_shift / self.n_kept)
        return tree_of(self.scope, self.left, self.prior.stay > 0, self._kept, self.hyperparameters.fallback, effects)

    def drawn(self, rng: np.random.Generator | None) -> Tree:
        """The tree of one posterior draw; without `rng`, that of the posterior predictive's moments."""
        drawn = draw_parameters(self.layout, self.left, self._posterior(), rng)
        return tree_of(
            self.scope,
            self.left,
            self.prior.stay > 0,
            drawn,
            self.hyperparameters.fallback,
            self._effects(self._now.shift),
        )
