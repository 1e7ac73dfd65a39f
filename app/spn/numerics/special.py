"""Special functions without library calls, so that loops over them vectorise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, ndtri_exp

from app.spn.numerics.jit import inline

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
LN2_HIGH, LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves a float's nearest integer in the low bits
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(1, 13))
ATANH_SERIES = tuple(2 / power for power in range(3, 19, 2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
TAIL_SCALE = 5.0
INVERSE_MIDDLE, INVERSE_HALF = 0.54, 0.385


def _fit_tail_series() -> tuple[float, ...]:
    """(z + c) Q(z) exp(z^2 / 2) is smooth in t = (z - c) / (z + c), so one polynomial covers every z >= 0."""

    def scaled_tail(t: NDArray[np.float64]) -> NDArray[np.float64]:
        z = TAIL_SCALE * (1 + t) / (1 - t)
        return np.asarray((z + TAIL_SCALE) * 0.5 * erfcx(z / math.sqrt(2)))

    chebyshev: Any = np.polynomial.chebyshev
    return tuple(float(term) for term in chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled_tail, 19)))


def _fit_inverse_series() -> tuple[float, ...]:
    """With t = sqrt(-2 log Q(z)), t - z is smooth in 1 / sqrt(t), for every z >= 0 up to about 40."""

    def excess(s: NDArray[np.float64]) -> NDArray[np.float64]:
        t = (INVERSE_MIDDLE + INVERSE_HALF * s) ** -2
        return np.asarray(t + ndtri_exp(-0.5 * t * t))

    chebyshev: Any = np.polynomial.chebyshev
    return tuple(float(term) for term in chebyshev.cheb2poly(chebyshev.chebinterpolate(excess, 15)))


TAIL_SERIES, INVERSE_SERIES = _fit_tail_series(), _fit_inverse_series()


@inline
def _cubic(c: tuple[float, ...], x: float) -> float:
    """Estrin's scheme: unlike Horner's, its steps do not all wait for each other."""
    return (c[0] + c[1] * x) + (c[2] + c[3] * x) * (x * x)


@inline
def _eight_terms(c: tuple[float, ...], x: float) -> float:
    return _cubic(c[:4], x) + _cubic(c[4:8], x) * (x * x) ** 2


@inline
def exp(x: float) -> float:
    """Zero below -700, where subnormal results would stall the processor."""
    clipped = min(max(x, -700.0), 709.0)
    shifted = clipped * (1 / math.log(2)) + ROUNDER
    twos = shifted - ROUNDER
    rest = clipped - twos * LN2_HIGH - twos * LN2_LOW
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    series = _eight_terms(EXP_SERIES[:8], rest) + _cubic(EXP_SERIES[8:], rest) * ((rest * rest) ** 2) ** 2
    value: float = (1.0 + rest * series) * scale
    return value if x > -700.0 else 0.0


@inline
def log(x: float) -> float:
    """For finite x; minus infinity at zero and below."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa: float = np.int64(bits - (twos << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = float(twos) * math.log(2) + s * (2.0 + s * s * _eight_terms(ATANH_SERIES, s * s))
    return value if x > 0.0 else -math.inf


@inline
def log_add(a: float, b: float) -> float:
    top = max(a, b)
    return top + log(1.0 + exp(min(a, b) - top)) if top > -math.inf else top


@inline
def _scaled_tail(z: float) -> float:
    """Q(z) exp(z^2 / 2) for z >= 0, Q being the standard normal's upper tail."""
    inverse = 1.0 / (z + TAIL_SCALE)
    t = 1.0 - 2.0 * TAIL_SCALE * inverse
    t8 = ((t * t) ** 2) ** 2
    higher = _eight_terms(TAIL_SERIES[8:16], t) + _cubic(TAIL_SERIES[16:], t) * t8
    return (_eight_terms(TAIL_SERIES[:8], t) + higher * t8) * inverse


