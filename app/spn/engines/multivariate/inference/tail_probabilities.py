"""How rare each cell is, given the rest of its row. One pass through the model serves all cells of a row."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.multivariate.inference.censored import finish_block
from app.spn.engines.multivariate.inference.effect_cavities import (
    Curvature,
    curvature_for,
    find_curvature,
    weigh_states,
)
from app.spn.engines.multivariate.inference.effects import choose_summed, find_influences, n_codes, read_component
from app.spn.engines.multivariate.inference.label_cavities import (
    MarkovBlankets,
    add_levels,
    add_states,
    blankets_for,
    find_outsides,
    greatest_lift,
    read_blankets,
)
from app.spn.engines.multivariate.inference.matching import (
    match_gaussians,
    plan_messages,
    send_messages,
    whiten_matched,
)
from app.spn.engines.multivariate.inference.messages import pass_down, pass_up, read_labels
from app.spn.engines.multivariate.inference.mixture import Mixture
from app.spn.engines.multivariate.inference.number_cavities import (
    ABOVE,
    BELOW,
    FIRST,
    N_SUMS,
    OWN,
    SECOND,
    WEIGHT,
    Cavities,
    add_sums,
    cavities_for,
    distance_and_lift,
    leave_each_out,
    lift_of,
)
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, coordinates_of
from app.spn.engines.multivariate.inference.predictive import cell_tails_one_by_one
from app.spn.engines.multivariate.inference.responsibilities import Workspace
from app.spn.engines.multivariate.inference.row_evidence import HIGH, LOW, RowEvidence, cells_of, read_cells, warp_piece
from app.spn.engines.multivariate.inference.warped_number import level_mass, rough_moments
from app.spn.engines.multivariate.inference.whitened import bound_blocks, place_of, read_whitened, whiten
from app.spn.engines.multivariate.warps import N_WARPS, Warps, is_number
from app.spn.engines.tail_probability import CellTails, valley_window
from app.spn.numerics import lane_special
from app.spn.numerics.jit import Flags, Floats, index, inline, kernel, wide
from app.spn.numerics.lanes import Lanes, anywhere, every, larger, load, store, where
from app.spn.numerics.references import by_reference
from app.spn.numerics.threads import in_parallel

_DEPTH = 7.0  # a leaf is skipped this many nats below a cell's own probability
_SHIFT_GAIN = 15.0  # nats that a leaf may gain as a label's other state shifts the row toward it
_ACCURACY = 0.1  # a tail probability needs no more than two digits
_FEW_NUMBERS = 2
_MOST_CODES = 36  # combinations of unknown labels that are summed over
_WIDEST = 3.0  # in z: what an open-ended cell counts for


@by_reference
class _TailWorkspace(NamedTuple):
    cavities: Cavities
    blankets: MarkovBlankets
    curvature: Curvature
    sums: Floats  # rows of a tile by columns by warps
    by_level: Floats
    moments: Floats  # for `rough_moments`


@inline
def _reach(packed: PackedEnsemble, tree: int, chunk: int, lift: Lanes, work: Workspace) -> Lanes:
    """At most the numbers' log probability, once the cell that is most to blame, or a label, is left out."""
    found = bound_blocks(packed, tree, chunk, work.whitened)
    for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
        far, own = distance_and_lift(packed, block, place_of(packed, tree, chunk, block), work.whitened)
        found, lift = found - far, larger(lift, own)
    return found + lift


@inline
def _gaussian_cavities(
    packed: PackedEnsemble, tree: int, chunk: int, cells: RowEvidence, live: Lanes, work: Workspace, own: _TailWorkspace
) -> Lanes:
    found = every(0.0)
    for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
        place = place_of(packed, tree, chunk, block)
        whiten(packed.whitened, place, every(math.inf), work.whitened)
        joint, _, count = finish_block(
            packed, block, place, cells, where(live, _ACCURACY, 0.0), every(-math.inf), True, work.whitened
        )
        leave_each_out(packed.whitened, place, count, work.whitened, own.cavities)
        if len(packed.shift):
            find_curvature(packed.whitened, place, count, own.cavities.left, work.whitened, own.curvature)
        found += joint
    return where(live, found, -math.inf)


