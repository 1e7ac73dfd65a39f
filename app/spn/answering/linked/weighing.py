"""Every leaf's share in one row: the pass that all questions begin with."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.boxes import Box, box_for, box_mass, open_box
from app.spn.answering.linked.cells import Cells
from app.spn.answering.linked.forest import Forest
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
from app.spn.numerics import lane_special
from app.spn.numerics.jit import Floats, Indices, kernel, wide
from app.spn.numerics.lanes import LANES, anywhere, every, lane_rows, larger, largest, load, store, total, where
from app.spn.numerics.special import log

# A leaf is skipped once it is sure to lie this many nats below the best so far; twice as many, where that costs little.
DEPTH = 14.0
_DOUBT_BORNE = 1e-3  # the share of a row's probability that may be in doubt
_WORTH_REFINING = 3e-7
_POINTS = 16_384  # for all leaves together; each gets at least a lane's worth
_LEAST_TRUSTED = 1e-12  # further out a lattice misses the mass, and moment matching does better


class Weighing(NamedTuple):
    """Working memory for one row at a time. The last four arrays are chunks by lanes."""

    labels: Labels
    numbers: Numbers
    box: Box
    weights: Floats
    slot: Indices  # of each column in `found`, or -1
    found: Floats  # slots by (mean, variance) by leaves: each wanted column in each Gaussian, given the row
    log_joint: Floats  # of the leaf and the row
    log_labels: Floats  # all of that but for the Gaussians
    doubt: Floats  # one or zero
    share: Floats  # of the leaf given the row, once `share_out` has run


def weighing_for(forest: Forest, most_wanted: int = 0) -> Weighing:
    chunks, slot = len(forest.tree), np.full(forest.variable.shape[1], -1, np.intp)
    found = np.empty((most_wanted, 2, chunks * LANES))
    return Weighing(
        labels_for(forest),
        numbers_for(forest),
        box_for(forest),
        lane_rows(2),
        slot,
        found,
        *(lane_rows(chunks) for _ in range(4)),
    )


@kernel
def weigh(forest: Forest, cells: Cells, depth: float, each_tree: bool, work: Weighing) -> None:
    """With `each_tree`, a leaf is compared only with those of its tree. In a deep look, so is a reserve tree's."""
    best = -1e300
    for tree in range(len(forest.is_reserve)):
        first, stop = forest.first_chunk[tree], forest.first_chunk[tree + 1]
        log_scale = read_labels(forest, tree, cells, work.labels)
        if log_scale == -math.inf or not read_numbers(forest, tree, cells, work.slot, work.numbers):
            work.log_joint[first:stop] = -math.inf
            continue
        if each_tree or (forest.is_reserve[tree] and depth > DEPTH):
            best = -1e300
        for chunk in range(first, stop):
            labels = load(forest.log_weight, chunk) + log_scale + pass_up(forest, tree, chunk, work.labels, False)
            numbers, doubt = weigh_numbers(
                forest, tree, chunk, cells, work.numbers, best - depth - labels, work.slot, work.found
            )
            joint = larger(labels + numbers, -math.inf)
            store(work.log_labels, chunk, labels)
            store(work.log_joint, chunk, joint)
            store(work.doubt, chunk, where(doubt, 1.0, 0.0))
            best = max(best, largest(joint))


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
    """Returns the row's log probability, and the share of it that is in doubt."""
    whole, doubt = log_total(work.log_joint, wide(0), len(work.log_joint)), every(0.0)
    for chunk in range(len(work.share)):
        share = lane_special.exp(load(work.log_joint, chunk) - max(whole, -1e300))
        store(work.share, chunk, share)
        doubt += share * load(work.doubt, chunk)
    return whole, total(doubt)


@kernel
def refine(forest: Forest, cells: Cells, work: Weighing) -> bool:
    """Works the leaves in doubt out again by a lattice rule, if they matter. Says whether they did."""
    if share_out(work)[1] <= _DOUBT_BORNE:
        return False
    for leaf in range(work.share.size):
        chunk, lane = leaf // LANES, leaf % LANES
        if work.share[chunk, lane] < _WORTH_REFINING or not work.doubt[chunk, lane]:
            continue
        tree, found = forest.tree[chunk], work.log_labels[chunk, lane]
        for block in range(forest.first_block[tree], forest.first_block[tree + 1]):
            narrow, known, _ = open_box(forest, block, leaf, cells, leaf < 0, work.box)
            rounds = 1 + int(work.share[chunk, lane] * _POINTS / LANES) * max(known - 1, 0)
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
