"""A chunk's Gaussians under the evidence, from their covariances: one cell after another, the narrowest first.

After each cell the Gaussian is replaced by the one with the same mean and covariance (Mendell and Elston). That is
exact for points, and for an interval that comes last. Otherwise the leaf is marked as in doubt.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import Cells
from app.spn.answering.linked.cutting import cut_by_cell, multiplied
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
    gain: Floats  # by cell and lane: what the others' covariances lose, for each product of their `cross`
    shift: Floats  # and what their means gain, for each unit of it


def numbers_for(forest: Forest) -> Numbers:
    columns, widest = len(forest.variable[0]), int(np.diff(forest.first_coordinate).max(initial=0))
    (order, n_known, n_wanted), (scaled, gain, shift) = np.empty((3, columns), np.intp), map(lane_rows, [widest] * 3)
    return Numbers(order, n_known, n_wanted, lane_rows((widest + 1) ** 2), scaled, gain, shift)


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
) -> tuple[Lanes, Lanes]:
    """The mean and variance of a coordinate, given that many cells."""
    mean, variance = load(gaussian, base + own), load(gaussian, covariance_row(base, width, own, own))
    for i in range(earlier):
        cross, first = load(gaussian, covariance_row(base, width, own, order[i] - start)), i * (i - 1) // 2
        for k in range(i):
            cross -= load(numbers.scaled, k) * load(numbers.cross, first + k)
        scaled = cross * load(numbers.gain, i)
        store(numbers.cross, earlier * (earlier - 1) // 2 + i, cross)
        store(numbers.scaled, i, scaled)
        mean, variance = mean + cross * load(numbers.shift, i), variance - cross * scaled
    return mean, larger(variance, LEAST_VARIANCE)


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
def _log_most_of_all(forest: Forest, tree: int, chunk: int, cells: Cells) -> Lanes:
    found = every(0.0)
    for block in range(forest.first_block[tree], forest.first_block[tree + 1]):
        for coordinate in range(forest.first_coordinate[block], forest.first_coordinate[block + 1]):
            if cells.known[forest.column[coordinate]]:
                found += _log_most(forest, chunk, block, coordinate, cells)
    return found


@inline
def weigh_numbers(
    forest: Forest, tree: int, chunk: int, cells: Cells, numbers: Numbers, floor: Lanes, slot: Indices, found: Floats
) -> tuple[Lanes, Lanes]:
    """The log probability of the known cells, and where that is in doubt.

    `found[slot]` gets the chunk's means and variances of the wanted columns. A leaf that cannot reach its `floor`
    gets minus infinity, and once none can, the rest is skipped.
    """
    slack, first_block = _log_most_of_all(forest, tree, chunk, cells) - floor, forest.first_block[tree]
    exponents, squares, doubt = every(0.0), every(1.0), every(0.0)
    for block in range(first_block, forest.first_block[tree + 1]):
        start = forest.first_coordinate[block]
        width = forest.first_coordinate[block + 1] - forest.first_coordinate[block]
        base, known = forest.first_gaussian_row[chunk] + forest.block_row[block], numbers.n_known[block - first_block]
        order, cut = numbers.order[start - forest.first_coordinate[first_block] :], every(0.0)
        for place in range(known + numbers.n_wanted[block - first_block]):
            if not anywhere(slack > 0.0):
                return every(-math.inf), doubt
            warp, column, doubt = forest.warp[order[place]], forest.column[order[place]], doubt | cut
            mean, variance = _given_earlier(
                forest.gaussian, base, start, width, order, order[place] - start, min(place, known), numbers
            )
            if place >= known:
                store(found[slot[column], 0], chunk, mean)
                store(found[slot[column], 1], chunk, variance)
                continue
            square, exponent, gain, shift, cuts = cut_by_cell(cells, warp, column, mean, variance, slack > 0.0)
            store(numbers.gain, place, gain)
            store(numbers.shift, place, shift)
            at_most = exponent + 0.5 * log_at_most(square)
            slack += smaller(at_most - _log_most(forest, chunk, block, order[place], cells), 0.0)
            (exponents, squares), cut = multiplied(exponents + exponent, squares, square), cut | cuts
    return where(slack > 0.0, exponents + 0.5 * log(squares), -math.inf), doubt
