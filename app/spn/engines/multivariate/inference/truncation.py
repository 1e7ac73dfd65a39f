"""One coordinate's Gaussians truncated to one cell. A probability is kept as exp(exponent) * sqrt(square)."""

import math
from typing import NamedTuple

from app.spn.engines.multivariate.inference.row_evidence import HIGH, LOG_FACTOR, LOW, RowEvidence
from app.spn.numerics.jit import Floats, index, inline
from app.spn.numerics.lane_special import exp, log, normal_beyond, normal_part
from app.spn.numerics.lanes import Lanes, anywhere, every, larger, magnitude, root, smaller, where
from app.spn.numerics.special import LOG_ROOT_2PI

# Up to this squared width in variances, an interval is taken as its middle with Gaussian noise of the same variance.
NARROW = 0.5
_FULL_TRUNCATION = 0.1  # the share of the variance that a truncation takes away, from which it counts as one in full
WANTED_SENSITIVITY = 0.1  # of a coordinate whose quantiles are asked for


@inline
def _piece(low: float, high: float, mean: Lanes, inverse: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """As `normal_part`, for a piece of any width. `inverse` is one over the standard deviation."""
    if high == math.inf:
        return normal_beyond((low - mean) * inverse)
    if low == -math.inf:
        factor, exponent, offset, variance = normal_beyond((mean - high) * inverse)
        return factor, exponent, 0.0 - offset, variance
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


class Truncation(NamedTuple):
    """What a cell does to its coordinate. The last three are for each unit of another one's covariance with it."""

    square: Lanes
    exponent: Lanes
    sensitivity: Lanes  # the relative error of its probability, if nothing of the coordinate were Gaussian
    shift: Lanes  # what the other's mean gains
    gain: Lanes  # what its variance loses, for a squared unit
    residue: Lanes  # and what it keeps that is no longer Gaussian


@inline
def truncate_to_cell(
    cells: RowEvidence, warp: int, column: int, mean: Lanes, variance: Lanes, accuracy: Lanes
) -> Truncation:
    """The cell's probability and the truncated moments. With `accuracy` below one, a wider cell passes for narrow."""
    warp, column = index(warp), index(column)
    first, stop, span = index(cells.first[column]), index(cells.first[column + 1]), cells.width[warp, column]
    if stop == first + 1 and not anywhere(NARROW * variance < accuracy * (span * span)):
        gain = 1.0 / (variance + span * span * (1 / 12))
        off = cells.warped[warp, first, LOW] + 0.5 * span - mean
        far = off * off * gain
        exponent = cells.log_width[warp, column] - LOG_ROOT_2PI - 0.5 * far
        residue = gain * gain * (span * span * (1 / 12) * cells.is_region[column])  # a lattice keeps a step's noise too
        return Truncation(gain, exponent, 0.3 + 0.3 * far * far, off * gain, gain, residue)
    inverse = 1.0 / root(variance)
    factor, exponent, offset, left = _pieces(cells.warped[warp, first:stop], mean, inverse)
    strength, precision = smaller(magnitude(1.0 - left) * (1 / _FULL_TRUNCATION), 1.0), inverse * inverse
    sensitivity = strength * (0.3 + 0.3 * magnitude(offset * offset * offset))
    if stop > first + 1:  # several pieces may leave the moments as they were
        strength, sensitivity = every(1.0), sensitivity + 2.0
    return Truncation(
        factor * factor, exponent, sensitivity, offset * inverse, (1.0 - left) * precision, strength * left * precision
    )


@inline
def error_estimate(residue: Lanes, variance: Lanes, sensitivity: Lanes | float) -> Lanes:
    """Roughly the relative error of taking a coordinate as Gaussian: the first term of its Edgeworth series."""
    if not anywhere(residue > 0.0):
        return every(0.0)
    share = residue / variance
    return share * root(share) * sensitivity


@inline
def multiplied(exponents: Lanes, squares: Lanes, square: Lanes) -> tuple[Lanes, Lanes]:
    """Multiplies in one more square, taking a logarithm only before the product could overflow or vanish."""
    squares *= square
    if anywhere((squares < 1e-200) | (squares > 1e200)):
        return exponents + 0.5 * log(squares), every(1.0)
    return exponents, squares
