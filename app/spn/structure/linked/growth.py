"""Splits clusters in two, breadth first: 2-means on randomly weighted columns, then Gibbs rounds under their leaves."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.leaves import chow_liu, linked_gaussian
from app.spn.numerics.jit import Floats, Ints, inline, kernel, wide
from app.spn.numerics.lanes import LANES, Lanes, every, load, store, total, where
from app.spn.numerics.randomness import RandomState, random_state, uniform
from app.spn.numerics.special import log, normal_inverse
from app.spn.structure.linked.clusters import (
    Clusters,
    Rows,
    Shape,
    Shrinkage,
    Tally,
    add_row,
    empty_clusters,
    empty_tally,
    fit,
    padded,
    tally_of,
)
from app.spn.structure.linked.guides import Guides, guided_sides, guides_for
from app.spn.structure.linked.root import fit_root

_MEANS_ROUNDS, _ROOT_ROUNDS, _MOST_ROUNDS = 3, 3, 40
_FEWEST_IN_HALF, _FEWEST_OBSERVED = 3, 6
_FRESH_ROUNDS, _OFTEN_MISSING, _MOST_GAPPY = 2, 0.25, 12
_WEIGHT_SPREAD, _STATE_WEIGHT = 0.8, 1.5


class Effort(NamedTuple):
    """Of a split."""

    rounds: int
    rows: int  # that take part in the rounds; the rest join a half once the halves have settled


THOROUGH, HASTY = Effort(7, 1200), Effort(3, 300)


class _Work(NamedTuple):
    tally: Tally  # of the two halves
    precision: Floats
    log_odds: Floats  # each half's part that is the same for all rows
    side: Ints  # of each row
    next_side: Ints
    weight: Floats  # of each coordinate and variable in 2-means
    centre: Floats  # of each half: its coordinates, and the shares of each variable's states
    first_state: Ints
    pull: Floats
    chances: Floats
    random: RandomState
    rounds: int
    in_rounds: int  # rows
    redraw_every: int  # rounds
    gappy: Ints  # the places of the coordinates that are often missing
    observed: Ints
    guides: Guides


@kernel
def _redraw(shape: Shape, rows: Rows, own: Ints, clusters: Clusters, first: int, work: _Work) -> None:
    """The latent cells of these rows, each under the cluster `first` + its side."""
    for row in own:
        side, cell = work.side[row], (rows.low[row], rows.high[row], rows.z[row])
        mean, table = clusters.mean[first + side], clusters.table[first + side]
        linked_gaussian.redraw_latent(shape.blocks, 1.0, 0.0, cell, mean, work.precision[side], work.pull, work.random)
        chow_liu.redraw_missing(
            shape.links, rows.gap[row], rows.state[row], table, clusters.totals, work.chances, work.random
        )


@kernel
def _prepare(shape: Shape, clusters: Clusters, cluster: int, side: int, work: _Work) -> None:
    precision = work.precision[side]
    for part in range(len(precision) // LANES):
        store(precision, part, load(clusters.covariance[cluster], part))
    work.log_odds[side] = log(work.tally.rows[side]) - 0.5 * linked_gaussian.invert(shape.blocks, precision)


@kernel
def _fit_halves(
    shape: Shape, how: Shrinkage, rows: Rows, own: Ints, clusters: Clusters, parent: int, left: int, work: _Work
) -> None:
    tally = work.tally
    tally.rows[:], tally.sums[:], tally.squares[:], tally.counts[:], tally.totals[:] = 0.0, 0.0, 0.0, 0.0, 0.0
    for row in own:
        add_row(shape, rows, row, tally, work.side[row])
    for side in range(2):
        fit(shape, how, tally, side, clusters, parent, left + side)
        _prepare(shape, clusters, left + side, side, work)


@inline
def _make_up_afresh(
    shape: Shape,
    how: Shrinkage,
    rows: Rows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    place: int,
    work: _Work,
) -> None:
    """A coordinate's missing cells, from the rows that have it. Those made up for the parent would outvote them."""
    count = 0
    for row in own:
        work.observed[count] = row
        count += rows.low[row, place] > -math.inf or rows.high[row, place] < math.inf
    _fit_halves(shape, how, rows, work.observed[:count], clusters, parent, left, work)
    block = 0
    while LANES * shape.blocks.first[block + 1] <= place:
        block += 1
    corner = linked_gaussian.diagonal_place(shape.blocks, block, place - LANES * shape.blocks.first[block])
    for row in own:
        side = work.side[row]
        if (
            rows.low[row, place] == -math.inf
            and rows.high[row, place] == math.inf
            and work.tally.rows[side] >= _FEWEST_OBSERVED
        ):
            precision = work.precision[side]
            linked_gaussian.distance(shape.blocks, block, rows.z[row], clusters.mean[left + side], precision, work.pull)
            noise = normal_inverse(uniform(work.random)) * math.sqrt(precision[corner])
            rows.z[row, place] += (noise - work.pull[place]) / precision[corner]


