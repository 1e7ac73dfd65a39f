"""The kinds of tree, and how one of a kind is started."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from app.spn.circuit.grove import Scope
from app.spn.circuit.warps import OPEN
from app.spn.structure.linked.clusters import Shrinkage
from app.spn.structure.linked.scopes import Warping, as_levels, choose_scope
from app.spn.structure.linked.survey import Survey

PARAMETERS_A_NODE = 128  # a budget of nodes also holds a tree to this many parameters for each
_SMALL_TABLES = (300, 3000)  # rows: wholly small, and no longer at all
_TIE_WORTH_KEEPING = 0.6  # a correlation
_WIDE_BLOCK = 12
_CLUSTERS_BY_SPLITS = 3.3  # times rows over the fewest that are split, as measured


@dataclass(frozen=True)
class Kind:
    warping: Warping = "fitted"
    levels: float = 1.0  # how readily a few-valued number goes into the Chow-Liu tree
    binned: bool = False  # so does every number whose density is a few stairs
    fewest: int = 16  # rows, in a cluster that is split
    clumped: bool = False  # a half is expected to be far narrower than its parent, in all directions
    opening: Literal["none", "yielding", "all"] = "none"  # the numbers that run on past their sharp edges


class Recipe(NamedTuple):
    """A tree's fixed numbers."""

    strength: float
    shrink: float
    firmness: float
    backoff: float  # the share of a split cluster that its own leaf is expected to keep
    alpha: float  # the Dirichlet parameter of an edge to a half
    reserve: float

    @property
    def shrinkage(self) -> Shrinkage:
        return Shrinkage(self.strength, self.shrink, self.firmness)


def varied(kind: Kind, count: int, copied_share: float, survey: Survey, rng: np.random.Generator) -> list[Kind]:
    """The kinds of a chain's trees. Two things call for a mixture, and validation rows can show neither.

    A number in the Chow-Liu tree loses its linear ties, which whole rows hardly miss but a question about two columns
    does. And where rows had copies, new rows will repeat old ones too, unless the table is all but one cluster.
    """
    is_tied = survey.closest_tie(as_levels(survey, kind.levels, rng) & (survey.n_values > 2)) > _TIE_WORTH_KEEPING
    kinds = [replace(kind, levels=0.0) if is_tied and number % 3 == 1 else kind for number in range(count)]
    coarse = count - (round(count * min(2 * copied_share, 0.5)) if kind.fewest < 1000 else 0)
    return kinds[:coarse] + [replace(own, fewest=6, clumped=True) for own in kinds[coarse:]]


def scope_for(kind: Kind, survey: Survey, rng: np.random.Generator) -> Scope:
    opened = survey.is_number if kind.opening == "all" else survey.yielding & (kind.opening == "yielding")
    levels = (as_levels(survey, kind.levels, rng) | (survey.binned & kind.binned)) & ~opened
    scope = choose_scope(survey, levels, kind.warping, kind.opening == "none", rng)
    return scope._replace(warp=np.where(opened[scope.column], OPEN, scope.warp).astype(np.int32))


def recipe_for(kind: Kind, scope: Scope, n_rows: int, alpha: float, reserve: float = 0.0) -> Recipe:
    """A split narrows a cluster in few directions, so the more there are, the less of its covariance a half loses.

    In a small table all trees part the same few rows, and what looks narrow is largely chance. So it is in a block
    with about as many columns as a leaf has rows.
    """
    width = float(np.diff(scope.first_coordinate).max(initial=0))
    smallness = float(np.interp(np.log(n_rows), np.log(_SMALL_TABLES), (1.0, 0.0)))
    shrink = min(0.5 ** (4 / max(width, 4)) * (1 + 0.5 * smallness), 0.92 + 0.18 * smallness)
    strength = 7 + 4 * smallness + width / 2 + max(width - _WIDE_BLOCK, 0)
    return Recipe(strength, 0.25 if kind.clumped else shrink, 4.0, backoff=0.003, alpha=alpha, reserve=reserve)


def limits_for(kind: Kind, scope: Scope, n_rows: int, node_budget: int) -> tuple[int, int]:
    """The fewest rows of a cluster that is split, and the most clusters."""
    parts = len(scope.blocks) + bool(len(scope.size))
    most = max(min(int(node_budget / (1.5 + parts)), PARAMETERS_A_NODE * node_budget // max(scope.n_parameters, 1)), 1)
    return max(kind.fewest, round(_CLUSTERS_BY_SPLITS * n_rows / most)), most


def reserves(kind: Kind, n_rows: int) -> list[tuple[Kind, float]]:
    """With their shares of the model. Only these allow a value well past a sharp edge, so they do the extrapolation."""
    fresh, unheard_of = float(np.clip(2.5 / n_rows, 0.001, 0.025)), float(np.clip(n_rows**-2.0, 1e-6, 0.01))
    return [
        *[(Kind(fewest=max(kind.fewest, 40), opening="yielding"), fresh)] * 2,
        (Kind(fewest=max(kind.fewest, n_rows // 8, 40), opening="all"), unheard_of),
    ]
