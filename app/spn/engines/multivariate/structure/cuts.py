"""A split of a cluster by the best of several random cuts along one column, as in extremely randomised trees."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import Scope
from app.spn.engines.multivariate.leaves import gaussian
from app.spn.engines.multivariate.structure.clusters import Clusters, LatentRows, LeafLayout, Shrinkage
from app.spn.engines.multivariate.structure.halves import SplitWorkspace, fit_halves
from app.spn.numerics.jit import Flags, Floats, Indices, Ints, inline, kernel
from app.spn.numerics.lanes import LANES
from app.spn.numerics.randomness import uniform
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import log


@by_reference
class CutSearch(NamedTuple):
    """Features are the padded coordinates, and then the variables."""

    tries: int
    features: Indices  # along which to cut
    is_target: Flags  # by feature. Without any, a cut is scored by the joint likelihood.
    side_of_state: Ints  # scratch
    rounds: int  # of stochastic EM, after a cut
    share: float  # of the splits that begin with a cut


NO_SEARCH = CutSearch(0, np.empty(0, np.intp), np.empty(0, bool), np.empty(0, np.int32), 0, 0.0)


def cut_search(layout: LeafLayout, scope: Scope, targets: list[int]) -> CutSearch:
    """For cuts that serve these columns, or without any the whole row. A lone target is never cut along."""
    width, variables = LANES * int(layout.blocks.first[-1]), scope.variable[targets]
    is_target = np.zeros(width + len(layout.links.size), bool)
    is_target[layout.blocks.places[np.isin(scope.column, targets)]] = True
    is_target[width + variables[variables >= 0]] = True
    features = np.append(layout.blocks.places, width + layout.links.own).astype(np.intp)
    features = features[~is_target[features]] if len(targets) == 1 else features
    tries, rounds, share = settings.CUTS_FOR_TARGETS if targets else settings.CUTS
    scratch = np.empty(layout.links.size.max(initial=0), np.int32)
    return CutSearch(tries * bool(len(features)), features, is_target, scratch, rounds, share)


@inline
def _recorded(rows: LatentRows, row: int, place: int) -> float:
    """An end of the cell, so that no cut runs through a point mass; the latent value if the cell is missing."""
    low, high = rows.low[row, place], rows.high[row, place]
    return float(high if high < math.inf else low + 1e-6 if low > -math.inf else rows.z[row, place])


@inline
def _draw_cut(layout: LeafLayout, rows: LatentRows, own: Ints, search: CutSearch, work: SplitWorkspace) -> None:
    """Writes `work.side`: a number is cut midway between two rows, and a label into one state or some, and the rest."""
    feature = search.features[int(uniform(work.random) * len(search.features))]
    one, other = own[int(uniform(work.random) * len(own))], own[int(uniform(work.random) * len(own))]
    variable = feature - rows.z.shape[1]
    if variable < 0:
        threshold = 0.5 * (_recorded(rows, one, feature) + _recorded(rows, other, feature))
        for row in own:
            work.side[row] = _recorded(rows, row, feature) > threshold
        return
    size = layout.links.size[variable]
    share = 0.5 * (uniform(work.random) < 0.5)
    for state in range(size):
        search.side_of_state[state] = uniform(work.random) < share
    search.side_of_state[rows.state[one, variable]] = 0
    search.side_of_state[rows.state[other, variable] if share else int(uniform(work.random) * size)] = 1
    for row in own:
        work.side[row] = search.side_of_state[rows.state[row, variable]]


@inline
def _table_fit(layout: LeafLayout, variable: int, counts: Floats, table: Floats) -> float:
    links, found = layout.links, 0.0
    for entry in range(links.first_entry[links.first_row[variable]], links.first_entry[links.first_row[variable + 1]]):
        if counts[entry] > 0.0:
            found += counts[entry] * log(table[entry])
    return found


@inline
def _fit_of(layout: LeafLayout, search: CutSearch, clusters: Clusters, left: int, work: SplitWorkspace) -> float:
    """After `fit_halves`: the log likelihood of the targets given the other columns, or else of the whole rows."""
    found, is_guided, width = 0.0, search.is_target.any(), LANES * layout.blocks.first[-1]
    for side in range(2):
        count = work.statistics.rows[side]
        found += 0.0 if is_guided else count * work.log_odds[side]
        for block in range(len(layout.blocks.width)):
            for i in range(layout.blocks.width[block]):
                if search.is_target[LANES * layout.blocks.first[block] + i]:
                    found += 0.5 * count * log(work.precision[side, gaussian.diagonal_place(layout.blocks, block, i)])
        for variable in layout.links.own:
            if search.is_target[width + variable] or not is_guided:
                found += _table_fit(layout, variable, work.statistics.counts[side], clusters.table[left + side])
    return found


@kernel
def best_cut(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    search: CutSearch,
    work: SplitWorkspace,
) -> bool:
    """Parts the rows `own` (count,) in `work.side` by the cut whose halves fit best; False if none parts them."""
    best, some = -math.inf, own[: work.in_rounds]
    for _ in range(search.tries):
        _draw_cut(layout, rows, own, search, work)
        right = 0
        for row in some:
            right += work.side[row]
        if min(right, len(some) - right) < settings.FEWEST_IN_HALF:
            continue
        fit_halves(layout, shrinkage, rows, some, clusters, parent, left, work)
        fit = _fit_of(layout, search, clusters, left, work)
        if fit > best:
            best = fit
            for row in own:
                work.next_side[row] = work.side[row]
    for row in own:
        work.side[row] = work.next_side[row]
    return best > -math.inf
