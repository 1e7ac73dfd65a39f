"""The two halves of a cluster that is being split: a mixture of two leaves, fitted by stochastic EM."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.leaves import chow_liu, gaussian
from app.spn.engines.multivariate.structure.clusters import (
    Clusters,
    LatentRows,
    LeafLayout,
    Shrinkage,
    SufficientStatistics,
    add_row,
    empty_statistics,
    fit_cluster,
    padded,
)
from app.spn.engines.multivariate.structure.imputation import redraw_missing_labels
from app.spn.numerics.jit import Floats, Ints, inline, kernel
from app.spn.numerics.lanes import LANES, load, store
from app.spn.numerics.randomness import RandomState, random_state, uniform
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import log, normal_inverse


class SplitEffort(NamedTuple):
    """How much work goes into one split."""

    rounds: int
    rows: int  # that take part in the rounds; the rest join a half once the halves have settled


THOROUGH, HASTY = SplitEffort(*settings.SPLIT_EFFORT), SplitEffort(*settings.HASTY_SPLIT_EFFORT)


@by_reference
class SplitWorkspace(NamedTuple):
    statistics: SufficientStatistics  # of the two halves
    precision: Floats
    log_odds: Floats  # each half's part that is the same for all rows
    side: Ints  # of each row
    next_side: Ints
    weight: Floats  # of each coordinate and variable in 2-means
    centre: Floats  # of each half: its coordinates, and the shares of each variable's states
    first_state: Ints
    gradient: Floats
    chances: Floats
    random: RandomState
    rounds: int
    in_rounds: int  # rows
    redraw_every: int  # rounds
    gappy: Ints  # the places of the coordinates that are often missing
    observed: Ints


@kernel
def redraw_latents(
    layout: LeafLayout, rows: LatentRows, own: Ints, clusters: Clusters, first: int, work: SplitWorkspace
) -> None:
    """A Gibbs move of the latent values of the rows `own` (count,), each under the cluster `first` + its side."""
    for row in own:
        side, cell = work.side[row], (rows.low[row], rows.high[row], rows.z[row])
        mean, table = clusters.mean[first + side], clusters.table[first + side]
        gaussian.redraw_latent(layout.blocks, 1.0, 0.0, cell, mean, work.precision[side], work.gradient, work.random)
        redraw_missing_labels(
            layout, rows, row, (1.0, 0.0, mean, work.precision[side]), (table, clusters.totals),
            settings.LABEL_TRIES if first else settings.LABEL_TRIES_AT_ROOT, (work.gradient, work.chances), work.random,
        )  # fmt: skip


@kernel
def invert_cluster(layout: LeafLayout, clusters: Clusters, cluster: int, side: int, work: SplitWorkspace) -> None:
    """Puts a cluster's precision matrices, and its log weight less half their log determinant, in `work` at `side`."""
    precision = work.precision[side]
    for part in range(len(precision) // LANES):
        store(precision, part, load(clusters.covariance[cluster], part))
    work.log_odds[side] = log(work.statistics.rows[side]) - 0.5 * gaussian.invert(layout.blocks, precision)


@kernel
def fit_halves(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    work: SplitWorkspace,
) -> None:
    """Fits the clusters `left` and `left + 1` to the rows `own` (count,), as `work.side` (rows,) parts them."""
    statistics = work.statistics
    statistics.rows[:], statistics.sums[:], statistics.squares[:], statistics.counts[:], statistics.totals[:] = (
        0.0,
        0.0,
        0.0,
        0.0,
        0.0,
    )
    for row in own:
        add_row(layout, rows, row, statistics, work.side[row])
    for side in range(2):
        fit_cluster(layout, shrinkage, statistics, side, clusters, parent, left + side)
        invert_cluster(layout, clusters, left + side, side, work)


@inline
def impute_afresh(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    place: int,
    work: SplitWorkspace,
) -> None:
    """Imputes one coordinate from halves fitted to the rows that have it, since old imputations would outvote them."""
    count = 0
    for row in own:
        work.observed[count] = row
        count += rows.low[row, place] > -math.inf or rows.high[row, place] < math.inf
    fit_halves(layout, shrinkage, rows, work.observed[:count], clusters, parent, left, work)
    block = 0
    while LANES * layout.blocks.first[block + 1] <= place:
        block += 1
    corner = gaussian.diagonal_place(layout.blocks, block, place - LANES * layout.blocks.first[block])
    for row in own:
        side = work.side[row]
        if (
            rows.low[row, place] == -math.inf
            and rows.high[row, place] == math.inf
            and work.statistics.rows[side] >= settings.FEWEST_OBSERVED
        ):
            precision = work.precision[side]
            gaussian.mahalanobis(
                layout.blocks, block, rows.z[row], clusters.mean[left + side], precision, work.gradient
            )
            noise = normal_inverse(uniform(work.random)) * math.sqrt(precision[corner])
            rows.z[row, place] += (noise - work.gradient[place]) / precision[corner]


@inline
def accept_sides(own: Ints, work: SplitWorkspace) -> bool:
    """Takes the proposed sides unless a half would be all but empty, and returns whether it did."""
    right = 0
    for row in own:
        right += work.next_side[row]
    if min(right, len(own) - right) < settings.FEWEST_IN_HALF:
        return False
    for row in own:
        work.side[row] = work.next_side[row]
    return True


@kernel
def gibbs_round(
    layout: LeafLayout, rows: LatentRows, own: Ints, clusters: Clusters, left: int, work: SplitWorkspace
) -> None:
    """Draws each of the rows `own` (count,) into a half by its posterior odds, writing `work.next_side` (rows,)."""
    for row in own:
        log_odds, u = 0.0, 1.0 - uniform(work.random)
        for side in range(2):
            far, mean = 0.0, clusters.mean[left + side]
            for block in range(len(layout.blocks.width)):
                far += gaussian.mahalanobis(
                    layout.blocks, block, rows.z[row], mean, work.precision[side], work.gradient
                )
            log_odds = work.log_odds[side] - 0.5 * far - log_odds
        tables = clusters.table[left + 1], clusters.table[left]
        work.next_side[row] = log_odds + chow_liu.log_odds(layout.links, rows.state[row], *tables, (1.0 - u) / u) > 0.0


def _rounds(missing_shares: Floats) -> int:
    """The rounds needed to forget old imputations, of which each round forgets only the observed share."""
    return int(np.clip(2 / (1.001 - missing_shares.max(initial=0)), 1, settings.MOST_IMPUTATION_ROUNDS))


def split_workspace(
    layout: LeafLayout, rows: LatentRows, effort: SplitEffort, rng: np.random.Generator
) -> SplitWorkspace:
    sizes, (n_rows, width), missing = layout.links.size, rows.z.shape, rows.missing.mean(axis=0)
    first_state, gappy = (
        np.cumsum([width, *sizes], dtype=np.int32),
        np.argsort(-missing, kind="stable")[: settings.MOST_OFTEN_MISSING],
    )
    others = np.append(np.delete(missing, gappy), rows.gap.mean(axis=0))
    has_gaps = np.append(missing, others).max() > settings.SELDOM_MISSING
    return SplitWorkspace(
        statistics=empty_statistics(layout, 2),
        precision=padded(2, layout.blocks.first_in_matrix[-1]),
        log_odds=np.empty(2),
        side=np.zeros(n_rows, np.int32),
        next_side=np.zeros(n_rows, np.int32),
        weight=np.empty(width + len(sizes)),
        centre=np.empty((2, first_state[-1])),
        first_state=first_state,
        gradient=padded(1, width // LANES)[0],
        chances=np.empty(sizes.max(initial=0)),
        random=random_state(rng),
        rounds=max(_rounds(others), THOROUGH.rounds if has_gaps else effort.rounds),
        in_rounds=n_rows if has_gaps else effort.rows,
        redraw_every=1 if has_gaps else 2,
        gappy=gappy[missing[gappy] > settings.OFTEN_MISSING].astype(np.int32),
        observed=np.empty(n_rows, np.int32),
    )
