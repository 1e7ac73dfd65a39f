"""Each number's Gaussians given all other cells of its row, for all numbers from one visit to a chunk.

The other cells count as the Gaussian factors that their truncations stand for, as in expectation propagation. A leaf's
weight without the cell is its share in the row, over the probability that it gives the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.ensemble import Singles
from app.spn.engines.multivariate.inference.censored import (
    EXPONENT,
    GAIN,
    MEAN,
    SHIFT,
    SQUARE,
    VARIANCE,
    censored_moments,
    gradient_and_precision,
    precision_between,
    truncation_row,
)
from app.spn.engines.multivariate.inference.gaussian_layout import (
    LEAST_VARIANCE,
    PRECISION,
    either_way,
    run_of,
    triangle,
)
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, widest_block
from app.spn.engines.multivariate.inference.row_evidence import HIGH, LOW, RowEvidence
from app.spn.engines.multivariate.inference.whitened import WhitenedWorkspace, standardised
from app.spn.numerics.jit import Flags, Floats, index, inline
from app.spn.numerics.lane_special import exp, normal_below
from app.spn.numerics.lanes import Lanes, every, lane_rows, larger, load, magnitude, root, smaller, store, total, where
from app.spn.numerics.references import by_reference

# Sums over the leaves, for a cell under one warp. Weights are in units of the cell's own probability.
WEIGHT, BELOW, ABOVE, OWN, FIRST, SECOND = range(N_SUMS := 6)
_MEAN, _VARIANCE, _LIFT, _SQUARE = range(_ROWS := 4)
_LONGEST_PREFIX, _BLURRED = 8, -1.0  # cells, and the log of a width times its usual peak
_MOST_LIFTED, _LEAST_LOG_WIDTH = 300.0, -100.0  # so that no weight overflows


@by_reference
class Cavities(NamedTuple):
    """For one chunk. One over a cell's probability is exp(lift) times the root of the square."""

    found: Floats  # by coordinate of the tree: mean, variance, lift and square
    is_wide: Flags
    ties: Floats  # by censored cell
    left: Floats  # the share of its variance that its own truncation left


def cavities_for(packed: PackedEnsemble) -> Cavities:
    columns, size = packed.variable.shape[1], widest_block(packed) + 1
    return Cavities(lane_rows(_ROWS * columns), np.empty(columns, bool), lane_rows(size), lane_rows(size))


@inline
def distance_and_lift(
    packed: PackedEnsemble, block: int, place: tuple[int, int, int], work: WhitenedWorkspace
) -> tuple[Lanes, Lanes]:
    """The nats that the block's first narrow cells lose to their distance, and the most that one is to blame."""
    (base, start, width), far, lift, swell, stop = place, every(0.0), every(0.0), every(1.0), 0
    first = packed.first_coordinate[index(block)]
    while stop < min(width, _LONGEST_PREFIX) and (
        work.noise[index(start + stop)] == 0.0
        or work.log_width[index(start + stop)] + packed.usual_peak[index(first + stop)] < _BLURRED
    ):
        y = standardised(packed.whitened, run_of(base, stop), start, stop, work)
        swell += work.noise[index(start + stop)] * load(packed.whitened, run_of(base, stop) + PRECISION)
        far, stop = far + y * y, stop + 1
    for k in range(stop):
        gradient, precision = gradient_and_precision(packed.whitened, base, stop, k, work)
        lift = larger(lift, gradient * gradient / precision)
    return far * (0.5 / swell), lift * (0.5 / swell)


@inline
def _keep(own: int, mean: Lanes, variance: Lanes, lift: Lanes, square: Lanes, cavities: Cavities) -> None:
    for part, value in enumerate((mean, variance, lift, square)):
        store(cavities.found, _ROWS * own + part, value)


@inline
def _keep_narrow(own: int, off: Lanes, variance: Lanes, work: WhitenedWorkspace, cavities: Cavities) -> None:
    """`off` is the cell's middle less the mean."""
    variance += work.noise[index(own)]
    _keep(own, work.middle[index(own)] - off, variance, 0.5 * off * off / variance, variance, cavities)


