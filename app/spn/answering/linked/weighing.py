"""Every leaf's share in one row: the pass that all questions begin with."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.boxes import Box, box_for, box_mass, open_box
from app.spn.answering.linked.cells import Cells, cells_of
from app.spn.answering.linked.forest import Forest
from app.spn.answering.linked.freeing import weigh_whitened
from app.spn.answering.linked.labels import (
    Labels,
    add_chances,
    labels_for,
    pass_down,
    pass_up,
    read_labels,
    want_labels,
)
from app.spn.answering.linked.numbers import Numbers, numbers_for, read_numbers, weigh_numbers
from app.spn.answering.linked.whitened import Whitened, read_whitened, whitened_for
from app.spn.numerics import lane_special
from app.spn.numerics.jit import Floats, Indices, index, inline, kernel, wide
from app.spn.numerics.lanes import LANES, anywhere, every, lane_rows, larger, largest, load, smaller, store, total
from app.spn.numerics.special import exp, log, log_add

# A leaf is skipped once it is sure to lie this many nats below those before it together.
SHALLOW, MIDDLING, DEEP = 9.5, 18.0, 28.0
_WORTH_WHITENING = 30.0  # steps. With one or two numbers it saves little, and the covariances are more exact.
_HEADROOM = 0.7  # nats by which a leaf must pass the best of its tree to take its place
TILE_ROWS = 32  # that go through one tree after another, which stays in the cache meanwhile
DOUBT_BORNE = 2e-3  # of a row's probability
_WORTH_REFINING = 3e-6  # a leaf's share times its doubt
_POINTS, _POINTS_IF_DEEP = 2048, 16_384  # for all leaves together; each gets at least a lane's worth
_LEAST_TRUSTED = 1e-12  # further out a lattice misses the mass, and moment matching does better


class Weighing(NamedTuple):
    """Working memory. The last four arrays are chunks by lanes, and hold only if one row was weighed."""

    labels: Labels
    numbers: Numbers
    whitened: Whitened
    box: Box
    weights: Floats
    depth: Floats  # by row of a tile
    whole: Floats  # its log probability
    doubted: Floats  # and its doubt
    slot: Indices  # of each column in `found`, or -1
    found: Floats  # slots by (mean, variance) by leaves: each wanted column in each Gaussian, given the row
    log_joint: Floats  # of the leaf and the row
    log_labels: Floats  # all of that but for the Gaussians
    doubt: Floats  # its likely relative error, up to one
    share: Floats  # of the leaf given the row, once `share_out` has run


def weighing_for(forest: Forest) -> Weighing:
    chunks, slot = len(forest.tree), np.full(forest.variable.shape[1], -1, np.intp)
    (depth, whole, doubted), found = np.empty((3, TILE_ROWS)), np.empty((0, 2, chunks * LANES))
    parts = labels_for(forest), numbers_for(forest), whitened_for(forest), box_for(forest)
    return Weighing(*parts, lane_rows(2), depth, whole, doubted, slot, found, *map(lane_rows, [chunks] * 4))


@inline
def _weigh_tree(
    forest: Forest, tree: int, cells: Cells, best: float, depth: float, work: Weighing
) -> tuple[float, float]:
    """Returns its log probability, and its doubt."""
    first, stop = forest.first_chunk[tree], forest.first_chunk[tree + 1]
    log_scale, saved = read_labels(forest, tree, cells, work.labels), read_whitened(forest, tree, cells, work.whitened)
    if log_scale == -math.inf or math.isnan(saved):
        work.log_joint[first:stop] = -math.inf
        return -math.inf, 0.0
    if saved < _WORTH_WHITENING:
        read_numbers(forest, tree, cells, work.slot, work.numbers)
    top, found, doubted = -1e300, every(0.0), every(0.0)
    for chunk in range(first, stop):
        labels, product = pass_up(forest, tree, chunk, work.labels, False)
        labels += load(forest.log_weight, chunk) + log_scale
        floor = max(best, top) - depth - labels - lane_special.log_at_most(product)
        if saved < _WORTH_WHITENING:
            numbers, doubt = weigh_numbers(forest, tree, chunk, cells, work.numbers, floor, work.slot, work.found)
        else:
            numbers, doubt = weigh_whitened(forest, tree, chunk, cells, work.whitened, floor, work.slot, work.found)
        if not anywhere(numbers > floor):
            store(work.log_joint, chunk, every(-math.inf))
            continue
        if work.labels.counts[0] + work.labels.counts[1]:
            labels += lane_special.log(product)
        joint, doubt = larger(labels + numbers, -math.inf), smaller(doubt, 1.0)
        store(work.log_labels, chunk, labels)
        store(work.log_joint, chunk, joint)
        store(work.doubt, chunk, doubt)
        if anywhere(joint > top + _HEADROOM):
            scale, top = exp(top - largest(joint)), largest(joint)
            found, doubted = found * scale, doubted * scale
        share = lane_special.exp(joint - top)
        found, doubted = found + share, doubted + doubt * share
    return top + log(total(found)), total(doubted) / max(total(found), 1e-300)


@kernel
def weigh(forest: Forest, tile: Cells, each_tree: bool, work: Weighing, by_tree: Floats) -> None:
    """`by_tree` gets the log probabilities of that many rows, each looked at to its `work.depth`.

    With `each_tree`, a leaf is compared only with those of its tree. In a deep look, so is a reserve tree's.
    """
    work.whole[: len(by_tree)], work.doubted[: len(by_tree)] = -math.inf, 0.0
    for tree in range(len(forest.is_reserve)):
        for row in range(len(by_tree)):
            before, depth = work.whole[row], work.depth[row]
            best = -math.inf if each_tree or (forest.is_reserve[tree] and depth >= DEEP) else before
            own, doubted = _weigh_tree(forest, index(tree), cells_of(tile, row), best, depth, work)
            by_tree[row, tree], work.whole[row] = own, log_add(before, own)
            if own > -math.inf:
                work.doubted[row] += exp(own - work.whole[row]) * (doubted - work.doubted[row])


@kernel
def log_total(log_joint: Floats, first: int, stop: int) -> float:
    """Of these chunks."""
    top, found = every(-1e300), every(0.0)
    for chunk in range(first, stop):
        top = larger(top, load(log_joint, chunk))
    highest = largest(top)
    for chunk in range(first, stop):
        if anywhere(load(log_joint, chunk) > highest - 50.0):
            found += lane_special.exp(load(log_joint, chunk) - highest)
    return highest + log(total(found))


@kernel
def share_out(work: Weighing) -> tuple[float, float]:
    """Returns the row's log probability, and its doubt."""
    whole, doubt = log_total(work.log_joint, wide(0), len(work.log_joint)), every(0.0)
    for chunk in range(len(work.share)):
        share = lane_special.exp(load(work.log_joint, chunk) - max(whole, -1e300))
        store(work.share, chunk, share)
        doubt += share * load(work.doubt, chunk)
    return whole, total(doubt)


