"""A Markov chain over several trees. Given the table they are independent, and a step sweeps one of them."""

import time
from dataclasses import dataclass

import numpy as np

from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.engines.chain import Chain
from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Ensemble
from app.spn.engines.multivariate.inference.mixture import Mixture
from app.spn.engines.multivariate.training.initialiser import Initialiser
from app.spn.engines.multivariate.training.tree_sampler import TreeSampler, TreeState
from app.spn.engines.multivariate.warps import Warps
from app.spn.engines.progress import Progress, planned_progress
from app.spn.numerics.averages import log_mean_exp
from app.spn.numerics.jit import Floats
from app.spn.numerics.randomness import RandomState, random_state

_DEEPEST_MOVE = 63


@dataclass
class MultivariateState:
    """Everything a chain needs, beside the table and the spec, to go on exactly as if it had never stopped."""

    warps: Warps
    trees: list[TreeState]
    random: RandomState
    moves: Floats
    progress: Progress

    def forget_draws(self) -> None:
        for tree in self.trees:
            tree.kept = tree.kept_shift = None


class MultivariateChain(Chain[Ensemble, MultivariateState]):
    """It has a tree for each of its share of `training.draws`. `progress.row` counts trees."""

    is_sampler = True

    def __init__(self, data: TrainingData, state: MultivariateState | None = None) -> None:
        began, self.data = time.perf_counter(), data
        if state:
            self.warps, self.random, self.moves, self.progress = state.warps, state.random, state.moves, state.progress
            self.samplers = [TreeSampler(tree, self.warps, data) for tree in state.trees]
            return
        initialiser, self.progress = Initialiser(data), planned_progress(data.spec.training, data.index)
        self.warps, self.samplers = initialiser.warps, initialiser.samplers(self.progress.draws)
        self.random = random_state(data.rng(Purpose.MOVES))
        self.moves = np.zeros((np.clip(max(tree.depth.max() for tree in self.samplers), 1, _DEEPEST_MOVE + 1), 2))
        self.progress.draws = int(np.clip(self.progress.sweeps - self.progress.burn_in, *settings.DRAWS_AVERAGED))
        self.progress.seconds = time.perf_counter() - began

    @property
    def sweep_length(self) -> int:
        return len(self.samplers)

    def state(self) -> MultivariateState:
        return MultivariateState(
            self.warps, [tree.state() for tree in self.samplers], self.random, self.moves, self.progress
        )

    def trained(self) -> Ensemble:
        return Ensemble(self.warps, [tree.averaged() for tree in self.samplers], "average")

    def held_out_now(self, draws: int, most_rows: int | None = None) -> Floats:
        rng, (evidence, log_scale) = self.data.rng(Purpose.HELD_OUT, self.progress.sweep), self.data.scored
        trees = [tree.drawn(rng) for tree in self.samplers[:draws]] if draws else self.trained().trees
        mixture = Mixture(self.warps, trees, self.data.support)
        by_tree = mixture.log_densities(evidence.take(slice(most_rows)), each=False, threaded=False)
        return log_mean_exp(by_tree) + log_scale[:most_rows]

    def _advance(self) -> None:
        progress, tree = self.progress, self.samplers[self.progress.row]
        # Priors fixed at the start would hold the rows where they were.
        if 0 < progress.sweep < (self.data.spec.training.adaptation or 0) and not self.data.began_in_version_2:
            tree.refit_priors()
        tree.redraw_effects(self.data.rng(Purpose.EFFECTS, progress.sweep * len(self.samplers) + progress.row))
        fit = tree.sweep(self.data.spec.training.moves == "root", self.moves, self.random)
        progress.log_likelihood += 0.0 if tree.hyperparameters.fallback else fit
        progress.row = (progress.row + 1) % len(self.samplers)
        progress.sweep += not progress.row

    def _keep(self, count: int) -> None:
        for number in range(self.samplers[0].n_kept, count):
            rng = self.data.rng(Purpose.DRAWS, number)
            for tree in self.samplers:
                tree.keep(rng)

    def _mean_log_likelihood(self, gathered: float) -> float:
        return gathered / sum(not tree.hyperparameters.fallback for tree in self.samplers)
