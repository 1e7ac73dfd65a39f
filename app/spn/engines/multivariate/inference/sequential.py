"""A chunk's Gaussians under the evidence, from their covariances: one cell after another, the narrowest first.

After each cell the Gaussian is replaced by the one with the same mean and covariance (Mendell and Elston). That is
exact for points, and for an interval that comes last. Otherwise the leaf gets an estimate of its relative error.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.gaussian_layout import LEAST_VARIANCE, covariance_row
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, widest_block
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.engines.multivariate.inference.truncation import (
    WANTED_SENSITIVITY,
    error_estimate,
    multiplied,
    truncate_to_cell,
)
from app.spn.numerics.jit import Floats, Indices, inline
from app.spn.numerics.lane_special import log, log_at_most
from app.spn.numerics.lanes import Lanes, anywhere, every, lane_rows, larger, load, smaller, store, where
from app.spn.numerics.references import by_reference


@by_reference
class SequentialWorkspace(NamedTuple):
    """For one row in one tree. A block's part of `order` has its known coordinates, and then the wanted ones."""

    order: Indices
    n_known: Indices  # by block of the tree
    n_wanted: Indices
    cross: Floats  # covariances of the cells, each given those before the earlier one; a triangle, by lane
    scaled: Floats
    gain: Floats  # by cell and lane, as in its `Truncation`
    shift: Floats
    residue: Floats


def numbers_for(packed: PackedEnsemble) -> SequentialWorkspace:
    """Working memory for the model's widest Gaussian block."""
    columns, widest = len(packed.variable[0]), widest_block(packed)
    (order, n_known, n_wanted), by_cell = np.empty((3, columns), np.intp), map(lane_rows, [widest] * 4)
    return SequentialWorkspace(order, n_known, n_wanted, lane_rows((widest + 1) ** 2), *by_cell)


@inline
def read_numbers(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, slot: Indices, numbers: SequentialWorkspace
) -> None:
    """Orders each block's known cells by width, followed by the wanted ones, which have a `slot` other than -1."""
    first_block = packed.first_block[tree]
    for block in range(first_block, packed.first_block[tree + 1]):
        start, stop = packed.first_coordinate[block], packed.first_coordinate[block + 1]
        order, count = numbers.order[start - packed.first_coordinate[first_block] :], 0
        for coordinate in range(start, stop):
            if cells.known[packed.column[coordinate]]:
                width, place = cells.width[packed.warp[coordinate], packed.column[coordinate]], count
                while place and cells.width[packed.warp[order[place - 1]], packed.column[order[place - 1]]] > width:
                    order[place], place = order[place - 1], place - 1
                order[place], count = coordinate, count + 1
        numbers.n_known[block - first_block] = count
        for coordinate in range(start, stop):
            if slot[packed.column[coordinate]] >= 0:
                order[count], count = coordinate, count + 1
        numbers.n_wanted[block - first_block] = count - numbers.n_known[block - first_block]


@inline
def given_earlier(
    gaussian: Floats,
    base: int,
    start: int,
    width: int,
    order: Indices,
    own: int,
    earlier: int,
    numbers: SequentialWorkspace,
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean and variance of a coordinate given that many cells, and the part of it that is not Gaussian."""
    residue = every(0.0)
    mean, variance = load(gaussian, base + own), load(gaussian, covariance_row(base, width, own, own))
    for i in range(earlier):
        cross, first = load(gaussian, covariance_row(base, width, own, order[i] - start)), i * (i - 1) // 2
        for k in range(i):
            cross -= load(numbers.scaled, k) * load(numbers.cross, first + k)
        scaled = cross * load(numbers.gain, i)
        store(numbers.cross, earlier * (earlier - 1) // 2 + i, cross)
        store(numbers.scaled, i, scaled)
        mean, variance = mean + cross * load(numbers.shift, i), variance - cross * scaled
        residue += cross * cross * load(numbers.residue, i)
    return mean, larger(variance, LEAST_VARIANCE), residue


@inline
def _log_most(packed: PackedEnsemble, chunk: int, block: int, coordinate: int, cells: RowEvidence) -> Lanes:
    """No leaf can give the cell more, whatever the others are."""
    start, stop = packed.first_coordinate[block], packed.first_coordinate[block + 1]
    peak = load(
        packed.gaussian, packed.first_gaussian_row[chunk] + packed.block_row[block] + stop - 2 * start + coordinate
    )
    warp, column = packed.warp[coordinate], packed.column[coordinate]
    return smaller(peak + cells.log_width[warp, column], cells.log_most[warp, column])


@inline
def log_most_of_all(
    packed: PackedEnsemble, tree: int, chunk: int, cells: RowEvidence, numbers: SequentialWorkspace
) -> Lanes:
    found, first_block = every(0.0), packed.first_block[tree]
    for block in range(first_block, packed.first_block[tree + 1]):
        start = packed.first_coordinate[block] - packed.first_coordinate[first_block]
        for place in range(numbers.n_known[block - first_block]):
            found += _log_most(packed, chunk, block, numbers.order[start + place], cells)
    return found


@inline
def sequential_log_probability(
    packed: PackedEnsemble,
    tree: int,
    chunk: int,
    cells: RowEvidence,
    numbers: SequentialWorkspace,
    floor: Lanes,
    slot: Indices,
    found: Floats,
    component: int,
) -> tuple[Lanes, Lanes]:
    """The log probability of the known numbers under each leaf of the chunk, and its error estimate.

    `found` (slots, 2, leaves) gets the conditional means and variances of the wanted columns. A leaf that cannot reach
    its `floor` gets minus infinity, and once none can, the rest is skipped.
    """
    slack, first_block = log_most_of_all(packed, tree, chunk, cells, numbers) - floor, packed.first_block[tree]
    exponents, squares, error = every(0.0), every(1.0), every(0.0)
    for block in range(first_block, packed.first_block[tree + 1]):
        start = packed.first_coordinate[block]
        width = packed.first_coordinate[block + 1] - packed.first_coordinate[block]
        base, known = packed.first_gaussian_row[chunk] + packed.block_row[block], numbers.n_known[block - first_block]
        order = numbers.order[start - packed.first_coordinate[first_block] :]
        for place in range(known + numbers.n_wanted[block - first_block]):
            if not anywhere(slack > 0.0):
                return every(-math.inf), error
            warp, column = packed.warp[order[place]], packed.column[order[place]]
            mean, variance, residue = given_earlier(
                packed.gaussian, base, start, width, order, order[place] - start, min(place, known), numbers
            )
            if place >= known:
                store(found[slot[column], 0], component, mean + cells.shift[column])
                store(found[slot[column], 1], component, variance)
                error += error_estimate(residue, variance, WANTED_SENSITIVITY)
                continue
            truncation = truncate_to_cell(cells, warp, column, mean, variance, where(slack > 0.0, 1.0, 0.0))
            store(numbers.gain, place, truncation.gain)
            store(numbers.shift, place, truncation.shift)
            store(numbers.residue, place, truncation.residue)
            at_most = truncation.exponent + 0.5 * log_at_most(truncation.square)
            slack += smaller(at_most - _log_most(packed, chunk, block, order[place], cells), 0.0)
            exponents, squares = multiplied(exponents + truncation.exponent, squares, truncation.square)
            error += error_estimate(residue, variance, truncation.sensitivity)
    return where(slack > 0.0, exponents + 0.5 * log(squares), -math.inf), error
