"""Each leaf's posterior probability given one row: the pass that all queries begin with."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.censored import whitened_log_probability
from app.spn.engines.multivariate.inference.effects import (
    Components,
    choose_summed,
    components_for,
    find_influences,
    n_codes,
    read_component,
    shift_cells,
)
from app.spn.engines.multivariate.inference.genz import GenzWorkspace, box_for
from app.spn.engines.multivariate.inference.matching import (
    Matching,
    match_gaussians,
    matching_for,
    plan_messages,
    send_messages,
)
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
from app.spn.engines.multivariate.inference.whitened import WhitenedWorkspace, bound_blocks, read_whitened, whitened_for
from app.spn.numerics import lane_special
from app.spn.numerics.jit import Floats, Indices, inline, kernel, wide
from app.spn.numerics.lanes import (
    LANES,
    Lanes,
    anywhere,
    every,
    lane_rows,
    larger,
    largest,
    load,
    smaller,
    store,
    total,
)
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import exp, log, log_add

# A leaf is skipped once it is sure to lie this many nats below those before it together.
SHALLOW, MIDDLING, DEEP = 9.5, 18.0, 28.0
_WORTH_WHITENING = 30.0  # steps. With one or two numbers it saves little, and the covariances are more exact.
_HEADROOM = 0.7  # nats by which a leaf must pass the best of its tree to take its place
TILE_ROWS = 32  # that go through one tree after another, which stays in the cache meanwhile


@by_reference
class Workspace(NamedTuple):
    """Working memory. `log_joint` and the three after it are (components, 16), and hold if a single row was scored."""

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
    components: Components
    matching: Matching
    focus: Indices  # one column whose levels' probabilities are wanted, or -1


def workspace_for(packed: PackedEnsemble) -> Workspace:
    slot, components = np.full(packed.variable.shape[1], -1, np.intp), components_for(packed)
    (depth, whole, mean_error), found = np.empty((3, TILE_ROWS)), np.empty((0, 2, LANES))
    log_joint, log_labels, error, share = (lane_rows(len(components.chunk)) for _ in range(4))
    by_component, matching = (log_joint, log_labels, error, share), matching_for(packed)
    parts = labels_for(packed), numbers_for(packed), whitened_for(packed), box_for(packed)
    focus = np.full(1, -1, np.intp)
    return Workspace(
        *parts, lane_rows(2), depth, whole, mean_error, slot, found, *by_component, components, matching, focus
    )


@inline
def _keep(tree: int, chunk: int, code: int, parts: tuple[Lanes, Lanes, Lanes], top: float, work: Workspace) -> float:
    """Appends a component with its labels' and numbers' log probabilities and error; returns the tree's new top."""
    (labels, numbers, error), component = parts, work.components.first[tree + 1]
    work.components.chunk[component], work.components.code[component] = chunk, code
    work.components.first[tree + 1], joint = component + 1, larger(labels + numbers, -math.inf)
    store(work.log_labels, component, labels)
    store(work.log_joint, component, joint)
    store(work.error, component, smaller(error, 1.0))
    return largest(joint) if anywhere(joint > top + _HEADROOM) else top


@inline
def _add_components(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, log_scale: float, best: float, depth: float, work: Workspace
) -> None:
    """Scores a tree's chunks at each combination of the summed labels, skipping leaves far below `best`."""
    top, summed = -1e300, work.components.summed[tree, : work.components.n_summed[tree]]
    for code in range(n_codes(packed, tree, summed)):
        log_scale = read_component(packed, tree, summed, code, cells, work.labels) if len(summed) else log_scale
        saved = read_whitened(packed, tree, cells, work.whitened)
        if log_scale == -math.inf or math.isnan(saved):
            continue
        if saved < _WORTH_WHITENING:
            read_numbers(packed, tree, cells, work.slot, work.numbers)
        for chunk in range(packed.first_chunk[tree], packed.first_chunk[tree + 1]):
            labels, product = pass_up(packed, tree, chunk, work.labels, False)
            labels += load(packed.log_weight, chunk) + log_scale
            floor, place = (
                max(best, top) - depth - labels - lane_special.log_at_most(product),
                work.components.first[tree + 1],
            )
            if saved < _WORTH_WHITENING:
                numbers, error = sequential_log_probability(
                    packed, tree, chunk, cells, work.numbers, floor, work.slot, work.found, place
                )
            else:
                numbers, error = whitened_log_probability(
                    packed, tree, chunk, cells, work.whitened, floor, work.slot, work.found, place
                )
            if anywhere(numbers > floor):
                if work.labels.counts[0] + work.labels.counts[1]:
                    labels += lane_special.log(product)
                top = _keep(tree, chunk, code, (labels, numbers, error), top, work)


