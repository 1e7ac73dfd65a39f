"""Each leaf's posterior probability given one row: the pass that all queries begin with."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.censored import whitened_log_probability
from app.spn.engines.multivariate.inference.genz import GenzWorkspace, box_for, box_mass, prepare_box
from app.spn.engines.multivariate.inference.messages import (
    Messages,
    add_marginals,
    labels_for,
    pass_down,
    pass_up,
    read_labels,
    want_labels,
)
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence, cells_of
from app.spn.engines.multivariate.inference.sequential import (
    SequentialWorkspace,
    numbers_for,
    read_numbers,
    sequential_log_probability,
)
from app.spn.engines.multivariate.inference.whitened import WhitenedWorkspace, read_whitened, whitened_for
from app.spn.numerics import lane_special
from app.spn.numerics.jit import Floats, Indices, index, inline, kernel, wide
from app.spn.numerics.lanes import LANES, anywhere, every, lane_rows, larger, largest, load, smaller, store, total
from app.spn.numerics.special import exp, log, log_add

# A leaf is skipped once it is sure to lie this many nats below those before it together.
SHALLOW, MIDDLING, DEEP = 9.5, 18.0, 28.0
_WORTH_WHITENING = 30.0  # steps. With one or two numbers it saves little, and the covariances are more exact.
_HEADROOM = 0.7  # nats by which a leaf must pass the best of its tree to take its place
TILE_ROWS = 32  # that go through one tree after another, which stays in the cache meanwhile
ERROR_TOLERANCE = 2e-3  # of a row's probability
_WORTH_REFINING = 3e-6  # a leaf's share times its error estimate
_POINTS, _POINTS_IF_DEEP = 2048, 16_384  # for all leaves together; each gets at least a lane's worth
_LEAST_TRUSTED = 1e-12  # further out a lattice misses the mass, and moment matching does better


class Workspace(NamedTuple):
    """Working memory. The last four arrays are (chunks, 16), and hold only if a single row was scored."""

    labels: Messages
    numbers: SequentialWorkspace
    whitened: WhitenedWorkspace
    box: GenzWorkspace
    weights: Floats
    depth: Floats  # by row of a tile
    whole: Floats  # its log probability
    mean_error: Floats  # and the error estimate of that
    slot: Indices  # of each column in `found`, or -1
    found: Floats  # slots by (mean, variance) by leaves: each wanted column in each Gaussian, given the row
    log_joint: Floats  # of the leaf and the row
    log_labels: Floats  # all of that but for the Gaussians
    error: Floats  # its likely relative error, up to one
    share: Floats  # of the leaf given the row, once `responsibilities` has run


def workspace_for(packed: PackedEnsemble) -> Workspace:
    chunks, slot = len(packed.tree), np.full(packed.variable.shape[1], -1, np.intp)
    (depth, whole, mean_error), found = np.empty((3, TILE_ROWS)), np.empty((0, 2, chunks * LANES))
    parts = labels_for(packed), numbers_for(packed), whitened_for(packed), box_for(packed)
    return Workspace(*parts, lane_rows(2), depth, whole, mean_error, slot, found, *map(lane_rows, [chunks] * 4))


@inline
def _tree_log_joints(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, best: float, depth: float, work: Workspace
) -> tuple[float, float]:
    """The row's log probability under one tree and its error estimate, skipping leaves far below `best`."""
    first, stop = packed.first_chunk[tree], packed.first_chunk[tree + 1]
    log_scale, saved = read_labels(packed, tree, cells, work.labels), read_whitened(packed, tree, cells, work.whitened)
    if log_scale == -math.inf or math.isnan(saved):
        work.log_joint[first:stop] = -math.inf
        return -math.inf, 0.0
    if saved < _WORTH_WHITENING:
        read_numbers(packed, tree, cells, work.slot, work.numbers)
    top, found, mean_error = -1e300, every(0.0), every(0.0)
    for chunk in range(first, stop):
        labels, product = pass_up(packed, tree, chunk, work.labels, False)
        labels += load(packed.log_weight, chunk) + log_scale
        floor = max(best, top) - depth - labels - lane_special.log_at_most(product)
        if saved < _WORTH_WHITENING:
            numbers, error = sequential_log_probability(
                packed, tree, chunk, cells, work.numbers, floor, work.slot, work.found
            )
        else:
            numbers, error = whitened_log_probability(
                packed, tree, chunk, cells, work.whitened, floor, work.slot, work.found
            )
        if not anywhere(numbers > floor):
            store(work.log_joint, chunk, every(-math.inf))
            continue
        if work.labels.counts[0] + work.labels.counts[1]:
            labels += lane_special.log(product)
        joint, error = larger(labels + numbers, -math.inf), smaller(error, 1.0)
        store(work.log_labels, chunk, labels)
        store(work.log_joint, chunk, joint)
        store(work.error, chunk, error)
        if anywhere(joint > top + _HEADROOM):
            scale, top = exp(top - largest(joint)), largest(joint)
            found, mean_error = found * scale, mean_error * scale
        share = lane_special.exp(joint - top)
        found, mean_error = found + share, mean_error + error * share
    return top + log(total(found)), total(mean_error) / max(total(found), 1e-300)