@inline
def normal_mass(low: float, high: float, width: float) -> tuple[float, float]:
    """P(low < Z < high) as (factor, exponent), worth factor * exp(exponent), which holds far into the tails.

    `width` is high - low, taken by the caller before rounding could lose it.
    """
    low, high = min(max(low, -1e150), 1e150), min(max(high, -1e150), 1e150)
    near, far = min(abs(low), abs(high)), max(abs(low), abs(high))
    straddles = (low < 0.0) & (high > 0.0)
    gap = far - near if straddles else min(width, 1e150)
    inner, outer = _scaled_tail(near), _scaled_tail(far) * exp(-0.5 * gap * (far + near))
    outside = (inner + outer) * exp(-0.5 * near * near)
    factor = 1.0 - outside if straddles else inner - outer
    exponent = 0.0 if straddles else -0.5 * near * near
    # The two tails cancel over a narrow interval: expand about its middle instead.
    middle = 0.5 * (low + high)
    m2, w2 = middle * middle, width * width
    series = width * (1.0 + w2 * (m2 - 1.0) * (1 / 24) + w2 * w2 * (m2 * (m2 - 6.0) + 3.0) * (1 / 1920))
    narrow = width * (1.0 + far) < 0.03
    return (series if narrow else factor), (-0.5 * m2 - LOG_ROOT_2PI if narrow else exponent)


@inline
def _normal_log_tail(z: float) -> float:
    """log Q(z) for z >= 0."""
    return math.log(_scaled_tail(min(z, 1e150))) - 0.5 * min(z, 1e150) ** 2


@inline
def normal_quantile(low: float, high: float, u: float) -> float:
    """The point with the share u of the standard normal's mass in [low, high] below it, however far out they lie."""
    sign = 1.0
    if high <= 0.0:
        sign, low, high, u = -1.0, -high, -low, 1.0 - u
    if low >= 0.0:
        target = log_add(_normal_log_tail(low) + math.log1p(-u), _normal_log_tail(high) + log(u))
    else:
        left, right = math.exp(_normal_log_tail(-low)), math.exp(_normal_log_tail(high))
        below, above = left + u * (1.0 - left - right), right + (1.0 - u) * (1.0 - left - right)
        sign, target = (-1.0 if below < above else 1.0), math.log(max(min(below, above), 1e-300))
    z = math.sqrt(max(-2.0 * (target + math.log(2.0)), 0.0))
    for _ in range(20):  # Newton's method; log Q is concave, so it closes in from above
        step = (_normal_log_tail(z) - target) * _scaled_tail(z) * math.sqrt(2.0 * math.pi)
        z = max(z + step, 0.0)
        if abs(step) < 1e-9:
            break
    return sign * z


@inline
def normal_inverse(p: float) -> float:
    """The standard normal's quantile, within 1e-9."""
    t = math.sqrt(-2.0 * log(max(min(p, 1.0 - p), 1e-300)))
    s = (1.0 / math.sqrt(t) - INVERSE_MIDDLE) * (1 / INVERSE_HALF)
    z = t - _eight_terms(INVERSE_SERIES[:8], s) - _eight_terms(INVERSE_SERIES[8:], s) * ((s * s) ** 2) ** 2
    return z if p > 0.5 else -z


@inline
def _normal_below(z: float) -> float:
    tail = _scaled_tail(min(abs(z), 40.0)) * exp(-0.5 * z * z)
    return tail if z < 0.0 else 1.0 - tail


@inline
def cut_normal(low: float, high: float, u: float) -> float:
    """`normal_quantile` without its iterations, for random draws: it may turn u into 1 - u."""
    sign = -1.0 if low > -high else 1.0
    start, stop = min(sign * low, sign * high), max(sign * low, sign * high)
    if stop < -30.0:  # so far out, the tail is exponential
        return sign * max(stop + log(1.0 - u) / -stop, start)
    below = _normal_below(start)
    return sign * min(max(normal_inverse(below + (1.0 - u) * (_normal_below(stop) - below)), start), stop)


@inline
def log_gamma_step(a: float, step: float) -> float:
    """log Gamma(a + step) - log Gamma(a) by Stirling's series: within 1e-7 from a = 4 on."""
    b, r, s = a + step, 1.0 / a, 1.0 / (a + step)
    ends = s * (1 / 12 - s * s * (1 / 360 - s * s / 1260)) - r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    return (b - 0.5) * log(b) - (a - 0.5) * log(a) - step + ends


@inline
def gamma_half_step(a: float) -> tuple[float, float]:
    """(q, s) with Gamma(a + 1/2) / Gamma(a) = sqrt(q) exp(s): the asymptotic series, once a is stepped up past 12."""
    above = below = 1.0
    while a < 12.0:
        above, below, a = above * a, below * (a + 0.5), a + 1.0
    inverse = 1.0 / a
    r = inverse * inverse
    return a * (above / below) ** 2, inverse * (-1 / 8 + r * (1 / 192 + r * (-1 / 640 + r * (17 / 14336))))
