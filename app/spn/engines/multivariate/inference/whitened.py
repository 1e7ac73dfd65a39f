"""A chunk's Gaussians under a row that gives most of their numbers, from the stored inverse Cholesky factors W.

With each cell at its middle, y = W (z - mean) takes d^2 / 2 steps, and its first few terms rule most chunks out.
`censored` finishes the others.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.ensemble import Singles
from app.spn.engines.multivariate.inference.gaussian_layout import (
    OFFSET,
    PEAK,
    PRECISION,
    TERMS,
    run_of,
)
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, widest_block
from app.spn.engines.multivariate.inference.row_evidence import LOW, RowEvidence
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline
from app.spn.numerics.lanes import Lanes, anywhere, every, lane_rows, load, smaller, store, where
from app.spn.numerics.references import by_reference

_UNBOUNDED = 1e30  # the variance of a cell that is unknown, open-ended or in several pieces
_LIKELY_CENSORED = -2.5  # the log of a cell's width times its usual peak
_MAY_BLUR = 1e-3  # a cell's variance from which the distance so far is worth noting before it
_ACCURACY = ((0.0, 0.03), (4.0, 0.15), (7.0, 1.0))  # by the nats that a leaf has to spare
TRUNCATION_ROWS = 6


@by_reference
class WhitenedWorkspace(NamedTuple):
    """For one row in one tree, whose coordinates and blocks are counted from zero. The rest is for one block.

    `matrix` is a triangle over y and then the censored cells. Once they are swept out, it has y's squared length,
    each cell's middle less its mean, and minus their covariances.
    """

    middle: Floats
    noise: Floats  # the variance of a uniform point in the cell
    log_width: Floats
    log_most: Floats
    order: Indices  # within each block, by noise
    loose: Indices  # within each block, those for which `log_most` is the better bound
    n_loose: Indices
    log_bound: Floats  # by block: of its cells' probability, without the peaks
    bound: Floats  # by block and lane, with them
    y: Floats
    censored: Indices  # from one, like the rows of `matrix`
    is_wide: Flags
    matrix: Floats
    pivot: Floats
    residue: Floats  # by censored cell: the part of its variance that is not Gaussian
    truncations: Floats  # by censored cell: its Gaussian, and how it was truncated


def whitened_for(packed: PackedEnsemble) -> WhitenedWorkspace:
    columns, size = packed.variable.shape[1], widest_block(packed) + 1
    (middle, noise, log_width, log_most, log_bound), places = np.empty((5, columns)), np.empty((3, columns), np.intp)
    bound, y, matrix = map(lane_rows, (columns, size, size * (size + 1) // 2))
    return WhitenedWorkspace(
        middle, noise, log_width, log_most, places[0], places[1], places[2], log_bound, bound, y,
        np.empty(size, np.intp), np.empty(size, bool), matrix, *map(lane_rows, (size, size, TRUNCATION_ROWS * size)),
    )  # fmt: skip


@inline
def _read_cell(packed: PackedEnsemble, coordinate: int, cells: RowEvidence, own: int, work: WhitenedWorkspace) -> None:
    warp, column = index(packed.warp[coordinate]), index(packed.column[coordinate])
    work.middle[own], work.noise[own], work.log_width[own], work.log_most[own] = 0.0, 2 * _UNBOUNDED, math.inf, 0.0
    if cells.known[column]:
        span, first = cells.width[warp, column], index(cells.first[column])
        work.log_width[own], work.log_most[own] = cells.log_width[warp, column], cells.log_most[warp, column]
        work.noise[own] = _UNBOUNDED if span >= 0.0 else math.nan
        if span < 1e6 and cells.first[column + 1] == first + 1:
            work.middle[own], work.noise[own] = cells.warped[warp, first, LOW] + 0.5 * span, span * span * (1 / 12)


@inline
def read_whitened(packed: PackedEnsemble, tree: int, cells: RowEvidence, work: WhitenedWorkspace) -> float:
    """Returns the steps that this form would save on a chunk, roughly; NaN if the tree's warps rule the row out."""
    first_block, saved = packed.first_block[tree], 0.0
    origin = packed.first_coordinate[first_block]
    for block in range(first_block, packed.first_block[tree + 1]):
        start, stop = packed.first_coordinate[block] - origin, packed.first_coordinate[block + 1] - origin
        log_bound, n_loose, known, censored = 0.0, 0, 0, 0
        for own in range(index(start), index(stop)):
            _read_cell(packed, index(origin + own), cells, own, work)
            if math.isnan(work.noise[own]):
                return math.nan
            usual = work.log_width[own] + packed.usual_peak[index(origin + own)]
            known += work.noise[own] <= _UNBOUNDED
            censored += work.noise[own] > 0 and usual > _LIKELY_CENSORED
            log_bound += work.log_most[own] if usual > work.log_most[own] else work.log_width[own]
            work.loose[index(start + n_loose)], n_loose = own - start, n_loose + (usual > work.log_most[own])
            place = np.int64(own)
            while place > start and work.noise[index(start + work.order[index(place - 1)])] > work.noise[own]:
                work.order[index(place)], place = work.order[index(place - 1)], place - 1
            work.order[index(place)] = own - start
        work.log_bound[block - first_block], work.n_loose[block - first_block] = log_bound, n_loose
        saved += 0.2 * known**3 + 15.0 * known - 0.75 * censored**3 - 0.5 * (stop - start) ** 2
    return saved


