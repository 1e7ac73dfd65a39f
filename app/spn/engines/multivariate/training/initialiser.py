"""Chooses a tree configuration on validation rows, and grows a chain's first trees."""

from copy import copy
from dataclasses import replace

import numpy as np

from app.spn.encoding.evidence import evidence_from
from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Ensemble, Scope
from app.spn.engines.multivariate.inference.mixture import Mixture
from app.spn.engines.multivariate.planning import rows_of_tree
from app.spn.engines.multivariate.structure.clusters import LeafLayout
from app.spn.engines.multivariate.structure.column_statistics import ColumnStatistics
from app.spn.engines.multivariate.structure.configurations import (
    TreeConfiguration,
    fallbacks,
    limits_for,
    scope_for,
    varied,
)
from app.spn.engines.multivariate.structure.cuts import cut_search
from app.spn.engines.multivariate.structure.effect_priors import find_effects
from app.spn.engines.multivariate.structure.growth import grow, latent_sampler
from app.spn.engines.multivariate.structure.halves import HASTY, THOROUGH, SplitEffort
from app.spn.engines.multivariate.structure.latent import rows_for
from app.spn.engines.multivariate.structure.priors import hyperparameters_for
from app.spn.engines.multivariate.structure.warping import find_warps
from app.spn.engines.multivariate.training.tree_sampler import Assignment, TreeSampler, TreeState
from app.spn.engines.multivariate.training.trial_scores import density_scores, prediction_scores
from app.spn.engines.multivariate.warps import STRAIGHT
from app.spn.numerics.jit import Floats, Indices


def _wins(gains: Floats, standard_errors: float) -> bool:
    """Whether the rows' mean gain in log density exceeds so many of its standard errors."""
    gains = np.nan_to_num(gains).clip(-settings.MOST_ROW_LOSS, settings.MOST_ROW_LOSS)
    return bool(gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains)))


