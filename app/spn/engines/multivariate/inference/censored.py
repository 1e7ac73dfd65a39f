"""Integrates out the interval-censored cells of a whitened chunk: those too wide to count as points.

The sweep operator leaves a small Gaussian over them, which the wide ones then truncate in turn, as in `sequential`.
"""

import math

from app.spn.engines.multivariate.ensemble import Singles
from app.spn.engines.multivariate.inference.gaussian_layout import (
    LEAST_VARIANCE,
    PRECISION,
    TERMS,
    either_way,
    run_of,
    triangle,
)
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.engines.multivariate.inference.truncation import (
    NARROW,
    WANTED_SENSITIVITY,
    Truncation,
    error_estimate,
    multiplied,
    truncate_to_cell,
)
from app.spn.engines.multivariate.inference.whitened import (
    TRUNCATION_ROWS,
    WhitenedWorkspace,
    bound_blocks,
    place_of,
    whiten,
)
from app.spn.numerics.jit import Floats, Indices, index, inline
from app.spn.numerics.lane_special import log, log_at_most
from app.spn.numerics.lanes import Lanes, anywhere, every, larger, load, store, where
from app.spn.numerics.special import LOG_ROOT_2PI

_AS_A_POINT = 0.002  # a cell's variance, in those of its coordinate given the others
MEAN, VARIANCE, GAIN, SHIFT, SQUARE, EXPONENT = range(TRUNCATION_ROWS)


@inline
def precision_between(whitened: Singles, base: int, width: int, i: int, j: int) -> Lanes:
    found = every(0.0)
    for k in range(max(i, j), width):
        found += load(whitened, run_of(base, k) + TERMS + i) * load(whitened, run_of(base, k) + TERMS + j)
    return found


@inline
def gradient_and_precision(
    whitened: Singles, base: int, stop: int, k: int, work: WhitenedWorkspace
) -> tuple[Lanes, Lanes]:
    """Of a coordinate, given the others before `stop` at their middles."""
    gradient, precision = every(0.0), every(0.0)
    for later in range(k, stop):
        term = load(whitened, run_of(base, later) + TERMS + k)
        gradient, precision = gradient + term * load(work.y, later), precision + term * term
    return gradient, precision


@inline
def _select_censored(
    whitened: Singles, place: tuple[int, int, int], accuracy: Lanes, work: WhitenedWorkspace
) -> tuple[int, float]:
    """Fills `matrix` for the cells that are no points. Returns their number, and the constant that all cells add."""
    (base, start, width), count, constant = place, 0, 0.0
    for turn in range(width):
        k = work.order[index(start + turn)]
        own = index(start + k)
        blur = accuracy * work.noise[own] * load(whitened, run_of(base, k) + PRECISION)
        if not anywhere(blur > _AS_A_POINT):
            constant += work.log_width[own]
            continue
        count, is_wide = count + 1, anywhere(blur > NARROW / 12)
        work.censored[index(count)], work.is_wide[index(count)] = k, is_wide
        constant += LOG_ROOT_2PI if is_wide else work.log_width[own]
        gradient, precision = gradient_and_precision(whitened, base, width, k, work)
        store(work.residue, count, every(0.0))
        store(work.matrix, triangle(count, 0), gradient)
        store(work.matrix, triangle(count, count), precision + (0.0 if is_wide else 1.0 / work.noise[own]))
        for i in range(1, count):
            store(work.matrix, triangle(count, i), precision_between(whitened, base, width, k, work.censored[index(i)]))
    return count, constant


@inline
def _add_outer(work: WhitenedWorkspace, weight: Lanes, first: int, stop: int) -> None:
    """Adds weight * pivot pivot' to rows and columns [first, stop) of `work.matrix`."""
    for i in range(first, stop):
        scaled = weight * load(work.pivot, i)
        for j in range(first, i + 1):
            store(work.matrix, triangle(i, j), load(work.matrix, triangle(i, j)) + scaled * load(work.pivot, j))


@inline
def _sweep(work: WhitenedWorkspace, cell: int, count: int) -> Lanes:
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
def censored_moments(work: WhitenedWorkspace, start: int, cell: int) -> tuple[Lanes, Lanes]:
    mean = work.middle[index(start + work.censored[index(cell)])] - load(work.matrix, triangle(cell, 0))
    return mean, larger(0.0 - load(work.matrix, triangle(cell, cell)), LEAST_VARIANCE)