@inline
def _censored_cavity(start: int, cell: int, work: WhitenedWorkspace, cavities: Cavities) -> None:
    """One censored cell's cavity. It also finishes the cell's row of `matrix`, but for the factor `left`."""
    own = start + work.censored[index(cell)]
    store(cavities.left, cell, every(1.0))
    if not work.is_wide[index(cell)]:
        variance = censored_moments(work, start, cell)[1]
        wider = 1.0 / larger(1.0 - variance * (1.0 / work.noise[index(own)]), 1e-14)
        _keep_narrow(own, load(work.matrix, triangle(cell, 0)) * wider, variance * wider, work, cavities)
    elif work.log_width[index(own)] < math.inf:
        mean, variance = (
            load(work.truncations, truncation_row(cell, MEAN)),
            load(work.truncations, truncation_row(cell, VARIANCE)),
        )
        gain, shift = (
            load(work.truncations, truncation_row(cell, GAIN)),
            load(work.truncations, truncation_row(cell, SHIFT)),
        )
        # What later truncations would have added to its mean and taken from its variance, without its own.
        added, taken = 0.0 - load(work.matrix, triangle(cell, 0)), load(work.matrix, triangle(cell, cell))
        damping, left = 1.0 / (1.0 + gain * taken), 1.0 - gain * variance
        lift = (0.5 * gain * added * added - shift * added - 0.5 * shift * shift * taken) * damping
        _keep(
            own,
            mean + (shift * taken + added) * damping,
            larger(variance - taken * damping, LEAST_VARIANCE),
            lift - load(work.truncations, truncation_row(cell, EXPONENT)),
            damping / load(work.truncations, truncation_row(cell, SQUARE)),
            cavities,
        )
        cavities.is_wide[index(own)] = True
        store(cavities.left, cell, left)
        store(work.matrix, triangle(cell, 0), work.middle[index(own)] - (mean + variance * shift + left * added))
        store(work.matrix, triangle(cell, cell), left * (left * taken - variance))


@inline
def leave_each_out(
    whitened: Singles, place: tuple[int, int, int], count: int, work: WhitenedWorkspace, cavities: Cavities
) -> None:
    """The cavity of each coordinate of a block, after `finish_block` has integrated out `count` cells for all."""
    (base, start, width), censored = place, 0
    cavities.is_wide[start : start + width] = False
    for cell in range(1, count + 1):
        _censored_cavity(start, cell, work, cavities)
        censored |= 1 << work.censored[index(cell)]
    for k in range(width):
        if censored >> k & 1:
            continue
        gradient, precision = gradient_and_precision(whitened, base, width, k, work)
        for cell in range(1, count + 1):
            tie, earlier = precision_between(whitened, base, width, k, work.censored[index(cell)]), every(0.0)
            for other in range(1, cell):
                earlier += load(work.matrix, either_way(cell, other)) * load(cavities.ties, other)
            scaled = tie * load(cavities.left, cell)
            store(cavities.ties, cell, scaled)
            gradient -= tie * load(work.matrix, triangle(cell, 0))
            precision += tie * tie * load(work.matrix, triangle(cell, cell)) + 2.0 * scaled * earlier
        variance = 1.0 / larger(precision, LEAST_VARIANCE)
        _keep(
            start + k,
            work.middle[index(start + k)] - gradient * variance,
            variance,
            0.5 * gradient * gradient * variance,
            variance,
            cavities,
        )


@inline
def lift_of(own: int, cavities: Cavities) -> Lanes:
    return load(cavities.found, _ROWS * own + _LIFT)


@inline
def add_sums(
    cells: RowEvidence,
    warp: int,
    column: int,
    own: int,
    log_share: Lanes,
    share: Lanes,
    cavities: Cavities,
    sums: Floats,
) -> None:
    mean, variance = load(cavities.found, _ROWS * own + _MEAN), load(cavities.found, _ROWS * own + _VARIANCE)
    weight, deviation = exp(smaller(log_share + lift_of(own, cavities), _MOST_LIFTED)), root(variance)
    piece = cells.warped[index(warp), index(cells.first[index(column)])]
    if cavities.is_wide[index(own)]:
        weight, inverse = weight * root(load(cavities.found, _ROWS * own + _SQUARE)), 1.0 / deviation
        below = weight * normal_below((piece[HIGH] - mean) * inverse) if piece[HIGH] < math.inf else weight
        above = weight * normal_below((mean - piece[LOW]) * inverse) if piece[LOW] > -math.inf else weight
    else:
        log_width = max(cells.log_width[index(warp), index(column)], _LEAST_LOG_WIDTH)
        weight *= deviation * (math.sqrt(2 * math.pi) * math.exp(-log_width))
        off = 0.5 * (piece[LOW] + piece[HIGH]) - mean
        beyond, half = (
            weight * normal_below(0.0 - magnitude(off) / deviation),
            share * (0.5 * (piece[LOW] < piece[HIGH])),
        )
        below = where(off < 0.0, beyond, weight - beyond) + half
        above = where(off < 0.0, weight - beyond, beyond) + half
    live, mean = log_share > -math.inf, mean + cells.shift[index(column)]
    for part, value in enumerate((weight, below, above, share, weight * mean, weight * (mean * mean + variance))):
        sums[part] += total(where(live, value, 0.0))
