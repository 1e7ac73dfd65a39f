"""A chunk's Gaussians in the two forms that queries read, and where each number lies in them.

From its first row, a block of width d has in the covariance form: d means, d peaks (the log of the highest density
that a coordinate has given the others) and the covariance's lower triangle.

In the whitened form it has the sum of its chain peaks, and then a run of rows for each coordinate k: its precision
given all the others, its chain peak (given only the earlier ones), and the terms of y_k = offset + sum of W_kj z_j
over j <= k. The y are independent standard normals.
"""

from app.spn.engines.multivariate.ensemble import Singles
from app.spn.numerics.jit import Floats, Indices, inline, kernel
from app.spn.numerics.lane_special import log
from app.spn.numerics.lanes import every, larger, load, root, store
from app.spn.numerics.special import LOG_ROOT_2PI

LEAST_VARIANCE = 1e-12
PRECISION, PEAK, OFFSET, TERMS = range(4)  # within a run


@inline
def triangle(i: int, j: int) -> int:
    """The place of entry (i, j), j <= i, in a lower triangle stored row by row."""
    return (i * (i + 1) >> 1) + j


@inline
def either_way(i: int, j: int) -> int:
    return triangle(max(i, j), min(i, j))


@inline
def covariance_row(base: int, width: int, i: int, j: int) -> int:
    return base + 2 * width + either_way(i, j)


@inline
def run_of(base: int, k: int) -> int:
    """Where a coordinate's rows begin, in the whitened form."""
    return base + 1 + triangle(k, TERMS * k)


@inline
def _fill_covariance(given: Singles, order: Indices, gaussian: Floats, base: int) -> None:
    width = len(order)
    for i in range(width):
        store(gaussian, base + i, load(given, order[i]))
        for j in range(i + 1):
            entry, first, second = every(0.0), width + triangle(order[i], 0), width + triangle(order[j], 0)
            for k in range(min(order[i], order[j]) + 1):
                entry += load(given, first + k) * load(given, second + k)
            store(gaussian, covariance_row(base, width, i, j), entry)


@inline
def _invert_factor(gaussian: Floats, base: int, width: int, factor: Floats, inverse: Floats) -> None:
    """`factor` gets the Cholesky factor below its diagonal, and `inverse` all of W."""
    for i in range(width):
        for j in range(i + 1):
            rest = load(gaussian, covariance_row(base, width, i, j))
            for k in range(j):
                rest -= load(factor, triangle(i, k)) * load(factor, triangle(j, k))
            if j < i:
                store(factor, triangle(i, j), rest * load(inverse, triangle(j, j)))
            else:
                store(inverse, triangle(i, i), 1.0 / root(larger(rest, LEAST_VARIANCE)))
        for j in range(i):
            entry = every(0.0)
            for k in range(j, i):
                entry -= load(factor, triangle(i, k)) * load(inverse, triangle(k, j))
            store(inverse, triangle(i, j), entry * load(inverse, triangle(i, i)))


@kernel
def fill_whitened(
    gaussian: Floats, base: int, width: int, whitened: Singles, whitened_base: int, factor: Floats, inverse: Floats
) -> None:
    """One block's whitened form and its peaks, from its covariance form, by inverting the Cholesky factor."""
    peaks = every(0.0)
    _invert_factor(gaussian, base, width, factor, inverse)
    for i in range(width):
        run, offset, precision = run_of(whitened_base, i), every(0.0), every(0.0)
        for j in range(i + 1):
            store(whitened, run + TERMS + j, load(inverse, triangle(i, j)))
            offset -= load(whitened, run + TERMS + j) * load(gaussian, base + j)  # as they were rounded
        for k in range(i, width):
            precision += load(inverse, triangle(k, i)) * load(inverse, triangle(k, i))
        peak = log(load(inverse, triangle(i, i))) - LOG_ROOT_2PI
        store(gaussian, base + width + i, 0.5 * log(precision) - LOG_ROOT_2PI)
        store(whitened, run + PRECISION, precision)
        store(whitened, run + PEAK, peak)
        store(whitened, run + OFFSET, offset)
        peaks += peak
    store(whitened, whitened_base, peaks)


@kernel
def fill_forms(
    given: Singles,
    order: Indices,
    bases: Indices,
    whitened_bases: Indices,
    gaussian: Floats,
    whitened: Singles,
    factor: Floats,
    inverse: Floats,
) -> None:
    """Writes one block of a tree in the covariance form and, by Cholesky inversion, in the whitened form.

    `given` (chunks, d + d(d + 1)/2, 16) has the means and Cholesky factors, and `order` (d,) permutes the coordinates.
    `bases` and `whitened_bases` (chunks,) say where to write; `factor` and `inverse` are scratch.
    """
    for chunk in range(len(given)):
        _fill_covariance(given[chunk], order, gaussian, bases[chunk])
        fill_whitened(gaussian, bases[chunk], len(order), whitened, whitened_bases[chunk], factor, inverse)
