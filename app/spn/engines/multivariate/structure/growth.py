"""Splits clusters in two, breadth first: 2-means on randomly weighted columns, then Gibbs rounds under their leaves."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.leaves import chow_liu, gaussian
from app.spn.engines.multivariate.structure.canonical import CanonicalScores, canonical_scores, canonical_split
from app.spn.engines.multivariate.structure.clusters import (
    Clusters,
    LatentRows,
    LeafLayout,
    Shrinkage,
    SufficientStatistics,
    add_row,
    empty_clusters,
    empty_statistics,
    fit_cluster,
    padded,
    statistics_of,
)
from app.spn.engines.multivariate.structure.root import fit_root
from app.spn.numerics.jit import Floats, Ints, inline, kernel, wide
from app.spn.numerics.lanes import LANES, Lanes, every, load, store, total, where
from app.spn.numerics.randomness import RandomState, random_state, uniform
from app.spn.numerics.special import log, normal_inverse


class SplitEffort(NamedTuple):
    """How much work goes into one split."""

    rounds: int
    rows: int  # that take part in the rounds; the rest join a half once the halves have settled


THOROUGH, HASTY = SplitEffort(*settings.SPLIT_EFFORT), SplitEffort(*settings.HASTY_SPLIT_EFFORT)


class _SplitWorkspace(NamedTuple):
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
    canonical: CanonicalScores


@kernel
def _redraw(
    layout: LeafLayout, rows: LatentRows, own: Ints, clusters: Clusters, first: int, work: _SplitWorkspace
) -> None:
    """A Gibbs move of the latent values of the rows `own` (count,), each under the cluster `first` + its side."""
    for row in own:
        side, cell = work.side[row], (rows.low[row], rows.high[row], rows.z[row])
        mean, table = clusters.mean[first + side], clusters.table[first + side]
        gaussian.redraw_latent(layout.blocks, 1.0, 0.0, cell, mean, work.precision[side], work.gradient, work.random)
        chow_liu.redraw_missing(
            layout.links, rows.gap[row], rows.state[row], table, clusters.totals, work.chances, work.random
        )


@kernel
def _prepare(layout: LeafLayout, clusters: Clusters, cluster: int, side: int, work: _SplitWorkspace) -> None:
    """Puts a cluster's precision matrices, and its log weight less half their log determinant, in `work` at `side`."""
    precision = work.precision[side]
    for part in range(len(precision) // LANES):
        store(precision, part, load(clusters.covariance[cluster], part))
    work.log_odds[side] = log(work.statistics.rows[side]) - 0.5 * gaussian.invert(layout.blocks, precision)


@kernel
def _fit_halves(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    work: _SplitWorkspace,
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
        _prepare(layout, clusters, left + side, side, work)


@inline
def _impute_afresh(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    place: int,
    work: _SplitWorkspace,
) -> None:
    """Imputes one coordinate from halves fitted to the rows that have it, since old imputations would outvote them."""
    count = 0
    for row in own:
        work.observed[count] = row
        count += rows.low[row, place] > -math.inf or rows.high[row, place] < math.inf
    _fit_halves(layout, shrinkage, rows, work.observed[:count], clusters, parent, left, work)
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
def _accept_sides(own: Ints, work: _SplitWorkspace) -> bool:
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
def _gibbs_round(
    layout: LeafLayout, rows: LatentRows, own: Ints, clusters: Clusters, left: int, work: _SplitWorkspace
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


@inline
def _offset(rows: LatentRows, row: int, mean: Floats, part: int) -> Lanes:
    """Sixteen of the row's coordinates less their means, and zero where a cell is missing."""
    seen = (load(rows.low[row], part) > -math.inf) | (load(rows.high[row], part) < math.inf)
    return where(seen, load(rows.z[row], part) - load(mean, part), 0.0)


@inline
def _add_to_centre(rows: LatentRows, row: int, mean: Floats, share: float, centre: Floats, first_state: Ints) -> None:
    for part in range(len(mean) // LANES):
        store(centre, part, load(centre, part) + share * _offset(rows, row, mean, part))
    for variable in range(len(first_state) - 1):
        centre[first_state[variable] + rows.state[row, variable]] += share * (not rows.gap[row, variable])


@kernel
def _two_means(
    layout: LeafLayout, rows: LatentRows, own: Ints, clusters: Clusters, parent: int, work: _SplitWorkspace
) -> None:
    """Parts the rows `own` (count,) by Lloyd's 2-means on randomly weighted numbers and one-hot labels."""
    mean, centre, first_state, blocks = clusters.mean[parent], work.centre, work.first_state, layout.blocks
    for i in range(len(work.weight)):
        work.weight[i] = math.exp(2 * settings.FEATURE_WEIGHT_NOISE * normal_inverse(uniform(work.random)))
    for block in range(len(blocks.width)):
        for i in range(blocks.width[block]):
            variance = clusters.covariance[parent, gaussian.diagonal_place(blocks, block, i)]
            work.weight[LANES * blocks.first[block] + i] /= variance * settings.LABEL_WEIGHT**2
    centre[:] = 0.0
    for side in range(2):
        _add_to_centre(rows, own[int(uniform(work.random) * len(own))], mean, 1.0, centre[side], first_state)
    for place in range(len(own)):
        work.side[own[place]] = place % 2
    for _ in range(settings.MEANS_ROUNDS):
        threshold, direction = 0.0, centre[0]
        for feature in range(len(work.weight)):
            variable = feature - len(mean)
            start, stop = (feature, feature + 1) if variable < 0 else (first_state[variable], first_state[variable + 1])
            for i in range(start, stop):
                threshold += 0.5 * work.weight[feature] * (centre[1, i] ** 2 - centre[0, i] ** 2)
                direction[i] = work.weight[feature] * (centre[1, i] - centre[0, i])
        for row in own:
            parts = every(0.0)
            for part in range(len(mean) // LANES):
                parts += load(direction, part) * _offset(rows, row, mean, part)
            along = total(parts)
            for variable in range(len(first_state) - 1):
                along += direction[first_state[variable] + rows.state[row, variable]] * (not rows.gap[row, variable])
            work.next_side[row] = along > threshold
        _accept_sides(own, work)
        centre[:], right = 0.0, 0
        for row in own:
            right += work.side[row]
        for row in own:
            share = 1.0 / (right if work.side[row] else len(own) - right)
            _add_to_centre(rows, row, mean, share, centre[work.side[row]], first_state)


@kernel
def _split(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    work: _SplitWorkspace,
) -> int:
    """Splits one cluster by a two-component mixture, fitted by stochastic EM, and returns the size of its first half.

    The rows `own` (count,) are reordered so that those of the first half come first.
    """
    some = own[: work.in_rounds]
    if not (
        canonical_split(work.canonical, some, len(work.gappy) > 0, work.random, work.next_side)
        and _accept_sides(some, work)
    ):
        _two_means(layout, rows, some, clusters, parent, work)
    for done in range(work.rounds):
        for place in work.gappy[: len(work.gappy) * (done < settings.FRESH_IMPUTATIONS)]:
            _impute_afresh(layout, shrinkage, rows, some, clusters, parent, left, place, work)
        _fit_halves(layout, shrinkage, rows, some, clusters, parent, left, work)
        if (work.rounds - done) % work.redraw_every == 0:
            _redraw(layout, rows, some, clusters, left, work)
        _gibbs_round(layout, rows, some, clusters, left, work)
        _accept_sides(some, work)
    rest = own[work.in_rounds :]
    _gibbs_round(layout, rows, rest, clusters, left, work)
    for row in rest:
        work.side[row] = work.next_side[row]
    _redraw(layout, rows, rest, clusters, left, work)
    _fit_halves(layout, shrinkage, rows, own, clusters, parent, left, work)
    count = 0
    for place in range(len(own)):
        if not work.side[own[place]]:
            own[place], own[count], count = own[count], own[place], count + 1
    return count


@kernel
def _grow(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    order: Ints,
    fewest: int,
    clusters: Clusters,
    nodes: Ints,
    work: _SplitWorkspace,
) -> int:
    """Splits clusters breadth first while they have `fewest` rows and room remains, and returns their number.

    `nodes` (3, most clusters) gets each cluster's first half, and the start and end of its span of `order` (rows,).
    """
    left, first, stop, count, cluster = nodes[0], nodes[1], nodes[2], wide(1), wide(0)
    stop[0] = len(order)
    while cluster < count and count + 2 <= len(left):
        if stop[cluster] - first[cluster] >= fewest:
            own = order[first[cluster] : stop[cluster]]
            middle = first[cluster] + _split(layout, shrinkage, rows, own, clusters, cluster, count, work)
            first[count], stop[count], first[count + 1], stop[count + 1] = first[cluster], middle, middle, stop[cluster]
            left[cluster], count = count, count + 2
        cluster += 1
    return count


def _rounds(missing_shares: Floats) -> int:
    """The rounds needed to forget old imputations, of which each round forgets only the observed share."""
    return int(np.clip(2 / (1.001 - missing_shares.max(initial=0)), 1, settings.MOST_IMPUTATION_ROUNDS))


def _work_for(layout: LeafLayout, rows: LatentRows, effort: SplitEffort, rng: np.random.Generator) -> _SplitWorkspace:
    sizes, (n_rows, width), missing = layout.links.size, rows.z.shape, rows.missing.mean(axis=0)
    first_state, gappy = (
        np.cumsum([width, *sizes], dtype=np.int32),
        np.argsort(-missing, kind="stable")[: settings.MOST_OFTEN_MISSING],
    )
    others = np.append(np.delete(missing, gappy), rows.gap.mean(axis=0))
    has_gaps = np.append(missing, others).max() > settings.SELDOM_MISSING
    return _SplitWorkspace(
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
        canonical=CanonicalScores(*np.empty((3, 0, LANES))),
    )


def _fit_root_and_latents(layout: LeafLayout, rows: LatentRows, clusters: Clusters, work: _SplitWorkspace) -> None:
    """Alternates the root's parameters and the latent values; often-missing columns are fitted to observed rows."""
    gaps = rows.missing[:, work.gappy].T
    fresh = [own for own in gaps if np.count_nonzero(~own) >= settings.FEWEST_OBSERVED] * settings.FRESH_IMPUTATIONS
    usual = [None] * max(settings.ROOT_ROUNDS, 2 * (work.rounds - THOROUGH.rounds))
    for left_out in (*usual, *fresh, None):
        side = work.side if left_out is None else left_out.astype(np.int32)
        fit_root(layout, statistics_of(layout, rows, side, 2), clusters)
        _prepare(layout, clusters, 0, 0, work)
        _redraw(layout, rows, np.flatnonzero(side == (left_out is not None)).astype(np.int32), clusters, 0, work)


def grow(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    fewest: int,
    most_clusters: int,
    effort: SplitEffort,
    rng: np.random.Generator,
) -> tuple[Ints, Ints]:
    """Each cluster's first half or zero, and each row's cluster. Clusters of `fewest` rows or more are split."""
    most_clusters = min(most_clusters, 2 * len(rows.z) // settings.FEWEST_IN_HALF + 1)
    clusters, work = empty_clusters(layout, most_clusters), _work_for(layout, rows, effort, rng)
    order, nodes = rng.permutation(len(rows.z)).astype(np.int32), np.zeros((3, most_clusters), np.int32)
    _fit_root_and_latents(layout, rows, clusters, work)
    work = work._replace(canonical=canonical_scores(layout, rows, clusters))
    count = _grow(layout, shrinkage, rows, order, max(fewest, 2 * settings.FEWEST_IN_HALF), clusters, nodes, work)
    left, first, stop = nodes[:, :count]
    ends, cluster = np.flatnonzero(left == 0), np.empty(len(order), np.int32)
    ends = ends[np.argsort(first[ends])]
    cluster[order] = np.repeat(ends, (stop - first)[ends])
    return left.copy(), cluster