@kernel
def _add_matched_components(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, best: float, depth: float, work: Workspace
) -> None:
    """As `_add_components`, with the other unknown labels' effects matched. The last summed label is the pivot."""
    top, summed, matched = (
        -1e300,
        work.components.summed[tree, : work.components.n_summed[tree]],
        work.matching.ensemble,
    )
    outer, pivot = summed[: max(len(summed) - 1, 0)], summed[-1] if len(summed) else -1
    stride, own = n_codes(packed, tree, outer), packed.first_variable[tree] + pivot
    for code in range(stride):
        log_scale = read_component(packed, tree, outer, code, cells, work.labels)
        if log_scale == -math.inf or math.isnan(read_whitened(packed, tree, cells, work.whitened)):
            continue
        plan_messages(packed, tree, pivot, cells, work.slot, work.labels, work.matching)
        read_numbers(matched, wide(0), cells, work.slot, work.numbers)
        for chunk in range(packed.first_chunk[tree], packed.first_chunk[tree + 1]):
            labels, product = pass_up(packed, tree, chunk, work.labels, True)
            labels += load(packed.log_weight, chunk) + log_scale + lane_special.log(product)
            most = labels + bound_blocks(packed, tree, chunk, work.whitened)
            if not anywhere(most > max(best, top) - depth):
                continue
            send_messages(packed, tree, chunk, work.labels, work.matching)
            for state in range(packed.size[own] if pivot >= 0 else 1):
                chance = load(work.labels.chance, packed.first_state[own] + state) if pivot >= 0 else every(1.0)
                if not anywhere(most + lane_special.log_at_most(chance) > max(best, top) - depth):
                    continue
                match_gaussians(packed, tree, chunk, pivot, state, work.matching)
                with_state = labels + lane_special.log(chance)
                floor, place = max(best, top) - depth - with_state, work.components.first[tree + 1]
                numbers, error = sequential_log_probability(
                    matched, wide(0), wide(0), cells, work.numbers, floor, work.slot, work.found, place
                )
                if anywhere(numbers > floor):
                    top = _keep(tree, chunk, code + stride * state, (with_state, numbers, error), top, work)


@inline
def _total_and_error(work: Workspace, first: int, stop: int) -> tuple[float, float]:
    """The log probability of these components and its error estimate."""
    top, found, error = every(-1e300), every(0.0), every(0.0)
    for component in range(first, stop):
        top = larger(top, load(work.log_joint, component))
    highest = largest(top)
    for component in range(first, stop):
        share = lane_special.exp(load(work.log_joint, component) - highest)
        found, error = found + share, error + share * load(work.error, component)
    return highest + log(total(found)), total(error) / max(total(found), 1e-300)


@kernel
def log_joints(packed: PackedEnsemble, tile: RowEvidence, each_tree: bool, work: Workspace, by_tree: Floats) -> None:
    """The log of each tree's weight times its probability of each row of the tile, into `by_tree` (rows, trees).

    A leaf is skipped once a bound puts it `work.depth` (rows,) nats below the leaves before it: those of its own tree
    if `each_tree`, as for a fallback component at depth `DEEP`, and otherwise those of all trees.
    """
    work.whole[: len(by_tree)], work.mean_error[: len(by_tree)], components = -math.inf, 0.0, work.components
    components.first[0] = 0
    for tree in range(len(packed.is_fallback)):
        for row in range(len(by_tree)):
            before, depth, cells = work.whole[row], work.depth[row], cells_of(tile, row)
            best = -math.inf if each_tree or (packed.is_fallback[tree] and depth >= DEEP) else before
            components.first[tree + 1] = components.first[tree] = components.first[tree] * (len(by_tree) == 1)
            components.n_summed[tree], components.is_matched[tree] = 0, False
            log_scale = read_labels(packed, tree, cells, work.labels)
            shift_cells(packed, tree, work.labels.state, cells)
            if len(packed.shift):
                n_asked = find_influences(packed, tree, cells, work.slot, work.labels, components.influence)
                if n_asked:
                    choose_summed(packed, tree, n_asked, work.focus[0], work.labels, components)
            if components.is_matched[tree]:
                _add_matched_components(packed, tree, cells, best, depth, work)
            else:
                _add_components(packed, tree, cells, log_scale, best, depth, work)
            own, mean_error = _total_and_error(work, components.first[tree], components.first[tree + 1])
            by_tree[row, tree], work.whole[row] = own, log_add(before, own)
            if own > -math.inf:
                work.mean_error[row] += exp(own - work.whole[row]) * (mean_error - work.mean_error[row])


