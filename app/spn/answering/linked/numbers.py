"""A chunk's Gaussians under the evidence, from their covariances: one cell after another, the narrowest first.

After each cell the Gaussian is replaced by the one with the same mean and covariance (Mendell and Elston). That is
exact for points, and for an interval that comes last. Otherwise the leaf gets a doubt: its likely relative error.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import Cells
from app.spn.answering.linked.cutting import WANTED_EXPOSURE, cut_by_cell, doubt_from, multiplied
from app.spn.answering.linked.forest import Forest
from app.spn.answering.linked.forms import LEAST_VARIANCE, covariance_row
from app.spn.numerics.jit import Floats, Indices, inline
from app.spn.numerics.lane_special import log, log_at_most
from app.spn.numerics.lanes import Lanes, anywhere, every, lane_rows, larger, load, smaller, store, where


class Numbers(NamedTuple):
    """For one row in one tree. A block's part of `order` has its known coordinates, and then the wanted ones."""

    order: Indices
    n_known: Indices  # by block of the tree
    n_wanted: Indices
    cross: Floats  # covariances of the cells, each given those before the earlier one; a triangle, by lane
    scaled: Floats
    gain: Floats  # by cell and lane, as in its `Cut`
    shift: Floats
    residue: Floats


def numbers_for(forest: Forest) -> Numbers:
    columns, widest = len(forest.variable[0]), int(np.diff(forest.first_coordinate).max(initial=0))
    (order, n_known, n_wanted), by_cell = np.empty((3, columns), np.intp), map(lane_rows, [widest] * 4)
    return Numbers(order, n_known, n_wanted, lane_rows((widest + 1) ** 2), *by_cell)


@inline
def read_numbers(forest: Forest, tree: int, cells: Cells, slot: Indices, numbers: Numbers) -> None:
    """Wanted columns have a `slot` other than -1."""
    first_block = forest.first_block[tree]
    for block in range(first_block, forest.first_block[tree + 1]):
        start, stop = forest.first_coordinate[block], forest.first_coordinate[block + 1]
        order, count = numbers.order[start - forest.first_coordinate[first_block] :], 0
        for coordinate in range(start, stop):
            if cells.known[forest.column[coordinate]]:
                width, place = cells.width[forest.warp[coordinate], forest.column[coordinate]], count
                while place and cells.width[forest.warp[order[place - 1]], forest.column[order[place - 1]]] > width:
                    order[place], place = order[place - 1], place - 1
                order[place], count = coordinate, count + 1
        numbers.n_known[block - first_block] = count
        for coordinate in range(start, stop):
            if slot[forest.column[coordinate]] >= 0:
                order[count], count = coordinate, count + 1
        numbers.n_wanted[block - first_block] = count - numbers.n_known[block - first_block]


@inline
def _given_earlier(
    gaussian: Floats, base: int, start: int, width: int, order: Indices, own: int, earlier: int, numbers: Numbers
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
def _log_most(forest: Forest, chunk: int, block: int, coordinate: int, cells: Cells) -> Lanes:
    """No leaf can give the cell more, whatever the others are."""
    start, stop = forest.first_coordinate[block], forest.first_coordinate[block + 1]
    peak = load(
        forest.gaussian, forest.first_gaussian_row[chunk] + forest.block_row[block] + stop - 2 * start + coordinate
    )
    warp, column = forest.warp[coordinate], forest.column[coordinate]
    return smaller(peak + cells.log_width[warp, column], cells.log_most[warp, column])


@inline
def _log_most_of_all(forest: Forest, tree: int, chunk: int, cells: Cells, numbers: Numbers) -> Lanes:
    found, first_block = every(0.0), forest.first_block[tree]
    for block in range(first_block, forest.first_block[tree + 1]):
        start = forest.first_coordinate[block] - forest.first_coordinate[first_block]
        for place in range(numbers.n_known[block - first_block]):
            found += _log_most(forest, chunk, block, numbers.order[start + place], cells)
    return found


@inline
def weigh_numbers(
    forest: Forest, tree: int, chunk: int, cells: Cells, numbers: Numbers, floor: Lanes, slot: Indices, found: Floats
) -> tuple[Lanes, Lanes]:
    """The log probability of the known cells, and its doubt.

    `found[slot]` gets the chunk's means and variances of the wanted columns. A leaf that cannot reach its `floor`
    gets minus infinity, and once none can, the rest is skipped.
    """
    slack, first_block = _log_most_of_all(forest, tree, chunk, cells, numbers) - floor, forest.first_block[tree]
    exponents, squares, doubt = every(0.0), every(1.0), every(0.0)
    for block in range(first_block, forest.first_block[tree + 1]):
        start = forest.first_coordinate[block]
        width = forest.first_coordinate[block + 1] - forest.first_coordinate[block]
        base, known = forest.first_gaussian_row[chunk] + forest.block_row[block], numbers.n_known[block - first_block]
        order = numbers.order[start - forest.first_coordinate[first_block] :]
        for place in range(known + numbers.n_wanted[block - first_block]):
            if not anywhere(slack > 0.0):
                return every(-math.inf), doubt
            warp, column = forest.warp[order[place]], forest.column[order[place]]
            mean, variance, residue = _given_earlier(
                forest.gaussian, base, start, width, order, order[place] - start, min(place, known), numbers
            )
            if place >= known:
                store(found[slot[column], 0], chunk, mean)
                store(found[slot[column], 1], chunk, variance)
                doubt += doubt_from(residue, variance, WANTED_EXPOSURE)
                continue
            cut = cut_by_cell(cells, warp, column, mean, variance, where(slack > 0.0, 1.0, 0.0))
            store(numbers.gain, place, cut.gain)
            store(numbers.shift, place, cut.shift)
            store(numbers.residue, place, cut.residue)
            at_most = cut.exponent + 0.5 * log_at_most(cut.square)
            slack += smaller(at_most - _log_most(forest, chunk, block, order[place], cells), 0.0)
            exponents, squares = multiplied(exponents + cut.exponent, squares, cut.square)
            doubt += doubt_from(residue, variance, cut.exposure)
    return where(slack > 0.0, exponents + 0.5 * log(squares), -math.inf), doubt