@inline
def place_of(packed: PackedEnsemble, tree: int, chunk: int, block: int) -> tuple[int, int, int]:
    """The block's first row in the whitened form, its first coordinate within the tree, and its width."""
    start = packed.first_coordinate[index(block)]
    return (
        packed.first_whitened_row[index(chunk)] + packed.whitened_row[index(block)],
        start - packed.first_coordinate[index(packed.first_block[index(tree)])],
        packed.first_coordinate[index(block + 1)] - start,
    )


@inline
def bound_blocks(packed: PackedEnsemble, tree: int, chunk: int, work: WhitenedWorkspace) -> Lanes:
    """An upper bound on each leaf's log probability of the cells, wherever they lie."""
    found, first_block = every(0.0), packed.first_block[index(tree)]
    for own in range(packed.first_block[index(tree + 1)] - first_block):
        base, start, _ = place_of(packed, tree, chunk, first_block + own)
        bound = load(packed.whitened, base) + work.log_bound[index(own)]
        for place in range(work.n_loose[index(own)]):
            bound -= load(packed.whitened, run_of(base, work.loose[index(start + place)]) + PEAK)
        store(work.bound, own, bound)
        found += bound
    return found


@inline
def standardised(whitened: Singles, run: int, start: int, k: int, work: WhitenedWorkspace) -> Lanes:
    """y_k, which it also stores."""
    y = load(whitened, run + OFFSET)
    for j in range(k + 1):
        y += work.middle[index(start + j)] * load(whitened, run + TERMS + j)
    store(work.y, k, y)
    return y


@inline
def whiten(whitened: Singles, place: tuple[int, int, int], room: Lanes, work: WhitenedWorkspace) -> Lanes:
    """Computes y, and returns the accuracy that each leaf needs: zero if its distance costs it `room` nats.

    It stops once that holds for all of them.
    """
    (base, start, width), far, swell, left = place, every(0.0), every(1.0), room
    for k in range(width):
        if not k & 1 and not anywhere(left > 0.0):  # a look costs as much as a coordinate
            return every(0.0)
        run = run_of(base, k)
        y = standardised(whitened, run, start, k, work)
        # The cells' widths blur the Gaussian, but in no direction by more than the sum of their relative variances.
        far, swell = far + y * y, swell + work.noise[index(start + k)] * load(whitened, run + PRECISION)
        if k & 1 or k == width - 1 or work.noise[index(start + k + 1)] > _MAY_BLUR:
            left = smaller(left, room - 0.5 * far / swell)
    store(work.matrix, 0, far)
    accuracy = every(0.0)
    for margin, deserved in _ACCURACY:
        accuracy = where(left > margin, deserved, accuracy)
    return accuracy