@inline
def _pass_on(work: WhitenedWorkspace, cell: int, first: int, count: int, truncation: Truncation) -> None:
    """Applies a truncation to the censored cells from `first` on; its own row stays unscaled, to gather later ones."""
    for i in range(first, count + 1):
        store(work.pivot, i, load(work.matrix, either_way(i, cell)))
    store(work.pivot, cell, every(0.0))
    store(work.matrix, triangle(cell, 0), every(0.0))
    store(work.matrix, triangle(cell, cell), every(0.0))
    for i in range(first, count + 1):
        tie = load(work.pivot, i)
        store(work.matrix, triangle(i, 0), load(work.matrix, triangle(i, 0)) + truncation.shift * tie)
        store(work.residue, i, load(work.residue, i) + truncation.residue * tie * tie)
    _add_outer(work, truncation.gain, first, count + 1)


@inline
def truncation_row(cell: int, part: int) -> int:
    return TRUNCATION_ROWS * cell + part


@inline
def finish_block(
    packed: PackedEnsemble,
    block: int,
    place: tuple[int, int, int],
    cells: RowEvidence,
    accuracy: Lanes,
    floor: Lanes,
    for_all: bool,
    work: WhitenedWorkspace,
) -> tuple[Lanes, Lanes, int]:
    """After `whiten`: the block's log probability, its error estimate, and the number of cells integrated out.

    A leaf that cannot reach its `floor` gets minus infinity. If `for_all`, a truncation also reaches the cells before
    it.
    """
    (count, constant), start = _select_censored(packed.whitened, place, accuracy, work), place[1]
    exponents, squares, pending = load(packed.whitened, place[0]) + constant, every(1.0), 0.0
    for cell in range(1, count + 1):
        own = index(start + work.censored[index(cell)])
        square = _sweep(work, cell, count) * (1.0 if work.is_wide[index(cell)] else 1.0 / work.noise[own])
        exponents, squares = multiplied(exponents, squares, square)
        pending += work.log_most[own] if work.is_wide[index(cell)] else 0.0
    exponents, error = exponents - 0.5 * load(work.matrix, 0), every(0.0)
    for cell in range(1, count + 1):
        k = work.censored[index(cell)]
        coordinate = index(packed.first_coordinate[index(block)] + k)
        if work.is_wide[index(cell)] and cells.known[index(packed.column[coordinate])]:
            accuracy = where(exponents + 0.5 * log_at_most(squares) + pending > floor, accuracy, 0.0)
            if not anywhere(accuracy > 0.0):
                return every(-math.inf), error, 0
            mean, variance = censored_moments(work, start, cell)
            truncation = truncate_to_cell(
                cells, packed.warp[coordinate], packed.column[coordinate], mean, variance, accuracy
            )
            error += error_estimate(load(work.residue, cell), variance, truncation.sensitivity)
            _pass_on(work, cell, 1 if for_all else cell + 1, count, truncation)
            if for_all:
                for part, value in enumerate(
                    (mean, variance, truncation.gain, truncation.shift, truncation.square, truncation.exponent)
                ):
                    store(work.truncations, truncation_row(cell, part), value)
            exponents, squares = multiplied(exponents + truncation.exponent, squares, truncation.square)
            pending -= work.log_most[index(start + k)]
    return where(accuracy > 0.0, exponents + 0.5 * log(squares) if count else exponents, -math.inf), error, count


@inline
def whitened_log_probability(
    packed: PackedEnsemble,
    tree: int,
    chunk: int,
    cells: RowEvidence,
    work: WhitenedWorkspace,
    floor: Lanes,
    slot: Indices,
    found: Floats,
    component: int,
) -> tuple[Lanes, Lanes]:
    """What `sequential_log_probability` computes, from the whitened form."""
    later, first_block = bound_blocks(packed, tree, chunk, work), packed.first_block[index(tree)]
    joint, error = every(0.0), every(0.0)
    for block in range(first_block, packed.first_block[index(tree + 1)]):
        place = place_of(packed, tree, chunk, block)
        accuracy = whiten(packed.whitened, place, joint + later - floor, work)
        if not anywhere(accuracy > 0.0):
            return every(-math.inf), error
        later -= load(work.bound, block - first_block)
        own, own_error, count = finish_block(packed, block, place, cells, accuracy, floor - joint - later, False, work)
        joint, error = joint + own, error + own_error
        for cell in range(1, count + 1):
            column = index(packed.column[index(packed.first_coordinate[index(block)] + work.censored[index(cell)])])
            wanted = slot[column]
            if wanted >= 0:
                mean, variance = censored_moments(work, place[1], cell)
                error += error_estimate(load(work.residue, cell), variance, WANTED_SENSITIVITY)
                store(found[index(wanted), 0], component, mean + cells.shift[column])
                store(found[index(wanted), 1], component, variance)
    return joint, error
