"""One coordinate's Gaussians cut to one cell. A probability is kept as exp(exponent) times the root of a square."""

import math

from app.spn.answering.linked.cells import HIGH, LOG_FACTOR, LOW, Cells
from app.spn.numerics.jit import Floats, index, inline
from app.spn.numerics.lane_special import exp, log, normal_beyond, normal_part
from app.spn.numerics.lanes import Lanes, anywhere, every, larger, magnitude, root, where
from app.spn.numerics.special import LOG_ROOT_2PI

# Up to this squared width in variances, an interval is taken as its middle with Gaussian noise of the same variance.
NARROW = 0.5
_CUTS = 1e-3  # the share of the variance that an interval must take away to raise a doubt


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


@inline
def cut_by_cell(
    cells: Cells, warp: int, column: int, mean: Lanes, variance: Lanes, live: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Its square and exponent, its gain and shift, and where the cut leaves no Gaussian behind.

    Other coordinates' covariances lose the gain for each product of their covariances with this one, and their means
    gain the shift for each unit.
    """
    warp, column = index(warp), index(column)
    first, stop, span = index(cells.first[column]), index(cells.first[column + 1]), cells.width[warp, column]
    if stop == first + 1 and not anywhere((NARROW * variance < span * span) & live):
        gain = 1.0 / (variance + span * span * (1 / 12))
        off = cells.warped[warp, first, LOW] + 0.5 * span - mean
        return gain, cells.log_width[warp, column] - LOG_ROOT_2PI - 0.5 * off * off * gain, gain, off * gain, every(0.0)
    inverse = 1.0 / root(variance)
    factor, exponent, offset, left = _pieces(cells.warped[warp, first:stop], mean, inverse)
    cuts = (magnitude(1.0 - left) > _CUTS) & (left > NARROW / 12)
    return factor * factor, exponent, (1.0 - left) * inverse * inverse, offset * inverse, cuts


@inline
def multiplied(exponents: Lanes, squares: Lanes, square: Lanes) -> tuple[Lanes, Lanes]:
    """With one more square. A logarithm is taken only before the product could overflow or vanish."""
    squares *= square
    if anywhere((squares < 1e-200) | (squares > 1e200)):
        return exponents + 0.5 * log(squares), every(1.0)
    return exponents, squares
