"""The choices by which trees differ, and what follows from them: a tree's variables and its size."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Scope
from app.spn.engines.multivariate.structure.column_statistics import ColumnStatistics
from app.spn.engines.multivariate.structure.scopes import Warping, as_levels, choose_scope
from app.spn.engines.multivariate.warps import OPEN

_HARDLY_SPLIT = 1000  # rows in a split cluster, from which a table counts as all but one cluster


@dataclass(frozen=True)
class TreeConfiguration:
    warping: Warping = "fitted"
    levels: float = 1.0  # how readily a few-valued number goes into the Chow-Liu tree
    binned: bool = False  # so does every number whose density is a few stairs
    fewest: int = settings.SPLIT_ROWS  # rows, in a cluster that is split
    clumped: bool = False  # a half is expected to be far narrower than its parent, in all directions
    opening: Literal["none", "yielding", "all"] = "none"  # extrapolate no number, those without limits, or all
    effects: bool = True  # labels may shift the numbers
    mixed_warps: bool = False  # two trees in three have the warping "related"

    def of_tree(self, number: int) -> "TreeConfiguration":
        return replace(self, warping="related") if self.mixed_warps and number % 3 else self


def varied(
    config: TreeConfiguration,
    count: int,
    copied_share: float,
    summary: ColumnStatistics,
    rng: np.random.Generator,
    hedges: bool = False,
) -> list[TreeConfiguration]:
    """The configurations of a chain's trees. Some things call for a mixture, and validation rows cannot show them.

    A number in the Chow-Liu tree loses its correlations, which whole rows hardly miss but a question about two columns
    does. As a Gaussian it may fit whole rows better and yet predict worse, so if this `hedges`, half the trees keep
    their variables. And where rows had copies, new rows will repeat old ones too, unless the table is all but one
    cluster.
    """
    as_variables = as_levels(summary, config.levels, rng) & (summary.n_values > 2)
    is_linear = summary.closest_tie(as_variables) > settings.LINEAR_CORRELATION
    configs = [replace(config, levels=0.0) if is_linear and number % 3 == 1 else config for number in range(count)]
    if hedges and not config.levels:
        configs[::2] = [replace(config, levels=1.0)] * len(configs[::2])
    configs = [own.of_tree(number) for number, own in enumerate(configs)]
    fine = round(count * min(2 * copied_share, settings.MOST_FINE_TREES)) if config.fewest < _HARDLY_SPLIT else 0
    finer = [replace(own, fewest=settings.FINE_SPLIT_ROWS, clumped=True) for own in configs[count - fine :]]
    return configs[: count - fine] + finer


def scope_for(config: TreeConfiguration, summary: ColumnStatistics, rng: np.random.Generator) -> Scope:
    """A random choice of Gaussian blocks and Chow-Liu tree for a tree of this configuration."""
    opened = summary.is_number if config.opening == "all" else summary.extrapolates & (config.opening == "yielding")
    levels = (as_levels(summary, config.levels, rng) | (summary.binned & config.binned)) & ~opened
    scope = choose_scope(summary, levels, config.warping, config.opening == "none", rng)
    return scope._replace(warp=np.where(opened[scope.column], OPEN, scope.warp).astype(np.int32))


def limits_for(config: TreeConfiguration, scope: Scope, n_rows: int, node_budget: int) -> tuple[int, int]:
    """The fewest rows of a cluster that is split, and the most clusters."""
    nodes_per_cluster = 1.5 + len(scope.blocks) + bool(len(scope.size))  # half a sum, a product, and its factors
    by_parameters = settings.PARAMETERS_PER_NODE * node_budget // max(scope.n_parameters, 1)
    most = max(min(int(node_budget / nodes_per_cluster), by_parameters), 1)
    return max(config.fewest, round(settings.CLUSTERS_PER_SPLIT_SIZE * n_rows / most)), most


def fallbacks(config: TreeConfiguration, n_rows: int) -> list[tuple[TreeConfiguration, float]]:
    """The configurations of the fallback components, with their shares of the model."""
    fewest = max(config.fewest, settings.FALLBACK_SPLIT_ROWS)
    extrapolating = TreeConfiguration(fewest=fewest, opening="yielding")
    share = float(np.clip(settings.EXTRAPOLATING_ROWS / n_rows, *settings.EXTRAPOLATING_SHARES))
    open_tree = TreeConfiguration(fewest=max(fewest, n_rows // settings.OPEN_TREE_PARTS), opening="all")
    open_share = float(np.clip(n_rows**-2.0, *settings.OPEN_SHARES))
    return [*[(extrapolating, share)] * settings.EXTRAPOLATING_TREES, (open_tree, open_share)]
