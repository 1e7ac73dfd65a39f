"""One tree while it is trained: its priors, its rows' leaves and latent cells, and the draws that it keeps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core.errors import Damaged
from app.spn.circuit.grove import Scope, Singles, Tree
from app.spn.circuit.warps import Warps
from app.spn.encoding.training_data import TrainingData
from app.spn.numerics.jit import Floats, Ints
from app.spn.numerics.randomness import RandomState
from app.spn.structure.linked.cells import mean_log_scale, rows_for
from app.spn.structure.linked.clusters import (
    KAPPA,
    Rows,
    Shape,
    Tally,
    depths_of,
    empty_clusters,
    fit_below_root,
    parents_of,
    tally_of,
    with_descendants,
    with_own_leaf,
)
from app.spn.structure.linked.kinds import Recipe
from app.spn.structure.linked.root import fit_root
from app.spn.training.linked.drawing import Drawn, draw_parameters, tree_of
from app.spn.training.linked.sampler import Leaves, posterior, sweep_rows, walk_for

_OWN_WORTH = 0.3  # of a split cluster's rows: the strength of its own leaf's prior
# And that of its weights' prior. Under a weak one its own leaf draws rows back from the halves, and blurs the tails.
_SPLIT_WORTH = 3.0


class Place(NamedTuple):
    """Where the rows are."""

    cluster: Ints
    z: Singles
    missing_states: Ints

    @staticmethod
    def of(scope: Scope, cluster: Ints, rows: Rows) -> "Place":
        z = np.ascontiguousarray(rows.z[:, Shape.of(scope).blocks.places], np.float32)
        return Place(cluster.copy(), z, rows.state[rows.gap])


@dataclass
class SaplingState:
    scope: Scope
    recipe: Recipe
    used: Ints  # its rows of the table
    left: Ints  # of each cluster: its first half, which the second follows; or zero
    start: Place  # as the tree was grown; the priors follow from it
    now: Place
    kept: Drawn | None = None


class Sapling:
    def __init__(self, state: SaplingState, warps: Warps, data: TrainingData, rows: Rows | None = None) -> None:
        if state.used.max() >= len(data.raw) or len(state.scope.variable) != len(data.columns):
            raise Damaged("checkpoint_damaged", "The checkpoint is of other rows or columns than the job trains on.")
        self._state, self._warps, self._data = state, warps, data
        self.scope, self.recipe, self.left, self._kept = state.scope, state.recipe, state.left, state.kept
        self.shape, self.parent = Shape.of(state.scope), parents_of(state.left)
        self.depth = depths_of(self.parent)
        self.rows = rows or rows_for(
            self.scope, warps, data.raw[state.used], data.support.discrete, np.random.default_rng(0)
        )
        self._go_to(state.start)
        self.prior = self._prior(self._tally)
        if state.now is not state.start:
            self._go_to(state.now)

    def _go_to(self, place: Place) -> None:
        self.cluster = place.cluster.copy()
        self.rows.z[:, self.shape.blocks.places], self.rows.state[self.rows.gap] = place.z, place.missing_states
        self.__dict__.pop("_tally", None)

    @cached_property
    def _tally(self) -> Tally:
        return tally_of(self.shape, self.rows, self.cluster, len(self.left))

    def _prior(self, tally: Tally) -> Leaves:
        """A leaf's is centred on the cluster above it. For a split cluster's own leaf, that is the cluster itself."""
        recipe, within = self.recipe, Tally(*(with_descendants(self.parent, part) for part in tally))
        fit_root(self.shape, within, clusters := empty_clusters(self.shape, len(self.left)))
        fit_below_root(self.shape, recipe.shrinkage, within, self.parent, clusters)
        is_own = (self.left > 0) | (self.depth == 0)
        centre, worth = np.where(is_own, np.arange(len(is_own)), self.parent), is_own * _OWN_WORTH * within.rows
        strength, firmness = recipe.strength + worth, (recipe.firmness + worth)[:, None]
        return Leaves(
            stay=recipe.backoff * (1 + _SPLIT_WORTH) * within.rows * with_own_leaf(self.left),
            enter=recipe.alpha + _SPLIT_WORTH * within.rows,
            kappa=KAPPA + worth,
            strength=strength,
            mean=clusters.mean[centre],
            scale=clusters.covariance[centre] * (strength * np.where(is_own, 1, recipe.shrink))[:, None],
            counts=clusters.table[centre] * firmness,
            totals=clusters.totals * firmness,
        )

    def _posterior(self) -> Leaves:
        return posterior(self.shape, self.parent, self.prior, self._tally)

    @cached_property
    def _log_scale(self) -> float:
        return mean_log_scale(
            self.scope, self._warps, self._data.raw[self._state.used[:2000]], self._data.support.discrete
        )

    def state(self) -> SaplingState:
        return replace(self._state, now=Place.of(self.scope, self.cluster, self.rows), kept=self._kept)

    def sweep(self, from_root_only: bool, moves: Floats, random: RandomState) -> float:
        """Returns a row's mean log-likelihood. Statistics are counted afresh, so a checkpoint need not hold them."""
        leaves, deepest = self._posterior(), 0 if from_root_only else len(moves) - 1
        walk = walk_for(self.shape, self.left, leaves, moves, random)
        total = sweep_rows(self.shape, self.rows, self.cluster, leaves, walk, deepest)
        self.rows.z[:] = self.rows.z.astype(np.float32)  # as a checkpoint has them
        del self._tally
        return total / len(self.cluster) + self._log_scale

    @property
    def n_kept(self) -> int:
        return round(self._kept.weight.sum()) if self._kept else 0

    def keep(self, rng: np.random.Generator) -> None:
        drawn = draw_parameters(self.shape, self.left, self._posterior(), rng)
        self._kept = Drawn(*map(np.add, self._kept, drawn)) if self._kept else drawn

    def averaged(self) -> Tree:
        assert self._kept
        return tree_of(self.scope, self.left, self.prior.stay > 0, self._kept, self.recipe.reserve)

    def drawn(self, rng: np.random.Generator | None) -> Tree:
        """Without `rng`, the draw that is to be expected."""
        drawn = draw_parameters(self.shape, self.left, self._posterior(), rng)
        return tree_of(self.scope, self.left, self.prior.stay > 0, drawn, self.recipe.reserve)