@kernel
def _add_tree(
    packed: PackedEnsemble,
    tree: int,
    gaussians: PackedEnsemble,
    cells: RowEvidence,
    log_scale: float,
    work: Workspace,
    own: _TailWorkspace,
    sums: Floats,
) -> bool:
    """Adds a tree's leaves to the numbers' `sums` (columns, warps, sums) and the labels' states; False if it cannot.

    `log_scale` makes a leaf's probability its share in the row. `gaussians` is `packed`, or the matched ensemble.
    """
    is_matched, gain = work.components.is_matched[tree], _SHIFT_GAIN if len(packed.shift) else 0.0
    least = math.exp(-_DEPTH - gain)
    own_tree = 0 if is_matched else tree
    if math.isnan(read_whitened(gaussians, own_tree, cells, work.whitened)):
        return False
    open_parents = read_blankets(packed, tree, cells, work.labels, own.blankets)
    first, stop = coordinates_of(gaussians, own_tree)
    for chunk in range(packed.first_chunk[tree], packed.first_chunk[tree + 1]):
        labels, product = pass_up(packed, tree, chunk, work.labels, False)
        labels += load(packed.log_weight, chunk) + log_scale
        own_chunk = 0 if is_matched else chunk
        lift = greatest_lift(packed, tree, chunk, work.labels, own.blankets) + gain
        if is_matched:
            send_messages(packed, tree, chunk, work.labels, work.matching)
            match_gaussians(packed, tree, chunk, wide(-1), wide(0), work.matching)
            whiten_matched(work.matching)
        live = labels + lane_special.log_at_most(product) + _reach(gaussians, own_tree, own_chunk, lift, work) > -_DEPTH
        if not anywhere(live):
            continue
        log_share = labels + lane_special.log(product)
        log_share += _gaussian_cavities(gaussians, own_tree, own_chunk, cells, live, work, own)
        share = lane_special.exp(log_share)
        for coordinate in range(index(first), index(stop)):
            column, warp, place = gaussians.column[coordinate], gaussians.warp[coordinate], coordinate - first
            if cells.known[index(column)] and anywhere(log_share + lift_of(place, own.cavities) > -_DEPTH):
                add_sums(cells, warp, column, place, log_share, share, own.cavities, sums[index(column), index(warp)])
        if open_parents:
            pass_down(packed, tree, chunk, every(1.0), work.labels)
        find_outsides(packed, tree, chunk, share, least, work.labels, own.blankets)
        if len(packed.shift):
            store(work.weights, 0, share / least)
            weigh_states(packed, tree, gaussians, own_tree, work.weights[0], work.labels, own.blankets, own.curvature)
        add_states(packed, tree, share, work.labels, own.blankets)
    return True


@kernel
def _add_row(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, log_density: float, work: Workspace, own: _TailWorkspace,
    sums: Floats, by_level: Floats,
) -> bool:  # fmt: skip
    """`_add_tree` at each state of the unknown labels that matter most, with the other ones' effects matched."""
    if not math.isfinite(read_labels(packed, tree, cells, work.labels) - log_density):
        return False
    components, start = work.components, 0
    components.n_summed[tree], components.is_matched[tree] = 0, False
    n_asked = find_influences(packed, tree, cells, work.slot, work.labels, components.influence)
    if n_asked:
        choose_summed(packed, tree, n_asked, wide(-1), work.labels, components)
    while n_codes(packed, tree, components.summed[tree, start : components.n_summed[tree]]) > _MOST_CODES:
        start, components.is_matched[tree] = start + 1, True
    # Few numbers do not pin the labels down, so their matched Gaussian would be too far from the true mixture.
    if components.is_matched[tree] and n_asked <= _FEW_NUMBERS:
        return False
    summed = components.summed[tree, start : components.n_summed[tree]]
    gaussians = work.matching.ensemble if components.is_matched[tree] else packed
    for code in range(n_codes(packed, tree, summed)):
        log_scale = read_component(packed, tree, summed, code, cells, work.labels) - log_density
        if log_scale == -math.inf:
            continue
        if components.is_matched[tree]:
            plan_messages(packed, tree, wide(-1), cells, work.slot, work.labels, work.matching)
        if not _add_tree(packed, tree, gaussians, cells, log_scale, work, own, sums):
            return False
        add_levels(packed, tree, cells, own.blankets, by_level)
    return True


@inline
def _category_tail(warps: Warps, column: int, cells: RowEvidence, by_level: Floats) -> float:
    own = rarer = whole = 0.0
    for level in range(warps.first_level[column], warps.first_level[column + 1]):
        own = max(own, by_level[level] if cells.likelihood[level] > 0.0 else 0.0)
    for level in range(warps.first_level[column], warps.first_level[column + 1]):
        whole, rarer = whole + by_level[level], rarer + (by_level[level] if by_level[level] <= own * (1 + 1e-9) else 0)
    return rarer / whole