@inline
def _accept_sides(own: Ints, work: _Work) -> bool:
    """Unless a half would be all but empty."""
    right = 0
    for row in own:
        right += work.next_side[row]
    if min(right, len(own) - right) < _FEWEST_IN_HALF:
        return False
    for row in own:
        work.side[row] = work.next_side[row]
    return True


@kernel
def _gibbs_round(shape: Shape, rows: Rows, own: Ints, clusters: Clusters, left: int, work: _Work) -> None:
    for row in own:
        log_odds, u = 0.0, 1.0 - uniform(work.random)
        for side in range(2):
            far, mean = 0.0, clusters.mean[left + side]
            for block in range(len(shape.blocks.width)):
                far += linked_gaussian.distance(shape.blocks, block, rows.z[row], mean, work.precision[side], work.pull)
            log_odds = work.log_odds[side] - 0.5 * far - log_odds
        tables = clusters.table[left + 1], clusters.table[left]
        work.next_side[row] = log_odds + chow_liu.log_odds(shape.links, rows.state[row], *tables, (1.0 - u) / u) > 0.0


@inline
def _offset(rows: Rows, row: int, mean: Floats, part: int) -> Lanes:
    """None where a cell is missing."""
    seen = (load(rows.low[row], part) > -math.inf) | (load(rows.high[row], part) < math.inf)
    return where(seen, load(rows.z[row], part) - load(mean, part), 0.0)


@inline
def _add_to_centre(rows: Rows, row: int, mean: Floats, share: float, centre: Floats, first_state: Ints) -> None:
    for part in range(len(mean) // LANES):
        store(centre, part, load(centre, part) + share * _offset(rows, row, mean, part))
    for variable in range(len(first_state) - 1):
        centre[first_state[variable] + rows.state[row, variable]] += share * (not rows.gap[row, variable])


@kernel
def _two_means(shape: Shape, rows: Rows, own: Ints, clusters: Clusters, parent: int, work: _Work) -> None:
    mean, centre, first_state, blocks = clusters.mean[parent], work.centre, work.first_state, shape.blocks
    for i in range(len(work.weight)):
        work.weight[i] = math.exp(2 * _WEIGHT_SPREAD * normal_inverse(uniform(work.random)))
    for block in range(len(blocks.width)):
        for i in range(blocks.width[block]):
            variance = clusters.covariance[parent, linked_gaussian.diagonal_place(blocks, block, i)]
            work.weight[LANES * blocks.first[block] + i] /= variance * _STATE_WEIGHT**2
    centre[:] = 0.0
    for side in range(2):
        _add_to_centre(rows, own[int(uniform(work.random) * len(own))], mean, 1.0, centre[side], first_state)
    for place in range(len(own)):
        work.side[own[place]] = place % 2
    for _ in range(_MEANS_ROUNDS):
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
    shape: Shape, how: Shrinkage, rows: Rows, own: Ints, clusters: Clusters, parent: int, left: int, work: _Work
) -> int:
    """Fits the halves, and puts the rows of the first before the others. Returns how many they are."""
    some = own[: work.in_rounds]
    if not (
        guided_sides(work.guides, some, len(work.gappy) > 0, work.random, work.next_side) and _accept_sides(some, work)
    ):
        _two_means(shape, rows, some, clusters, parent, work)
    for done in range(work.rounds):
        for place in work.gappy[: len(work.gappy) * (done < _FRESH_ROUNDS)]:
            _make_up_afresh(shape, how, rows, some, clusters, parent, left, place, work)
        _fit_halves(shape, how, rows, some, clusters, parent, left, work)
        if (work.rounds - done) % work.redraw_every == 0:
            _redraw(shape, rows, some, clusters, left, work)
        _gibbs_round(shape, rows, some, clusters, left, work)
        _accept_sides(some, work)
    rest = own[work.in_rounds :]
    _gibbs_round(shape, rows, rest, clusters, left, work)
    for row in rest:
        work.side[row] = work.next_side[row]
    _redraw(shape, rows, rest, clusters, left, work)
    _fit_halves(shape, how, rows, own, clusters, parent, left, work)
    count = 0
    for place in range(len(own)):
        if not work.side[own[place]]:
            own[place], own[count], count = own[count], own[place], count + 1
    return count


