"""How rare each cell is, given the rest of its row. One pass through the model serves all cells of a row."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import HIGH, LOW, Cells, cells_of, read_cells, warp_piece
from app.spn.answering.linked.forest import Forest, coordinates_of
from app.spn.answering.linked.freeing import finish_block
from app.spn.answering.linked.label_cavities import (
    Blankets,
    add_levels,
    add_states,
    blankets_for,
    greatest_lift,
    read_blankets,
)
from app.spn.answering.linked.labels import pass_down, pass_up, read_labels
from app.spn.answering.linked.mixture import Mixture
from app.spn.answering.linked.number_cavities import (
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
from app.spn.answering.linked.predictive import cell_fits_one_by_one
from app.spn.answering.linked.warped_number import bulk_of, level_mass
from app.spn.answering.linked.weighing import Weighing
from app.spn.answering.linked.whitened import bound_blocks, place_of, read_whitened, whiten
from app.spn.answering.rarity import CellFits, valley_window
from app.spn.circuit.evidence import Evidence
from app.spn.circuit.support import Support
from app.spn.circuit.warps import N_WARPS, Warps, is_number
from app.spn.numerics import lane_special
from app.spn.numerics.jit import Flags, Floats, index, inline, kernel
from app.spn.numerics.lanes import Lanes, anywhere, every, larger, load, where
from app.spn.numerics.threads import in_parallel

_DEPTH = 7.0  # a leaf is skipped this many nats below a cell's own probability
_CARE = 0.1  # a tail probability needs no more than two digits
_WIDEST = 3.0  # in z: what an open-ended cell counts for


class _Tails(NamedTuple):
    cavities: Cavities
    blankets: Blankets
    sums: Floats  # rows of a tile by columns by warps
    by_level: Floats
    moments: Floats  # for `bulk_of`


@inline
def _reach(forest: Forest, tree: int, chunk: int, lift: Lanes, work: Weighing) -> Lanes:
    """At most the numbers' log probability, once the cell that is most to blame, or a label, is left out."""
    found = bound_blocks(forest, tree, chunk, work.whitened)
    for block in range(forest.first_block[tree], forest.first_block[tree + 1]):
        far, own = distance_and_lift(forest, block, place_of(forest, tree, chunk, block), work.whitened)
        found, lift = found - far, larger(lift, own)
    return found + lift


@inline
def _weigh_numbers(
    forest: Forest, tree: int, chunk: int, cells: Cells, live: Lanes, work: Weighing, own: _Tails
) -> Lanes:
    found = every(0.0)
    for block in range(forest.first_block[tree], forest.first_block[tree + 1]):
        place = place_of(forest, tree, chunk, block)
        whiten(forest.whitened, place, every(math.inf), work.whitened)
        joint, _, count = finish_block(
            forest, block, place, cells, where(live, _CARE, 0.0), every(-math.inf), True, work.whitened
        )
        leave_each_out(forest.whitened, place, count, work.whitened, own.cavities)
        found += joint
    return where(live, found, -math.inf)


@inline
def _add_tree(
    forest: Forest, tree: int, cells: Cells, log_scale: float, work: Weighing, own: _Tails, sums: Floats
) -> None:
    """`log_scale` makes a leaf's probability its share in the row."""
    open_parents = read_blankets(forest, tree, cells, work.labels, own.blankets)
    first, stop = coordinates_of(forest, tree)
    for chunk in range(forest.first_chunk[tree], forest.first_chunk[tree + 1]):
        labels, product = pass_up(forest, tree, chunk, work.labels, False)
        labels += load(forest.log_weight, chunk) + log_scale
        reach = _reach(forest, tree, chunk, greatest_lift(forest, tree, chunk, work.labels, own.blankets), work)
        live = labels + lane_special.log_at_most(product) + reach > -_DEPTH
        if not anywhere(live):
            continue
        log_share = labels + lane_special.log(product) + _weigh_numbers(forest, tree, chunk, cells, live, work, own)
        share = lane_special.exp(log_share)
        for coordinate in range(index(first), index(stop)):
            column, warp, place = forest.column[coordinate], forest.warp[coordinate], coordinate - first
            if cells.known[index(column)] and anywhere(log_share + lift_of(place, own.cavities) > -_DEPTH):
                add_sums(cells, warp, column, place, log_share, share, own.cavities, sums[index(column), index(warp)])
        if open_parents:
            pass_down(forest, tree, chunk, every(1.0), work.labels)
        add_states(forest, tree, chunk, share, math.exp(-_DEPTH), work.labels, own.blankets)


