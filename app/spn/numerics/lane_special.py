"""The functions of `special`, on lanes."""

import math

from app.spn.numerics.jit import inline
from app.spn.numerics.lanes import Lanes, exponent_bits, larger, magnitude, power_from_bits, root, smaller, where
from app.spn.numerics.special import (
    ATANH_SERIES,
    EXP_SERIES,
    INVERSE_HALF,
    INVERSE_MIDDLE,
    INVERSE_SERIES,
    LN2_HIGH,
    LN2_LOW,
    LOG_ROOT_2PI,
    ROUNDER,
    TAIL_SCALE,
    TAIL_SERIES,
)

_FAR = 1e9  # standard deviations that stand for infinity
_PEAK = math.exp(-LOG_ROOT_2PI)
_ROOT_2 = math.sqrt(2)
_ROUGH_SERIES = (0.0498673470, 0.0211410061, 0.0032776263, 0.0000380036, 0.0000488906, 0.0000053830)


@inline
def _series(terms: tuple[float, ...], x: Lanes) -> Lanes:
    """Even and odd terms side by side, so that neither waits for the other."""
    square = x * x
    even, odd = terms[-2] * square + terms[-4], terms[-1] * square + terms[-3]
    for place in range(len(terms) - 6, -1, -2):
        even, odd = even * square + terms[place], odd * square + terms[place + 1]
    return even + odd * x


@inline
def exp(x: Lanes) -> Lanes:
    """Zero below -600, so that products of it stay clear of subnormals."""
    clipped = smaller(larger(x, -600.0), 709.0)
    shifted = clipped * (1 / math.log(2)) + ROUNDER
    twos = shifted - ROUNDER
    rest = clipped - twos * LN2_HIGH - twos * LN2_LOW
    return where(x > -600.0, (1.0 + rest * _series(EXP_SERIES, rest)) * power_from_bits(shifted), 0.0)


@inline
def log(x: Lanes) -> Lanes:
    """For x below 1e300; minus infinity from 1e-305 down."""
    twos = exponent_bits(x * _ROOT_2) - (2.0**52 + 1023)
    mantissa = x * power_from_bits(ROUNDER - twos)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return where(x > 1e-305, twos * math.log(2) + s * (2.0 + s * s * _series(ATANH_SERIES, s * s)), -math.inf)


@inline
def log_at_most(x: Lanes) -> Lanes:
    """From the float's exponent, for nearly nothing: at most log 2 too high."""
    return (exponent_bits(x) - (2.0**52 + 1022)) * math.log(2)


@inline
def _scaled_tail(z: Lanes) -> Lanes:
    inverse = 1.0 / (z + TAIL_SCALE)
    return _series(TAIL_SERIES, 1.0 - 2.0 * TAIL_SCALE * inverse) * inverse


@inline
def normal_below(z: Lanes) -> Lanes:
    size = smaller(magnitude(z), _FAR)
    tail = _scaled_tail(size) * exp(-0.5 * size * size)
    return where(z < 0.0, tail, 1.0 - tail)


@inline
def normal_below_roughly(z: Lanes) -> Lanes:
    """To within 2e-7, in a quarter of the steps (Abramowitz and Stegun, 26.2.19)."""
    size = smaller(magnitude(z), 10.0)
    tail = 1.0 / (1.0 + size * _series(_ROUGH_SERIES, size))
    for _ in range(4):
        tail *= tail
    return where(z < 0.0, 0.5 * tail, 1.0 - 0.5 * tail)


@inline
def normal_inverse(p: Lanes) -> Lanes:
    t = root(-2.0 * log(larger(smaller(p, 1.0 - p), 1e-300)))
    z = t - _series(INVERSE_SERIES, (1.0 / root(t) - INVERSE_MIDDLE) * (1 / INVERSE_HALF))
    return where(p > 0.5, z, 0.0 - z)


@inline
def normal_part(low: Lanes, high: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The standard normal between `low` and `high`: its mass as factor * exp(exponent), its mean and its variance."""
    flipped = low + high < 0.0
    start = smaller(larger(where(flipped, 0.0 - high, low), -_FAR), _FAR)
    stop = larger(smaller(where(flipped, 0.0 - low, high), 2 * _FAR), start)
    near, straddles, width = magnitude(start), start < 0.0, stop - start
    ratio = exp(-0.5 * (stop - near) * (stop + near))  # of the densities at the two ends
    inner, outer = _scaled_tail(near), _scaled_tail(stop) * ratio
    height = where(straddles, exp(-0.5 * near * near), 1.0)
    factor = larger(where(straddles, 1.0 - (inner + outer) * height, inner - outer), 1e-30)
    edge = _PEAK * height / factor
    mean = smaller(larger(edge * (1.0 - ratio), start), stop)
    variance = smaller(larger(1.0 + edge * (start - stop * ratio) - mean * mean, 0.0), width * width * (1 / 12))
    variance = smaller(variance, 1.0 / larger(where(straddles, 1.0, near * near), 1.0))
    return factor, where(straddles, 0.0, -0.5 * near * near), where(flipped, 0.0 - mean, mean), variance


@inline
def normal_beyond(low: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """As `normal_part` up to infinity, in half the steps."""
    start = smaller(larger(low, -_FAR), _FAR)
    straddles, tail, exponent = start < 0.0, _scaled_tail(magnitude(start)), -0.5 * start * start
    height = where(straddles, exp(exponent), 1.0)
    factor = where(straddles, 1.0 - tail * height, tail)
    mean = _PEAK * height / factor
    variance = where(start > 1e3, 0.0, 1.0 + mean * (start - mean))
    return factor, where(straddles, 0.0, exponent), mean, variance


@inline
def cut_normal(low: Lanes, high: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    """The standard normal's mass between `low` and `high`, and the point with the share u of it below."""
    flipped = low + high > 0.0
    start, stop = where(flipped, 0.0 - high, low), where(flipped, 0.0 - low, high)
    below = normal_below(start)
    mass = larger(normal_below(stop) - below, 0.0)
    point = where(mass > 0.0, normal_inverse(below + where(flipped, 1.0 - u, u) * mass), stop)
    point = smaller(larger(point, start), stop)
    return mass, where(flipped, 0.0 - point, point)
