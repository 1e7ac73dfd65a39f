"""A chunk's Gaussians under a row that gives most of their numbers, from the stored inverse Cholesky factors W.

With each cell at its middle, y = W (z - mean) takes d^2 / 2 steps, and its first few terms rule most chunks out. The
few cells that are no points to the leaves are then set free, which leaves a small Gaussian over them. Wide cells cut
that one after another, as in `numbers`.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import LOW, Cells
from app.spn.answering.linked.cutting import NARROW, WANTED_EXPOSURE, Cut, cut_by_cell, doubt_from, multiplied
from app.spn.answering.linked.forest import Forest
from app.spn.answering.linked.forms import (
    LEAST_VARIANCE,
    OFFSET,
    PEAK,
    PRECISION,
    TERMS,
    either_way,
    run_of,
    triangle,
)
from app.spn.circuit.grove import Singles
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline
from app.spn.numerics.lane_special import log, log_at_most
from app.spn.numerics.lanes import Lanes, anywhere, every, lane_rows, larger, load, smaller, store, where
from app.spn.numerics.special import LOG_ROOT_2PI

_AS_A_POINT = 0.002  # a cell's variance, in those of its coordinate given the others
_UNBOUNDED = 1e30  # the variance of a cell that is unknown, open-ended or in several pieces
_LIKELY_FREED = -2.5  # the log of a cell's width times its usual peak
MEAN, VARIANCE, GAIN, SHIFT, SQUARE, EXPONENT = range(_CUT_ROWS := 6)


class Whitened(NamedTuple):
    """For one row in one tree, whose coordinates and blocks are counted from zero. The rest is for one block.

    `matrix` is a triangle over y and then the freed cells. Once they are swept out, it has y's squared length,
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
    freed: Indices  # from one, like the rows of `matrix`
    is_wide: Flags
    matrix: Floats
    pivot: Floats
    residue: Floats  # by freed cell: the part of its variance that is not Gaussian
    cuts: Floats  # by freed cell: the Gaussian that it cut, and how


