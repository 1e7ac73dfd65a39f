"""The first stage: a rough log probability of a row under each leaf, in single precision.

Cell after cell, a leaf pays for the distance from its conditional mean to the cell, and for the cell's width if that
is under its spread. The residual then moves the later means.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.ensemble import Singles
from app.spn.engines.multivariate.inference.effects import sum_effects
from app.spn.engines.multivariate.inference.messages import Messages, labels_for, read_labels
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, coordinates_of, widest_block
from app.spn.engines.multivariate.inference.row_evidence import HIGH, LOW, RowEvidence, cells_of
from app.spn.engines.multivariate.inference.whole_rows.layout import INVERSE, MARGIN, MEAN, SLOPES, LeafArrays
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline, kernel, prefetch
from app.spn.numerics.lanes import (
    LANES,
    anywhere,
    lane_rows,
    larger,
    largest,
    load_singles,
    smaller,
    store,
)
from app.spn.numerics.references import by_reference

_MIDDLE, _HALF_WIDTH, _LOG_WIDTH, _LOG_MOST = range(4)
_OPEN = 64.0  # the width that an open-ended cell is given; more would cost its end's precision


@by_reference
class Candidates(NamedTuple):
    """The chunks that have a promising leaf, for each row of a tile.

    A case is a tree at one state of the wanted column's variable. Case c has the candidates first[c]:stop[row, c].
    """

    first_case: Indices  # by tree
    first: Indices
    stop: Indices
    chunk: Indices  # rows by candidates
    score: Singles  # and by lanes
    log_labels: Singles  # the log of the leaf's weight, times its probability of the labels
    top: Floats  # rows by trees: the best score that its leaves compete with
    shift: Floats  # rows by cases by columns: the labels' effects
    is_whole: Flags  # by row: no label is uncertain, but for the wanted one


@by_reference
class ScreenWorkspace(NamedTuple):
    """For one case. The rows of a tile take turns at a chunk, which stays in the cache meanwhile."""

    labels: Messages
    entries: Indices  # by row: of its labels, in a chunk's tables
    log_scale: Singles  # of the factors that all leaves have
    cells: Singles  # rows by coordinates by 4
    floor: Singles
    possible: Indices  # rows
    alive: Indices  # those for which the chunk may still reach the floor
    score: Singles
    log_labels: Singles
    residuals: Singles  # rows by the coordinates of a block


def cases_of(packed: PackedEnsemble, wanted: int) -> Indices:
    """The number of cases of each tree."""
    variables = packed.variable[:, wanted] if wanted >= 0 else np.full(len(packed.variable), -1)
    return np.append(packed.size, 1)[np.where(variables >= 0, packed.first_variable[:-1] + variables, -1)]


def candidates_for(packed: PackedEnsemble, n_rows: int, wanted: int) -> Candidates:
    (trees, columns), cases = packed.variable.shape, cases_of(packed, wanted)
    first, first_case = (np.append(0, own.cumsum()) for own in (np.diff(packed.first_chunk).repeat(cases), cases))
    score, log_labels = (lane_rows(n_rows * first[-1], np.float32).reshape(n_rows, -1, LANES) for _ in range(2))
    return Candidates(
        first_case, first, np.empty((n_rows, first_case[-1]), np.intp), np.empty((n_rows, first[-1]), np.intp), score,
        log_labels, np.empty((n_rows, trees)), np.zeros((n_rows, first_case[-1] + 3, columns)), np.empty(n_rows, bool),
    )  # fmt: skip


def screen_workspace(packed: PackedEnsemble, n_rows: int) -> ScreenWorkspace:
    columns, (log_scale, floor) = packed.variable.shape[1], np.empty((2, n_rows), np.float32)
    by_lane = (lane_rows(n_rows * size, np.float32) for size in (1, 1, widest_block(packed)))
    return ScreenWorkspace(
        labels_for(packed), np.empty((n_rows, columns), np.intp), log_scale, np.empty((n_rows, columns, 4), np.float32),
        floor, *np.empty((2, n_rows), np.intp), *by_lane,
    )  # fmt: skip


@inline
def _read_numbers(packed: PackedEnsemble, tree: int, cells: RowEvidence, shift: Floats, out: Singles) -> bool:
    """The tree's cells less their shifts, into `out` (coordinates, 4); False if its warps rule one out."""
    first, stop = coordinates_of(packed, tree)
    for coordinate in range(index(first), index(stop)):
        warp, column, own = index(packed.warp[coordinate]), index(packed.column[coordinate]), index(coordinate - first)
        if not cells.known[column]:
            out[own, _MIDDLE], out[own, _HALF_WIDTH], out[own, _LOG_WIDTH], out[own, _LOG_MOST] = 0.0, 1e30, 1e30, 0.0
            continue
        if math.isnan(cells.width[warp, column]):
            return False
        piece = cells.unshifted[warp, index(cells.first[column])]
        low = piece[LOW] if piece[LOW] > -math.inf else min(piece[HIGH], 0.0) - _OPEN
        high = piece[HIGH] if piece[HIGH] < math.inf else max(piece[LOW], 0.0) + _OPEN
        out[own, _MIDDLE], out[own, _HALF_WIDTH] = 0.5 * (low + high) - shift[column], 0.5 * (high - low)
        out[own, _LOG_WIDTH], out[own, _LOG_MOST] = cells.log_width[warp, column], cells.log_most[warp, column]
    return True