@kernel
def _grow(
    shape: Shape, how: Shrinkage, rows: Rows, order: Ints, fewest: int, clusters: Clusters, nodes: Ints, work: _Work
) -> int:
    """`nodes` gets each cluster's first half, and its span of `order`. Returns the number of clusters."""
    left, first, stop, count, cluster = nodes[0], nodes[1], nodes[2], wide(1), wide(0)
    stop[0] = len(order)
    while cluster < count and count + 2 <= len(left):
        if stop[cluster] - first[cluster] >= fewest:
            own = order[first[cluster] : stop[cluster]]
            middle = first[cluster] + _split(shape, how, rows, own, clusters, cluster, count, work)
            first[count], stop[count], first[count + 1], stop[count + 1] = first[cluster], middle, middle, stop[cluster]
            left[cluster], count = count, count + 2
        cluster += 1
    return count


def _rounds(missing_shares: Floats) -> int:
    """Each round forgets only as much of a column's made-up cells as is observed."""
    return int(np.clip(2 / (1.001 - missing_shares.max(initial=0)), 1, _MOST_ROUNDS))


def _work_for(shape: Shape, rows: Rows, effort: Effort, rng: np.random.Generator) -> _Work:
    sizes, (n_rows, width), missing = shape.links.size, rows.z.shape, rows.missing.mean(axis=0)
    first_state, gappy = np.cumsum([width, *sizes], dtype=np.int32), np.argsort(-missing, kind="stable")[:_MOST_GAPPY]
    others = np.append(np.delete(missing, gappy), rows.gap.mean(axis=0))
    has_gaps = np.append(missing, others).max() > 0.05  # then the made-up cells must follow every move
    return _Work(
        tally=empty_tally(shape, 2),
        precision=padded(2, shape.blocks.first_in_matrix[-1]),
        log_odds=np.empty(2),
        side=np.zeros(n_rows, np.int32),
        next_side=np.zeros(n_rows, np.int32),
        weight=np.empty(width + len(sizes)),
        centre=np.empty((2, first_state[-1])),
        first_state=first_state,
        pull=padded(1, width // LANES)[0],
        chances=np.empty(sizes.max(initial=0)),
        random=random_state(rng),
        rounds=max(_rounds(others), THOROUGH.rounds if has_gaps else effort.rounds),
        in_rounds=n_rows if has_gaps else effort.rows,
        redraw_every=1 if has_gaps else 2,
        gappy=gappy[missing[gappy] > _OFTEN_MISSING].astype(np.int32),
        observed=np.empty(n_rows, np.int32),
        guides=Guides(*np.empty((3, 0, LANES))),
    )


def _settle_root(shape: Shape, rows: Rows, clusters: Clusters, work: _Work) -> None:
    """Its parameters and the latent cells, in turn. A gappy coordinate is made up from the rows that have it."""
    gaps = rows.missing[:, work.gappy].T
    fresh = [own for own in gaps if np.count_nonzero(~own) >= _FEWEST_OBSERVED] * _FRESH_ROUNDS
    usual = [None] * max(_ROOT_ROUNDS, 2 * (work.rounds - THOROUGH.rounds))
    for left_out in (*usual, *fresh, None):
        side = work.side if left_out is None else left_out.astype(np.int32)
        fit_root(shape, tally_of(shape, rows, side, 2), clusters)
        _prepare(shape, clusters, 0, 0, work)
        _redraw(shape, rows, np.flatnonzero(side == (left_out is not None)).astype(np.int32), clusters, 0, work)


def grow(
    shape: Shape, how: Shrinkage, rows: Rows, fewest: int, most_clusters: int, effort: Effort, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Each cluster's first half or zero, and each row's cluster. Clusters of `fewest` rows or more are split."""
    most_clusters = min(most_clusters, 2 * len(rows.z) // _FEWEST_IN_HALF + 1)
    clusters, work = empty_clusters(shape, most_clusters), _work_for(shape, rows, effort, rng)
    order, nodes = rng.permutation(len(rows.z)).astype(np.int32), np.zeros((3, most_clusters), np.int32)
    _settle_root(shape, rows, clusters, work)
    work = work._replace(guides=guides_for(shape, rows, clusters))
    count = _grow(shape, how, rows, order, max(fewest, 2 * _FEWEST_IN_HALF), clusters, nodes, work)
    left, first, stop = nodes[:, :count]
    ends, cluster = np.flatnonzero(left == 0), np.empty(len(order), np.int32)
    ends = ends[np.argsort(first[ends])]
    cluster[order] = np.repeat(ends, (stop - first)[ends])
    return left.copy(), cluster