@kernel
def log_joints(packed: PackedEnsemble, tile: RowEvidence, each_tree: bool, work: Workspace, by_tree: Floats) -> None:
    """The log of each tree's weight times its probability of each row of the tile, into `by_tree` (rows, trees).

    A leaf is skipped once a bound puts it `work.depth` (rows,) nats below the leaves before it: those of its own tree
    if `each_tree`, as for a fallback component at depth `DEEP`, and otherwise those of all trees.
    """
    work.whole[: len(by_tree)], work.mean_error[: len(by_tree)] = -math.inf, 0.0
    for tree in range(len(packed.is_fallback)):
        for row in range(len(by_tree)):
            before, depth = work.whole[row], work.depth[row]
            best = -math.inf if each_tree or (packed.is_fallback[tree] and depth >= DEEP) else before
            own, mean_error = _tree_log_joints(packed, index(tree), cells_of(tile, row), best, depth, work)
            by_tree[row, tree], work.whole[row] = own, log_add(before, own)
            if own > -math.inf:
                work.mean_error[row] += exp(own - work.whole[row]) * (mean_error - work.mean_error[row])


@kernel
def log_total(log_joint: Floats, first: int, stop: int) -> float:
    """Log-sum-exp of the leaves in chunks [first, stop) of `log_joint` (chunks, 16)."""
    top, found = every(-1e300), every(0.0)
    for chunk in range(first, stop):
        top = larger(top, load(log_joint, chunk))
    highest = largest(top)
    for chunk in range(first, stop):
        if anywhere(load(log_joint, chunk) > highest - 50.0):
            found += lane_special.exp(load(log_joint, chunk) - highest)
    return highest + log(total(found))


@kernel
def responsibilities(work: Workspace) -> tuple[float, float]:
    """Normalises the leaves into `work.share` (chunks, 16); returns the row's log probability and its error."""
    whole, error = log_total(work.log_joint, wide(0), len(work.log_joint)), every(0.0)
    for chunk in range(len(work.share)):
        share = lane_special.exp(load(work.log_joint, chunk) - max(whole, -1e300))
        store(work.share, chunk, share)
        error += share * load(work.error, chunk)
    return whole, total(error)


@kernel
def refine(packed: PackedEnsemble, cells: RowEvidence, work: Workspace) -> bool:
    """Recomputes by Genz's lattice rule the leaves whose error estimates matter, and returns whether there were any."""
    if responsibilities(work)[1] <= ERROR_TOLERANCE:
        return False
    points = _POINTS_IF_DEEP if work.depth[0] >= DEEP else _POINTS
    for leaf in range(work.share.size):
        chunk, lane = leaf // LANES, leaf % LANES
        if (
            work.share[chunk, lane] * work.error[chunk, lane] < _WORTH_REFINING
            or work.error[chunk, lane] < ERROR_TOLERANCE
        ):
            continue
        tree, found = packed.tree[chunk], work.log_labels[chunk, lane]
        for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
            narrow, known, _ = prepare_box(packed, block, leaf, cells, leaf < 0, work.box)
            rounds = 1 + int(work.share[chunk, lane] * points / LANES) * max(known - 1, 0)
            mass = box_mass(packed, cells, known, leaf, rounds, work.box, work.weights) if known else 1.0
            found += narrow + (log(mass) if mass > _LEAST_TRUSTED else math.nan)
        if not math.isnan(found):
            work.log_joint[chunk, lane] = found
    return True


@kernel
def level_probabilities(
    packed: PackedEnsemble, cells: RowEvidence, columns: Indices, least: float, work: Workspace, by_level: Floats
) -> None:
    """The posterior of each level of `columns`, by belief propagation, into `by_level` (levels of all columns,).

    Only trees that have a column as a Chow-Liu variable add to it, and only chunks with more than the `least` share.
    """
    by_level[:] = 0.0
    for tree in range(len(packed.is_fallback)):
        if (
            not want_labels(packed, tree, columns, work.labels)
            or read_labels(packed, tree, cells, work.labels) == -math.inf
        ):
            continue
        for chunk in range(packed.first_chunk[tree], packed.first_chunk[tree + 1]):
            if anywhere(load(work.share, chunk) > least):
                pass_up(packed, tree, chunk, work.labels, True)
                pass_down(packed, tree, chunk, load(work.share, chunk), work.labels)
                add_marginals(packed, tree, columns, work.labels, by_level)