def whitened_for(forest: Forest) -> Whitened:
    columns, size = forest.variable.shape[1], int(np.diff(forest.first_coordinate).max(initial=0)) + 1
    (middle, noise, log_width, log_most, log_bound), places = np.empty((5, columns)), np.empty((3, columns), np.intp)
    bound, y, matrix = map(lane_rows, (columns, size, size * (size + 1) // 2))
    return Whitened(
        middle, noise, log_width, log_most, places[0], places[1], places[2], log_bound, bound, y,
        np.empty(size, np.intp), np.empty(size, bool), matrix, *map(lane_rows, (size, size, _CUT_ROWS * size)),
    )  # fmt: skip


@inline
def _read_cell(forest: Forest, coordinate: int, cells: Cells, own: int, work: Whitened) -> None:
    warp, column = index(forest.warp[coordinate]), index(forest.column[coordinate])
    work.middle[own], work.noise[own], work.log_width[own], work.log_most[own] = 0.0, 2 * _UNBOUNDED, math.inf, 0.0
    if cells.known[column]:
        span, first = cells.width[warp, column], index(cells.first[column])
        work.log_width[own], work.log_most[own] = cells.log_width[warp, column], cells.log_most[warp, column]
        work.noise[own] = _UNBOUNDED if span >= 0.0 else math.nan
        if span < 1e6 and cells.first[column + 1] == first + 1:
            work.middle[own], work.noise[own] = cells.warped[warp, first, LOW] + 0.5 * span, span * span * (1 / 12)


@inline
def read_whitened(forest: Forest, tree: int, cells: Cells, work: Whitened) -> float:
    """Returns the steps that this form would save on a chunk, roughly; NaN if the tree's warps rule the row out."""
    first_block, saved = forest.first_block[tree], 0.0
    origin = forest.first_coordinate[first_block]
    for block in range(first_block, forest.first_block[tree + 1]):
        start, stop = forest.first_coordinate[block] - origin, forest.first_coordinate[block + 1] - origin
        log_bound, n_loose, known, freed = 0.0, 0, 0, 0
        for own in range(index(start), index(stop)):
            _read_cell(forest, index(origin + own), cells, own, work)
            if math.isnan(work.noise[own]):
                return math.nan
            usual = work.log_width[own] + forest.usual_peak[index(origin + own)]
            known, freed = (
                known + (work.noise[own] <= _UNBOUNDED),
                freed + (work.noise[own] > 0) * (usual > _LIKELY_FREED),
            )
            log_bound += work.log_most[own] if usual > work.log_most[own] else work.log_width[own]
            work.loose[index(start + n_loose)], n_loose = own - start, n_loose + (usual > work.log_most[own])
            place = np.int64(own)
            while place > start and work.noise[index(start + work.order[index(place - 1)])] > work.noise[own]:
                work.order[index(place)], place = work.order[index(place - 1)], place - 1
            work.order[index(place)] = own - start
        work.log_bound[block - first_block], work.n_loose[block - first_block] = log_bound, n_loose
        saved += 0.2 * known**3 + 15.0 * known - 0.75 * freed**3 - 0.5 * (stop - start) ** 2
    return saved


@inline
def place_of(forest: Forest, tree: int, chunk: int, block: int) -> tuple[int, int, int]:
    """The block's first row in the whitened form, its first coordinate within the tree, and its width."""
    start = forest.first_coordinate[index(block)]
    return (
        forest.first_whitened_row[index(chunk)] + forest.whitened_row[index(block)],
        start - forest.first_coordinate[index(forest.first_block[index(tree)])],
        forest.first_coordinate[index(block + 1)] - start,
    )


@inline
def bound_blocks(forest: Forest, tree: int, chunk: int, work: Whitened) -> Lanes:
    """No leaf gives the cells a higher log probability, wherever they lie."""
    found, first_block = every(0.0), forest.first_block[index(tree)]
    for own in range(forest.first_block[index(tree + 1)] - first_block):
        base, start, _ = place_of(forest, tree, chunk, first_block + own)
        bound = load(forest.whitened, base) + work.log_bound[index(own)]
        for place in range(work.n_loose[index(own)]):
            bound -= load(forest.whitened, run_of(base, work.loose[index(start + place)]) + PEAK)
        store(work.bound, own, bound)
        found += bound
    return found


@inline
def standardised(whitened: Singles, run: int, start: int, k: int, work: Whitened) -> Lanes:
    """y_k, which it also stores."""
    y = load(whitened, run + OFFSET)
    for j in range(k + 1):
        y += work.middle[index(start + j)] * load(whitened, run + TERMS + j)
    store(work.y, k, y)
    return y


@inline
def whiten(whitened: Singles, place: tuple[int, int, int], room: Lanes, work: Whitened) -> Lanes:
    """Returns the care that each leaf deserves: none if it loses `room` nats to its cells' distance.

    Once all do, it stops.
    """
    (base, start, width), far, swell, left = place, every(0.0), every(1.0), room
    for k in range(width):
        if not k & 1 and not anywhere(left > 0.0):
            return every(0.0)
        run = run_of(base, k)
        y = standardised(whitened, run, start, k, work)
        # The cells' widths blur the Gaussian, but in no direction by more than the sum of their relative variances.
        far, swell = far + y * y, swell + work.noise[index(start + k)] * load(whitened, run + PRECISION)
        if k & 1 or k == width - 1 or work.noise[index(start + k + 1)] > 1e-3:
            left = smaller(left, room - 0.5 * far / swell)
    store(work.matrix, 0, far)
    return where(left > 7.0, 1.0, where(left > 4.0, 0.15, where(left > 0.0, 0.03, 0.0)))


@inline
def precision_between(whitened: Singles, base: int, width: int, i: int, j: int) -> Lanes:
    found = every(0.0)
    for k in range(max(i, j), width):
        found += load(whitened, run_of(base, k) + TERMS + i) * load(whitened, run_of(base, k) + TERMS + j)
    return found


@inline
def _free_cells(whitened: Singles, place: tuple[int, int, int], care: Lanes, work: Whitened) -> tuple[int, float]:
    """Fills `matrix` for the cells that are no points. Returns their number, and the constant that all cells add."""
    (base, start, width), count, constant = place, 0, 0.0
    for turn in range(width):
        k = work.order[index(start + turn)]
        own = index(start + k)
        blur = care * work.noise[own] * load(whitened, run_of(base, k) + PRECISION)
        if not anywhere(blur > _AS_A_POINT):
            constant += work.log_width[own]
            continue
        count, is_wide = count + 1, anywhere(blur > NARROW / 12)
        work.freed[index(count)], work.is_wide[index(count)] = k, is_wide
        constant += LOG_ROOT_2PI if is_wide else work.log_width[own]
        pull, precision = every(0.0), every(0.0 if is_wide else 1.0 / work.noise[own])
        for later in range(k, width):
            term = load(whitened, run_of(base, later) + TERMS + k)
            pull, precision = pull + term * load(work.y, later), precision + term * term
        store(work.residue, count, every(0.0))
        store(work.matrix, triangle(count, 0), pull)
        store(work.matrix, triangle(count, count), precision)
        for i in range(1, count):
            store(work.matrix, triangle(count, i), precision_between(whitened, base, width, k, work.freed[index(i)]))
    return count, constant


@inline
def _add_outer(work: Whitened, weight: Lanes, first: int, stop: int) -> None:
    """Of `pivot` with itself, to these rows and columns of `matrix`."""
    for i in range(first, stop):
        scaled = weight * load(work.pivot, i)
        for j in range(first, i + 1):
            store(work.matrix, triangle(i, j), load(work.matrix, triangle(i, j)) + scaled * load(work.pivot, j))


@inline
def _sweep(work: Whitened, cell: int, count: int) -> Lanes:
    """The sweep operator, which integrates the cell out. Returns its variance given those not yet swept."""
    variance = 1.0 / larger(load(work.matrix, triangle(cell, cell)), LEAST_VARIANCE)
    for i in range(count + 1):
        store(work.pivot, i, load(work.matrix, either_way(i, cell)))
    _add_outer(work, 0.0 - variance, 0, count + 1)
    for i in range(count + 1):
        store(work.matrix, either_way(i, cell), load(work.pivot, i) * variance)
    store(work.matrix, triangle(cell, cell), 0.0 - variance)
    return variance


@inline
def freed_moments(work: Whitened, start: int, cell: int) -> tuple[Lanes, Lanes]:
    mean = work.middle[index(start + work.freed[index(cell)])] - load(work.matrix, triangle(cell, 0))
    return mean, larger(0.0 - load(work.matrix, triangle(cell, cell)), LEAST_VARIANCE)


@inline
def _pass_on(work: Whitened, cell: int, first: int, count: int, cut: Cut) -> None:
    """A cut, to the freed cells from `first` on. The cell's own row stays unscaled, to gather what later cuts say."""
    for i in range(first, count + 1):
        store(work.pivot, i, load(work.matrix, either_way(i, cell)))
    store(work.pivot, cell, every(0.0))
    store(work.matrix, triangle(cell, 0), every(0.0))
    store(work.matrix, triangle(cell, cell), every(0.0))
    for i in range(first, count + 1):
        tie = load(work.pivot, i)
        store(work.matrix, triangle(i, 0), load(work.matrix, triangle(i, 0)) + cut.shift * tie)
        store(work.residue, i, load(work.residue, i) + cut.residue * tie * tie)
    _add_outer(work, cut.gain, first, count + 1)


@inline
def cut_row(cell: int, part: int) -> int:
    return _CUT_ROWS * cell + part


@inline
def finish_block(
    forest: Forest,
    block: int,
    place: tuple[int, int, int],
    cells: Cells,
    care: Lanes,
    floor: Lanes,
    for_all: bool,
    work: Whitened,
) -> tuple[Lanes, Lanes, int]:
    """After `whiten`: the log probability, its doubt, and the number of cells freed.

    A leaf that cannot reach its `floor` gets minus infinity. If `for_all`, a cut also reaches the cells before it.
    """
    (count, constant), start = _free_cells(forest.whitened, place, care, work), place[1]
    exponents, squares, pending = load(forest.whitened, place[0]) + constant, every(1.0), 0.0
    for cell in range(1, count + 1):
        own = index(start + work.freed[index(cell)])
        square = _sweep(work, cell, count) * (1.0 if work.is_wide[index(cell)] else 1.0 / work.noise[own])
        exponents, squares = multiplied(exponents, squares, square)
        pending += work.log_most[own] if work.is_wide[index(cell)] else 0.0
    exponents, doubt = exponents - 0.5 * load(work.matrix, 0), every(0.0)
    for cell in range(1, count + 1):
        k = work.freed[index(cell)]
        coordinate = index(forest.first_coordinate[index(block)] + k)
        if work.is_wide[index(cell)] and cells.known[index(forest.column[coordinate])]:
            care = where(exponents + 0.5 * log_at_most(squares) + pending > floor, care, 0.0)
            if not anywhere(care > 0.0):
                return every(-math.inf), doubt, 0
            mean, variance = freed_moments(work, start, cell)
            cut = cut_by_cell(cells, forest.warp[coordinate], forest.column[coordinate], mean, variance, care)
            doubt += doubt_from(load(work.residue, cell), variance, cut.exposure)
            _pass_on(work, cell, 1 if for_all else cell + 1, count, cut)
            if for_all:
                for part, value in enumerate((mean, variance, cut.gain, cut.shift, cut.square, cut.exponent)):
                    store(work.cuts, cut_row(cell, part), value)
            exponents, squares = multiplied(exponents + cut.exponent, squares, cut.square)
            pending -= work.log_most[index(start + k)]
    return where(care > 0.0, exponents + 0.5 * log(squares) if count else exponents, -math.inf), doubt, count


@inline
def weigh_whitened(
    forest: Forest, tree: int, chunk: int, cells: Cells, work: Whitened, floor: Lanes, slot: Indices, found: Floats
) -> tuple[Lanes, Lanes]:
    """As `weigh_numbers`."""
    later, first_block = bound_blocks(forest, tree, chunk, work), forest.first_block[index(tree)]
    joint, doubt = every(0.0), every(0.0)
    for block in range(first_block, forest.first_block[index(tree + 1)]):
        place = place_of(forest, tree, chunk, block)
        care = whiten(forest.whitened, place, joint + later - floor, work)
        if not anywhere(care > 0.0):
            return every(-math.inf), doubt
        later -= load(work.bound, block - first_block)
        own, own_doubt, count = finish_block(forest, block, place, cells, care, floor - joint - later, False, work)
        joint, doubt = joint + own, doubt + own_doubt
        for cell in range(1, count + 1):
            wanted = slot[index(forest.column[index(forest.first_coordinate[index(block)] + work.freed[index(cell)])])]
            if wanted >= 0:
                mean, variance = freed_moments(work, place[1], cell)
                doubt += doubt_from(load(work.residue, cell), variance, WANTED_EXPOSURE)
                store(found[index(wanted), 0], chunk, mean)
                store(found[index(wanted), 1], chunk, variance)
    return joint, doubt