@inline
def _read_rows(
    packed: PackedEnsemble,
    tree: int,
    case: int,
    tile: RowEvidence,
    n_rows: int,
    work: ScreenWorkspace,
    found: Candidates,
) -> tuple[int, int]:
    """Returns the number of rows that the case allows, and that of their entries in a leaf's own tables."""
    labels, count, n_entries = work.labels, 0, 0
    for row in range(index(n_rows)):
        cells, shift = cells_of(tile, row), found.shift[row, case]
        log_scale = read_labels(packed, tree, cells, labels)
        found.stop[row, case], found.is_whole[row] = found.first[case], found.is_whole[row] and labels.counts[1] == 0
        sum_effects(packed, tree, labels.state, shift)
        if found.is_whole[row] and log_scale > -math.inf and _read_numbers(packed, tree, cells, shift, work.cells[row]):
            work.possible[index(count)], work.log_scale[row], count, n_entries = (
                row,
                log_scale,
                count + 1,
                labels.counts[0],
            )
            for place in range(index(n_entries)):
                work.entries[row, place] = labels.entries[place]
    return count, n_entries


@inline
def _start_scores(
    packed: PackedEnsemble,
    leaves: LeafArrays,
    screen: Singles,
    chunk: int,
    counts: tuple[int, int],
    work: ScreenWorkspace,
) -> None:
    """The scores as if each cell lay at its conditional mean; `counts` are those of `_read_rows`."""
    (origin, stop), tables, peaks = (
        coordinates_of(packed, packed.tree[chunk]),
        packed.first_table_row[chunk],
        leaves.first_row[chunk],
    )
    for place in range(index(counts[0])):
        row = work.alive[place] = index(work.possible[place])
        score = load_singles(leaves.log_weight, chunk) + work.log_scale[row]
        for entry in range(index(counts[1])):
            prefetch(leaves.log_table, LANES * (packed.first_table_row[chunk + 1] + work.entries[row, entry]))
            score += load_singles(leaves.log_table, tables + work.entries[row, entry])
        store(work.log_labels, row, score)
        for k in range(index(stop - origin)):
            score += smaller(
                load_singles(screen, peaks + k) + work.cells[row, k, _LOG_WIDTH], work.cells[row, k, _LOG_MOST]
            )
        store(work.score, row, score)


@inline
def _keep_alive(before: int, work: ScreenWorkspace) -> int:
    count = 0
    for place in range(index(before)):
        row = index(work.alive[place])
        work.alive[index(count)], count = row, count + anywhere(load_singles(work.score, row) > work.floor[row])
    return count


@inline
def _pay_distances(
    packed: PackedEnsemble, tree: int, screen: Singles, peaks: int, count: int, work: ScreenWorkspace
) -> int:
    """Returns the number of rows for which the chunk reaches the floor."""
    origin, stop = coordinates_of(packed, tree)
    run = peaks + stop - origin
    for block in range(index(packed.first_block[tree]), index(packed.first_block[tree + 1])):
        start = packed.first_coordinate[block]
        width = packed.first_coordinate[block + 1] - start
        for k in range(width):
            cell, count = index(start - origin + k), count if k & 1 else _keep_alive(count, work)
            mean, margin = load_singles(screen, run + MEAN), load_singles(screen, run + MARGIN)
            inverse = load_singles(screen, run + INVERSE)
            for place in range(index(count)):
                row = index(work.alive[place])
                off, residuals = work.cells[row, cell, _MIDDLE] - mean, row * width
                for j in range(k):
                    off -= load_singles(screen, run + SLOPES + j) * load_singles(work.residuals, residuals + j)
                slack = larger(work.cells[row, cell, _HALF_WIDTH] - margin, 0.0)
                residual = off - larger(smaller(off, slack), 0.0 - slack)
                store(work.residuals, residuals + k, residual)
                store(work.score, row, load_singles(work.score, row) - (residual * inverse) * (residual * inverse))
            run += SLOPES + k
    return _keep_alive(count, work)


@kernel
def screen_rows(
    packed: PackedEnsemble,
    leaves: LeafArrays,
    screen: Singles,
    wanted: int,
    tile: RowEvidence,
    n_rows: int,
    each_tree: bool,
    depth: float,
    work: ScreenWorkspace,
    found: Candidates,
) -> None:
    """Lists the chunks with a leaf within `depth` nats of the best so far: of its tree if `each_tree`, else of all."""
    found.is_whole[:n_rows] = True
    for tree in range(len(packed.is_fallback)):
        variable = packed.variable[tree, wanted] if wanted >= 0 else -1
        work.floor[: n_rows if each_tree or not tree else 0] = -1e30
        for case in range(found.first_case[tree], found.first_case[tree + 1]):
            work.labels.clamp[variable] = case - found.first_case[tree] if variable >= 0 else -1
            counts = _read_rows(packed, tree, case, tile, n_rows, work, found)
            work.labels.clamp[variable] = -1
            for chunk in range(index(packed.first_chunk[tree]), index(packed.first_chunk[tree + 1])):
                _start_scores(packed, leaves, screen, chunk, counts, work)
                for place in range(
                    index(_pay_distances(packed, tree, screen, leaves.first_row[chunk], counts[0], work))
                ):
                    row = index(work.alive[place])
                    score, candidate = larger(load_singles(work.score, row), -math.inf), index(found.stop[row, case])
                    store(found.log_labels[row], candidate, load_singles(work.log_labels, row))
                    store(found.score[row], candidate, score)
                    found.chunk[row, candidate], found.stop[row, case] = chunk, candidate + 1
                    work.floor[row] = max(work.floor[row], largest(score) - depth)
        for row in range(index(n_rows)):
            found.top[row, tree] = work.floor[row] + depth
    for row in range(0 if each_tree else n_rows):
        found.top[row] = found.top[row, -1]
