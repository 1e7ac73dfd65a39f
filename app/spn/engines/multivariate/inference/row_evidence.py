"""One row's evidence as the leaves see it: intervals under each warp, and a likelihood for each level."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.spn.encoding.evidence import Evidence, log_weight_of
from app.spn.engines.multivariate.warps import (
    N_WARPS,
    SCORES,
    Warps,
    is_number,
    last_at_most,
    level_ends,
    warp_edge,
    warp_with_slope,
)
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel
from app.spn.numerics.references import row_of, tile_by_reference
from app.spn.numerics.special import exp, log, normal_mass

LOW, HIGH, LOG_FACTOR = range(3)
_AS_A_POINT = 1e-7  # in z, a thousandth of the least standard deviation


@tile_by_reference
class RowEvidence(NamedTuple):
    """Column d's pieces are first[d]:first[d + 1]. One of no width stands for the density there, times its factor.

    A tile is the cells of several rows, with one more axis in front.
    """

    known: Flags  # by column
    is_region: Flags
    is_range: Flags  # or a set: a region of several recorded values
    first: Indices
    pieces: Floats  # in codes
    warped: Floats  # warps by pieces, less `shift`. One that a warp rules out has a factor of zero.
    width: Floats  # warps by columns: from the lowest end to the highest; NaN if the warp allows none
    log_width: Floats  # no leaf gives the cell more than this times its peak density
    log_most: Floats  # nor more than this
    likelihood: Floats  # by level
    level: Indices  # by column: its one level with any likelihood, counted within the column, or -1
    unshifted: Floats  # as `warped`
    shift: Floats  # by column: the effects of the known labels in the tree at hand


def tile_for(warps: Warps, n_rows: int, evidence: Evidence | None = None) -> RowEvidence:
    """With room for any rows of the evidence, or else for one piece a cell."""
    pieces = columns = len(warps.first_level) - 1
    if evidence is not None and len(evidence.pieces):
        pieces += int(np.append(np.diff(evidence.first), 0)[evidence.region].sum(axis=1).max(initial=0))
    known, is_region, is_range = np.zeros((3, n_rows, columns), bool)
    width, log_width, log_most = np.empty((3, n_rows, N_WARPS, columns))
    first, likelihood = np.zeros((n_rows, columns + 1), np.intp), np.empty((n_rows, len(warps.level_start)))
    plain, (warped, unshifted) = np.empty((n_rows, pieces, 3)), np.empty((2, n_rows, N_WARPS, pieces, 3))
    level, shift = np.empty((n_rows, columns), np.intp), np.zeros((n_rows, columns))
    return RowEvidence(
        known,
        is_region,
        is_range,
        first,
        plain,
        warped,
        width,
        log_width,
        log_most,
        likelihood,
        level,
        unshifted,
        shift,
    )


cells_of: Callable[[RowEvidence, int], RowEvidence] = row_of  # of a tile, within a kernel


def first_of(tile: RowEvidence) -> RowEvidence:
    """`cells_of` its first row, outside a kernel."""
    return RowEvidence(*(part[0] for part in tile))


@kernel
def warp_piece(warps: Warps, table: int, low: float, high: float) -> tuple[float, float, float]:
    """An interval of codes in warped units, as (low, high, log factor); `table` is N_WARPS * column + warp.

    A point, or an interval too narrow to resolve, has low == high and the log Jacobian in its factor.
    """
    first, last = warps.x[warps.first_knot[table]], warps.x[warps.first_knot[table + 1] - 1]
    start, stop = max(low, first), min(high, last)
    if start > stop or (start == stop and low < high):
        return 0.0, 0.0, -math.inf
    if low < high:
        ends = warp_edge(warps, table, start), warp_edge(warps, table, stop)
        if ends[1] - ends[0] > _AS_A_POINT:
            return ends[0], ends[1], 0.0
    z, slope = warp_with_slope(warps, table, 0.5 * (start + stop))
    return z, z, log(slope) + (log(stop - start) if low < high else 0.0)


@kernel
def standard_mass(warps: Warps, column: int, low: float, high: float) -> float:
    """The marginal probability of an interval of a number, by which a level is shared among its values."""
    start, stop, log_factor = warp_piece(warps, N_WARPS * column + SCORES, low, high)
    if start == stop:
        return exp(log_factor - 0.5 * start * start) / math.sqrt(2 * math.pi)
    factor, exponent = normal_mass(start, stop, stop - start)
    return factor * exp(exponent)


@inline
def _mass_of_new_id(warps: Warps, column: int, level: int, low: float, high: float) -> float:
    """The probability of an id that training did not see: its share of the level that it falls in, times that level's.

    It is the likelihood of every level, since the id is no more like its neighbour than like any other.
    """
    (start, stop), seen = level_ends(warps, column, level), warps.id_code[level]
    share = standard_mass(warps, column, low, high) / max(standard_mass(warps, column, start, stop), 1e-300)
    return share * standard_mass(warps, column, seen - 0.5, seen + 0.5)


@inline
def _weigh_levels(warps: Warps, column: int, cells: RowEvidence) -> None:
    first, stop = warps.first_level[column], warps.first_level[column + 1]
    cells.likelihood[first:stop], count = 0.0, 0
    for piece in cells.pieces[cells.first[column] : cells.first[column + 1]]:
        lowest = last_at_most(warps.level_start, first, stop, piece[LOW])
        # The code is NaN in a column that is no id, and then the comparison fails.
        if len(warps.id_code) and piece[HIGH] - piece[LOW] == 1.0 and abs(warps.id_code[lowest] - piece[LOW] - 0.5) > 0:
            share = exp(piece[LOG_FACTOR]) * _mass_of_new_id(warps, column, lowest, piece[LOW], piece[HIGH])
            for level in range(first, stop):
                cells.likelihood[level] += share
            cells.level[column], count = -1, count + 1
            continue
        for level in range(lowest, stop):
            low, high = level_ends(warps, column, level)
            if low >= piece[HIGH] and low > piece[LOW]:
                break
            share = exp(piece[LOG_FACTOR])
            if is_number(warps, column) and (low < piece[LOW] or piece[HIGH] < high):
                share *= standard_mass(warps, column, max(low, piece[LOW]), min(high, piece[HIGH]))
                share /= max(standard_mass(warps, column, low, high), 1e-300)
            cells.likelihood[level] += share
            cells.level[column], count = -1 if count else level - first, count + 1


@inline
def _warp_cell(warps: Warps, column: int, warp: int, cells: RowEvidence) -> None:
    lowest, highest, width, most = math.inf, -math.inf, 0.0, 0.0
    for place in range(cells.first[column], cells.first[column + 1]):
        piece, out = cells.pieces[place], cells.unshifted[warp, place]
        out[LOW], out[HIGH], out[LOG_FACTOR] = warp_piece(warps, N_WARPS * column + warp, piece[LOW], piece[HIGH])
        out[LOG_FACTOR] += piece[LOG_FACTOR]
        if out[LOG_FACTOR] > -math.inf:
            lowest, highest, factor = min(lowest, out[LOW]), max(highest, out[HIGH]), exp(max(out[LOG_FACTOR], -600.0))
            width += factor * (min(out[HIGH] - out[LOW], 1e10) if out[LOW] < out[HIGH] else 1.0)
            most += factor if out[LOW] < out[HIGH] else 1e10 * factor
    cells.width[warp, column] = highest - lowest if lowest <= highest else math.nan
    cells.log_width[warp, column], cells.log_most[warp, column] = log(width), log(most)


@kernel
def read_cells(warps: Warps, discrete: Flags, evidence: Evidence, row: int, tile: RowEvidence, place: int) -> None:
    """Warps one row of the evidence, and finds its levels' likelihoods, into row `place` of the tile."""
    cells, count = cells_of(tile, place), 0
    for column in range(len(discrete)):
        x, region = evidence.point[row, column], evidence.region[row, column]
        cells.known[column], cells.is_region[column] = region >= 0 or not math.isnan(x), region >= 0
        cells.is_range[column] = region >= 0 and not (region < len(evidence.is_step) and evidence.is_step[region])
        if region >= 0:
            for piece in evidence.pieces[evidence.first[region] : evidence.first[region + 1]]:
                cells.pieces[count, LOW], cells.pieces[count, HIGH] = piece[LOW], piece[HIGH]
                cells.pieces[count, LOG_FACTOR], count = log_weight_of(piece), count + 1
        elif cells.known[column]:
            half = 0.5 * discrete[column]
            cells.pieces[count, LOW], cells.pieces[count, HIGH] = x - half, x + half
            cells.pieces[count, LOG_FACTOR], count = 0.0, count + 1
        cells.first[column + 1], cells.level[column] = count, -1
        if cells.known[column]:
            for warp in range(N_WARPS * is_number(warps, column)):
                _warp_cell(warps, column, warp, cells)
            if warps.first_level[column] < warps.first_level[column + 1]:
                _weigh_levels(warps, column, cells)
