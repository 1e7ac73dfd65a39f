"""An adaptive partition of a distribution's range, over which its mean is a sum."""

from collections.abc import Callable

import numpy as np

from app.spn.numerics.jit import Floats, kernel

CELLS = 48
ENDS = np.array([1e-4, 1 - 1e-4])  # the shares between which it lies, lest the heavy tails past the data decide a mean


@kernel
def bisect_worst(points: Floats, count: int, discrete: bool) -> int:
    """Halves the cell whose width times probability is largest, and returns the place of the new edge.

    `points` (2 * (CELLS + 1),) begins with `count` edges, each before the probability below it, which the caller
    gives the new one. If `discrete`, edges lie between whole numbers. Once no cell can be halved, the last is repeated.
    """
    worst, place = 0.0, count
    for cell in range(1, count):
        error = (points[2 * cell] - points[2 * cell - 2] - discrete) * (points[2 * cell + 1] - points[2 * cell - 1])
        if error > worst:
            worst, place = error, cell
    for later in range(2 * count + 1, 2 * place + 1, -1):
        points[later] = points[later - 2]
    middle = 0.5 * points[2 * place - 2] + 0.5 * points[2 * min(place, count - 1)]
    points[2 * place] = np.floor(middle) + 0.5 if discrete else middle
    return place


def partition(below: Callable[[float], float], low: float, high: float, discrete: bool) -> Floats:
    """The points for this distribution function, between its quantiles at the `ENDS`."""
    points = np.empty((CELLS + 1, 2))
    points[:2] = (low - 0.5 * discrete, 0.0), (high + 0.5 * discrete, 1.0)
    for count in range(2, CELLS + 1):
        place = bisect_worst(points.ravel(), count, bool(discrete))
        points[place, 1] = below(points[place, 0]) if place < count else 1.0
    return points