class Initialiser:
    def __init__(self, data: TrainingData) -> None:
        self._data, self._rng = data, data.rng(Purpose.STRUCTURE)
        views = find_warps(data.columns, data.support, data.raw, data.began_in_version_2)
        self.warps, self._summary = views.warps, ColumnStatistics(views, data.raw, data.support.discrete, self._rng)
        self._targets = [place for place, column in enumerate(data.columns) if column.name in data.spec.spn.targets]

    def _limits(self, config: TreeConfiguration, scope: Scope) -> tuple[int, int]:
        """The fewest rows to split and the most clusters; a trial's tree has fewer rows, but clusters of that size."""
        return limits_for(config, scope, rows_of_tree(*self._data.raw.shape), self._data.spec.spn.node_budget or 1)

    def _start(
        self,
        config: TreeConfiguration,
        scope: Scope,
        rows: Indices,
        effort: SplitEffort,
        rng: np.random.Generator,
        fallback: float = 0.0,
    ) -> TreeSampler:
        hyperparameters = hyperparameters_for(
            config, scope, len(self._data.raw), self._data.spec.spn.alpha or settings.ALPHA, fallback
        )
        cells = rows_for(scope, self.warps, self._data.raw[rows], self._data.support.discrete, rng)
        layout, residuals = LeafLayout.of(scope), cells._replace(low=cells.low.copy(), high=cells.high.copy())
        targets = [] if fallback else self._targets
        rounds = config.effects * (settings.EFFECT_ROUNDS if effort == THOROUGH else settings.HASTY_EFFECT_ROUNDS)
        prior = find_effects(
            layout, residuals, rounds, latent_sampler(layout, residuals, rng), rng, scope.variable[targets]
        )
        search = cut_search(layout, scope, targets)
        left, cluster = grow(
            layout, hyperparameters.shrinkage, residuals, *self._limits(config, scope), effort, rng, search
        )
        start = Assignment.of(scope, cluster, residuals, layout.effects)
        state = TreeState(scope, hyperparameters, rows.astype(np.int32), left, start, start)
        return TreeSampler(
            replace(state, effect_prior=prior if prior.rank.any() else None), self.warps, self._data, cells
        )

    def _fold(self, config: TreeConfiguration, scopes: list[Scope], rows: Indices, fold: int, seed: int) -> Floats:
        """The scores of a fifth of the rows, under trees of the others."""
        held, rng = np.arange(len(rows)) % settings.FOLDS == fold, np.random.default_rng([seed, fold])
        trees = [self._start(config, scope, rows[~held], HASTY, rng).drawn(None) for scope in scopes]
        evidence = evidence_from(self._data.support, self._data.raw[rows[held]])
        if not self._targets:
            return density_scores(Mixture(self.warps, trees, self._data.support), evidence)
        return prediction_scores(
            [Mixture(self.warps, [tree], self._data.support) for tree in trees], evidence, self._targets
        )

    def _trial(self, config: TreeConfiguration, rows: Indices, seed: int, tried: dict[object, Floats]) -> Floats:
        rngs = (np.random.default_rng([seed, settings.FOLDS + number]) for number in range(settings.TRIAL_TREES))
        scopes = [scope_for(config.of_tree(number), self._summary, rng) for number, rng in enumerate(rngs)]
        key = tuple(
            (scope.column.tobytes(), scope.warp.tobytes(), self._limits(config, scope), config.clumped, config.effects)
            for scope in scopes
        )
        if key not in tried:  # configurations often come to the same trees
            scored = settings.VALIDATION_ROWS_FOR_TARGETS if self._targets else settings.VALIDATION_ROWS
            folds = range(int(np.clip(scored * settings.FOLDS // len(rows), 1, settings.FOLDS)))
            tried[key] = np.concatenate([self._fold(config, scopes, rows, fold, seed) for fold in folds])
        return tried[key]

    def choose_configuration(self) -> TreeConfiguration:
        """Each chain searches on its own rows; in a small table those would be the same, so the first one's counts."""
        if self._targets or len(self._data.raw) > settings.MOST_ROWS_OF_ONE_SEARCH:
            return self._search()
        (first := copy(self._data)).index = 0
        return self._data.shared.get("configuration", lambda: Initialiser(first)._search())

    def _search(self) -> TreeConfiguration:
        """The best configuration of a greedy search, by the scores of validation rows."""
        (n_rows, n_columns), best, tried = self._data.raw.shape, TreeConfiguration(), dict[object, Floats]()
        if self._targets:  # a target is then regressed on every number, within each leaf
            best = replace(best, levels=0.0)
        if (
            n_rows < settings.FEWEST_ROWS_TO_CHOOSE
            or (self._data.spec.training.max_seconds or np.inf) < settings.FEWEST_SECONDS_TO_CHOOSE
        ):
            return best
        rows = self._rng.choice(
            n_rows, min(n_rows, settings.TRIAL_ROWS, max(settings.TRIAL_CELLS // n_columns, 500)), replace=False
        )
        seed = int(self._rng.integers(2**63))
        for changes, margin in settings.STEPS_FOR_TARGETS if self._targets else settings.CONFIGURATION_STEPS:
            for config in [replace(best, **change) for change in changes]:
                with np.errstate(invalid="ignore"):
                    gains = self._trial(config, rows, seed, tried) - self._trial(best, rows, seed, tried)
                best = config if _wins(gains, margin) else best
        return best

    def samplers(self, count: int) -> list[TreeSampler]:
        """Samplers of that many newly grown trees, and in the first chain of the fallback components."""
        (n_rows, n_columns), rng, found = self._data.raw.shape, self._rng, list[TreeSampler]()
        best, copied_share = (
            self.choose_configuration(),
            self._data.copied_share * (n_columns >= settings.FEWEST_COLUMNS_FOR_FINE_TREES),
        )
        configs = [(config, 0.0) for config in varied(best, count, copied_share, self._summary, rng, not self._targets)]
        for config, fallback in configs + (fallbacks(best, n_rows) if self._data.index == 0 else []):
            rows = np.sort(rng.choice(n_rows, rows_of_tree(n_rows, n_columns), replace=False))
            scope = scope_for(config, self._summary, rng)
            if len(found) % 2 and not fallback:  # a mean is judged in the target's own units
                scope.warp[np.isin(scope.column, self._targets)] = STRAIGHT
            found.append(self._start(config, scope, rows, HASTY if fallback else THOROUGH, rng, fallback))
        return found

    def rough_ensemble(self, count: int) -> Ensemble:
        """That many coarse trees as they were grown, and one leaf that allows any value."""
        n_rows, rng, trees = len(self._data.raw), self._rng, []
        coarse = TreeConfiguration(fewest=max(settings.FALLBACK_SPLIT_ROWS, n_rows // settings.ROUGH_TREE_PARTS))
        open_share = min(settings.EXTRAPOLATING_ROWS / n_rows, settings.ROUGH_OPEN_SHARE)
        for config, share in [*[(coarse, 0.0)] * count, (TreeConfiguration(fewest=n_rows, opening="all"), open_share)]:
            trees.append(
                self._start(config, scope_for(config, self._summary, rng), np.arange(n_rows), HASTY, rng, share)
            )
        return Ensemble(self.warps, [tree.drawn(None) for tree in trees], "average")
