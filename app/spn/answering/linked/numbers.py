"""A chunk's Gaussians under the evidence, one cell after another, the narrowest first.

After each cell the Gaussian is replaced by the one with the same mean and covariance (Mendell and Elston). That is
exact for points, and for an interval that comes last. Otherwise the leaf is marked as in doubt.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import HIGH, LOG_FACTOR, LOW, Cells
from app.spn.answering.linked.forest import Forest
from app.spn.numerics.jit import Floats, Indices, inline, kernel
from app.spn.numerics.lane_special import exp, log, normal_part
from app.spn.numerics.lanes import (
    Lanes,
    anywhere,
    every,
    exponent_bits,
    lane_rows,
    larger,
    load,
    magnitude,
    root,
    smaller,
    store,
    where,
)
from app.spn.numerics.special import LOG_ROOT_2PI

# Up to this squared width in variances, an interval is taken as its middle with Gaussian noise of the same variance.
NARROW = 0.5
LEAST_VARIANCE = 1e-12
_CUTS = 1e-3  # the share of the variance that an interval must take away to raise a doubt
_FACTORS_AT_ONCE = 8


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


@kernel
def read_numbers(forest: Forest, tree: int, cells: Cells, slot: Indices, numbers: Numbers) -> bool:
    """Wanted columns have a `slot` other than -1. False if the tree's warps rule the row out."""
    first_block = forest.first_block[tree]
    for block in range(first_block, forest.first_block[tree + 1]):
        start, stop = forest.first_coordinate[block], forest.first_coordinate[block + 1]
        order, count = numbers.order[start - forest.first_coordinate[first_block] :], 0
        for coordinate in range(start, stop):
            if cells.known[forest.column[coordinate]]:
                width, place = cells.width[forest.warp[coordinate], forest.column[coordinate]], count
                if math.isnan(width):
                    return False
                while place and cells.width[forest.warp[order[place - 1]], forest.column[order[place - 1]]] > width:
                    order[place], place = order[place - 1], place - 1
                order[place], count = coordinate, count + 1
        numbers.n_known[block - first_block] = count
        for coordinate in range(start, stop):
            if slot[forest.column[coordinate]] >= 0:
                order[count], count = coordinate, count + 1
        numbers.n_wanted[block - first_block] = count - numbers.n_known[block - first_block]
    return True


@inline
def covariance_row(base: int, width: int, i: int, j: int) -> int:
    high = max(i, j)
    return base + 2 * width + high * (high + 1) // 2 + min(i, j)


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
def _piece(low: float, high: float, mean: Lanes, inverse: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """As `normal_part`, for a piece of any width. `inverse` is one over the standard deviation."""
    middle, width = (0.5 * (low + high) - mean) * inverse, (high - low) * inverse
    narrow = width * (1.0 + magnitude(middle)) < 0.01
    factor, exponent, offset, variance = normal_part((low - mean) * inverse, (high - mean) * inverse)
    return (
        where(narrow, width if low < high else inverse, factor),
        where(narrow, -0.5 * middle * middle - LOG_ROOT_2PI, exponent),
        where(narrow, middle, offset),
        where(narrow, width * width * (1 / 12), variance),
    )


@inline
def _pieces(pieces: Floats, mean: Lanes, inverse: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    mass, top, centre, spread = every(0.0), every(-1e300), every(0.0), every(0.0)
    for piece in pieces:
        if piece[LOG_FACTOR] > -math.inf:
            factor, exponent, offset, variance = _piece(piece[LOW], piece[HIGH], mean, inverse)
            exponent += piece[LOG_FACTOR]
            if len(pieces) == 1:
                return factor, exponent, offset, variance
            higher = larger(top, exponent)
            own = factor * exp(exponent - higher)
            mass, top = mass * exp(top - higher) + own, higher
            share, apart = own / mass, offset - centre
            centre, spread = centre + share * apart, (1.0 - share) * (spread + share * apart * apart) + share * variance
    return mass, top, centre, spread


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
    exponents, squares, factors, doubt = every(0.0), every(1.0), 0, every(0.0)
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
            first, span = cells.first[column], cells.width[warp, column]
            if cells.first[column + 1] == first + 1 and not anywhere((NARROW * variance < span * span) & (slack > 0.0)):
                gain = 1.0 / (variance + span * span * (1 / 12))
                off = cells.warped[warp, first, LOW] + 0.5 * span - mean
                shift = off * gain
                square, exponent = gain, cells.log_width[warp, column] - LOG_ROOT_2PI - 0.5 * off * shift
            else:
                inverse, pieces = 1.0 / root(variance), cells.warped[warp, first : cells.first[column + 1]]
                factor, exponent, offset, left = _pieces(pieces, mean, inverse)
                square, gain, shift = factor * factor, (1.0 - left) * inverse * inverse, offset * inverse
                cut |= (magnitude(1.0 - left) > _CUTS) & (left > NARROW / 12)
            store(numbers.gain, place, gain)
            store(numbers.shift, place, shift)
            # A float's exponent gives a bound on its logarithm for nearly nothing.
            at_most = exponent + (exponent_bits(square) - (2.0**52 + 1022)) * (0.5 * math.log(2))
            slack += smaller(at_most - _log_most(forest, chunk, block, order[place], cells), 0.0)
            exponents, squares, factors = exponents + exponent, squares * square, factors + 1
            if factors == _FACTORS_AT_ONCE:
                exponents, squares, factors = exponents + 0.5 * log(squares), every(1.0), 0
    return where(slack > 0.0, exponents + 0.5 * log(squares), -math.inf), doubt