@inline
def _category_tail(warps: Warps, column: int, cells: Cells, by_level: Floats) -> float:
    own = rarer = whole = 0.0
    for level in range(warps.first_level[column], warps.first_level[column + 1]):
        own = max(own, by_level[level] if cells.likelihood[level] > 0.0 else 0.0)
    for level in range(warps.first_level[column], warps.first_level[column + 1]):
        whole, rarer = whole + by_level[level], rarer + (by_level[level] if by_level[level] <= own * (1 + 1e-9) else 0)
    return rarer / whole


@inline
def _number_tail(
    warps: Warps, support: Support, column: int, cells: Cells, middles: Floats, by_level: Floats, sums: Floats,
    moments: Floats,
) -> tuple[float, float]:  # fmt: skip
    """As `number_rarity`, with the mean's shift. The Gaussians' density is taken as even, in z, around the cell."""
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
    shift, deviation = bulk_of(warps, column, moments, middles, by_level, (low + high) / 2)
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
    forest: Forest,
    warps: Warps,
    support: Support,
    middles: Floats,
    evidence: Evidence,
    log_density: Floats,
    tile: Cells,
    work: Weighing,
    own: _Tails,
    refused: Flags,
    out: Floats,
    shifts: Floats,
) -> None:
    for first in range(0, len(out), len(tile.known)):
        n_rows = min(len(tile.known), len(out) - first)
        own.sums[:n_rows], own.by_level[:n_rows] = 0.0, 0.0
        for row in range(n_rows):
            read_cells(warps, support.discrete, evidence, first + row, tile, row)
        for tree in range(len(forest.is_reserve)):
            for row in range(n_rows):
                cells = cells_of(tile, row)
                log_scale = read_labels(forest, tree, cells, work.labels) - log_density[first + row]
                if math.isnan(read_whitened(forest, tree, cells, work.whitened)) or not math.isfinite(log_scale):
                    refused[first + row] = True
                    continue
                _add_tree(forest, tree, cells, log_scale, work, own, own.sums[row])
                add_levels(forest, tree, cells, own.blankets, own.by_level[row])
        for row in range(n_rows):
            cells, by_level = cells_of(tile, row), own.by_level[row]
            for column in range(out.shape[1]):
                if cells.known[column] and is_number(warps, column):
                    out[first + row, column], shifts[first + row, column] = _number_tail(
                        warps, support, column, cells, middles, by_level, own.sums[row, column], own.moments
                    )
                elif cells.known[column]:
                    out[first + row, column] = _category_tail(warps, column, cells, by_level)


def cell_fits(mixture: Mixture, evidence: Evidence, log_density: Floats) -> CellFits:
    """Of each known cell, given the others. `log_density` is each row's."""
    forest, warps, known = mixture.forest, mixture.warps, evidence.known
    (tails, shifts), refused = CellFits.blank(known.shape), np.zeros(len(known), bool)

    def answer(rows: slice) -> None:
        with mixture.memory(part := evidence.take(rows)) as (tile, work):
            sums, by_level = np.empty((*tile.known.shape, N_WARPS, N_SUMS)), np.empty_like(tile.likelihood)
            own = _Tails(cavities_for(forest), blankets_for(forest), sums, by_level, np.empty((N_WARPS, 3)))
            _tails(
                forest, warps, mixture.support, mixture.level_middles, part, log_density[rows], tile, work, own,
                refused[rows], tails[rows], shifts[rows],
            )  # fmt: skip

    in_parallel(answer, mixture.blocks(evidence.n_rows))
    has_set = (np.append(np.diff(evidence.first), 0)[evidence.region[:, mixture.is_number]] > 1).any(axis=1)
    # A tree that rules a row out may count again without one of its cells, and no Gaussian factor stands for a set.
    again = known & (np.isnan(tails) | (refused | has_set)[:, None])
    if again.any():
        tails[again], shifts[again] = (found[again] for found in cell_fits_one_by_one(mixture, evidence, again))
    return CellFits(tails, shifts)