@inline
def _number_tail(
    warps: Warps, support: Support, column: int, cells: RowEvidence, middles: Floats, by_level: Floats, sums: Floats,
    moments: Floats,
) -> tuple[float, float]:  # fmt: skip
    """As `number_tail`, with the mean's shift. The Gaussians' density is taken as even, in z, around the cell."""
    low, high = cells.pieces[cells.first[column], LOW], cells.pieces[cells.first[column], HIGH]
    if low == high:
        low, high = np.nextafter(low, -math.inf), np.nextafter(high, math.inf)
    whole = level_mass(warps, column, by_level, -math.inf, math.inf)
    below, above = (
        level_mass(warps, column, by_level, -math.inf, high),
        level_mass(warps, column, by_level, low, math.inf),
    )
    for warp in range(N_WARPS):
        whole, below, above = whole + sums[warp, WEIGHT], below + sums[warp, BELOW], above + sums[warp, ABOVE]
        moments[warp, 0], moments[warp, 1], moments[warp, 2] = sums[warp, WEIGHT], sums[warp, FIRST], sums[warp, SECOND]
    tails = 2 * min(below, above) / whole
    shift, deviation = rough_moments(warps, column, moments, middles, by_level, (low + high) / 2)
    if not tails > 0 or not math.isfinite(high - low):
        return tails, shift
    start, stop, scale = valley_window(
        low, high, shift, deviation, support.lower[column], support.upper[column], support.discrete[column]
    )
    near = level_mass(warps, column, by_level, start, stop)
    for warp in range(N_WARPS):
        first, last, log_factor = warp_piece(warps, N_WARPS * column + warp, start, stop)
        width = min(last - first, _WIDEST) if first < last else math.exp(log_factor)
        if sums[warp, OWN] > 0.0:
            own = math.exp(cells.log_width[warp, column])
            near += sums[warp, OWN] * (max(width / own, 1.0) if cells.width[warp, column] > 0.0 else width / own)
    return (min(tails, near * scale / whole) if start < stop else tails), shift


@kernel
def _tails(
    packed: PackedEnsemble,
    warps: Warps,
    support: Support,
    middles: Floats,
    evidence: Evidence,
    log_density: Floats,
    tile: RowEvidence,
    work: Workspace,
    own: _TailWorkspace,
    refused: Flags,
    out: Floats,
    shifts: Floats,
) -> None:
    """Each known cell's tail probability given the rest of its row, from the cavities of all leaves.

    `out` and `shifts`, the conditional mean less the cell, are (rows, columns). `refused` (rows,) marks rows that some
    tree rules out, and `log_density` is (rows,).
    """
    for first in range(0, len(out), len(tile.known)):
        n_rows = min(len(tile.known), len(out) - first)
        own.sums[:n_rows], own.by_level[:n_rows] = 0.0, 0.0
        for row in range(n_rows):
            read_cells(warps, support.discrete, evidence, first + row, tile, row)
        for tree in range(len(packed.is_fallback)):
            for row in range(n_rows):
                cells = cells_of(tile, row)
                if not _add_row(
                    packed, tree, cells, log_density[first + row], work, own, own.sums[row], own.by_level[row]
                ):
                    refused[first + row] = True
        for row in range(n_rows):
            cells, by_level = cells_of(tile, row), own.by_level[row]
            for column in range(out.shape[1]):
                if cells.known[column] and is_number(warps, column):
                    out[first + row, column], shifts[first + row, column] = _number_tail(
                        warps, support, column, cells, middles, by_level, own.sums[row, column], own.moments
                    )
                elif cells.known[column]:
                    out[first + row, column] = _category_tail(warps, column, cells, by_level)


def cell_tails(mixture: Mixture, evidence: Evidence, log_density: Floats) -> CellTails:
    """Of each known cell, given the others. `log_density` is each row's."""
    packed, warps, known = mixture.packed, mixture.warps, evidence.known
    (tails, shifts), refused = CellTails.blank(known.shape), np.zeros(len(known), bool)

    def answer(rows: slice) -> None:
        with mixture.memory(part := evidence.take(rows)) as (tile, work):
            sums, by_level = np.empty((*tile.known.shape, N_WARPS, N_SUMS)), np.empty_like(tile.likelihood)
            own = _TailWorkspace(
                cavities_for(packed),
                blankets_for(packed),
                curvature_for(packed),
                sums,
                by_level,
                np.empty((N_WARPS, 3)),
            )
            _tails(
                packed, warps, mixture.support, mixture.level_middles, part, log_density[rows], tile, work, own,
                refused[rows], tails[rows], shifts[rows],
            )  # fmt: skip

    in_parallel(answer, mixture.blocks(evidence.n_rows, known))
    has_set = (np.append(np.diff(evidence.first), 0)[evidence.region[:, mixture.is_number]] > 1).any(axis=1)
    # A tree that rules a row out may count again without one of its cells, and no Gaussian factor stands for a set.
    again = known & (np.isnan(tails) | (refused | has_set)[:, None])
    if again.any():
        tails[again], shifts[again] = (found[again] for found in cell_tails_one_by_one(mixture, evidence, again))
    return CellTails(tails, shifts)