@kernel
def refine(forest: Forest, cells: Cells, work: Weighing) -> bool:
    """Works the leaves in doubt out again by a lattice rule, if they matter. Says whether they did."""
    if share_out(work)[1] <= DOUBT_BORNE:
        return False
    points = _POINTS_IF_DEEP if work.depth[0] >= DEEP else _POINTS
    for leaf in range(work.share.size):
        chunk, lane = leaf // LANES, leaf % LANES
        if work.share[chunk, lane] * work.doubt[chunk, lane] < _WORTH_REFINING or work.doubt[chunk, lane] < DOUBT_BORNE:
            continue
        tree, found = forest.tree[chunk], work.log_labels[chunk, lane]
        for block in range(forest.first_block[tree], forest.first_block[tree + 1]):
            narrow, known, _ = open_box(forest, block, leaf, cells, leaf < 0, work.box)
            rounds = 1 + int(work.share[chunk, lane] * points / LANES) * max(known - 1, 0)
            mass = box_mass(forest, cells, known, leaf, rounds, work.box, work.weights) if known else 1.0
            found += narrow + (log(mass) if mass > _LEAST_TRUSTED else math.nan)
        if not math.isnan(found):
            work.log_joint[chunk, lane] = found
    return True


@kernel
def level_chances(
    forest: Forest, cells: Cells, columns: Indices, least: float, work: Weighing, by_level: Floats
) -> None:
    """The probability of each level of these columns, from the trees that have them as variables."""
    by_level[:] = 0.0
    for tree in range(len(forest.is_reserve)):
        if (
            not want_labels(forest, tree, columns, work.labels)
            or read_labels(forest, tree, cells, work.labels) == -math.inf
        ):
            continue
        for chunk in range(forest.first_chunk[tree], forest.first_chunk[tree + 1]):
            if anywhere(load(work.share, chunk) > least):
                pass_up(forest, tree, chunk, work.labels, True)
                pass_down(forest, tree, chunk, load(work.share, chunk), work.labels)
                add_chances(forest, tree, columns, work.labels, by_level)