@kernel
def log_total(log_joint: Floats, first: int, stop: int) -> float:
    """Log-sum-exp of the leaves in components [first, stop) of `log_joint` (components, 16)."""
    top, found = every(-1e300), every(0.0)
    for component in range(first, stop):
        top = larger(top, load(log_joint, component))
    highest = largest(top)
    for component in range(first, stop):
        if anywhere(load(log_joint, component) > highest - 50.0):
            found += lane_special.exp(load(log_joint, component) - highest)
    return highest + log(total(found))


@kernel
def equalise_draws(packed: PackedEnsemble, by_tree: Floats) -> None:
    """Replaces each tree's log joint (trees,) by what to add to it, for all draws that allow the row to weigh the same.

    A draw is one tree with an equal part of the fallback components.
    """
    fallback, n_draws, of_fallback = -math.inf, 0.0, -math.inf
    for tree in range(len(by_tree)):
        fallback = log_add(fallback, by_tree[tree]) if packed.is_fallback[tree] else fallback
        n_draws += not packed.is_fallback[tree]
    for tree in range(len(by_tree)):  # the fallback components come last
        draw = log_add(by_tree[tree], fallback - log(n_draws))
        if not packed.is_fallback[tree] and draw > -math.inf:
            of_fallback = log_add(of_fallback, -draw - log(n_draws))
        by_tree[tree] = of_fallback if packed.is_fallback[tree] else -draw


@kernel
def average_draws(packed: PackedEnsemble, by_tree: Floats, work: Workspace) -> None:
    """Rescales the components by `equalise_draws`, which overwrites `by_tree`."""
    equalise_draws(packed, by_tree)
    for tree in range(len(by_tree)):
        for component in range(work.components.first[tree], work.components.first[tree + 1]):
            store(work.log_joint, component, load(work.log_joint, component) + by_tree[tree])
            store(work.log_labels, component, load(work.log_labels, component) + by_tree[tree])


@kernel
def responsibilities(work: Workspace) -> tuple[float, float]:
    """Normalises the leaves into `work.share` (components, 16); returns the row's log probability and its error."""
    count = work.components.first[-1]
    whole, error = log_total(work.log_joint, wide(0), count), every(0.0)
    for component in range(count):
        share = lane_special.exp(load(work.log_joint, component) - max(whole, -1e300))
        store(work.share, component, share)
        error += share * load(work.error, component)
    return whole, total(error)


@kernel
def level_probabilities(
    packed: PackedEnsemble, cells: RowEvidence, columns: Indices, least: float, work: Workspace, by_level: Floats
) -> None:
    """The posterior of each level of `columns`, by belief propagation, into `by_level` (levels of all columns,).

    Only trees that have a column as a Chow-Liu variable add to it, and only components past the `least` share.
    """
    by_level[:], components = 0.0, work.components
    for tree in range(len(packed.is_fallback)):
        if not want_labels(packed, tree, columns, work.labels):
            continue
        summed, read = components.summed[tree, : components.n_summed[tree]], -1
        is_summed = len(columns) == 1 and len(summed) > 0 and summed[-1] == packed.variable[tree, columns[0]]
        for component in range(components.first[tree], components.first[tree + 1]):
            share, chunk, code = load(work.share, component), components.chunk[component], components.code[component]
            if is_summed:
                state = code // n_codes(packed, tree, summed[:-1])
                by_level[packed.level[packed.first_level[tree, columns[0]] + state]] += total(share)
            elif anywhere(share > least):
                if code != read:
                    read_component(packed, tree, summed, code, cells, work.labels)
                    read = code
                pass_up(packed, tree, chunk, work.labels, True)
                pass_down(packed, tree, chunk, share, work.labels)
                add_marginals(packed, tree, columns, work.labels, by_level)
