"""What `predict` reports of one cell's conditional distribution."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.warped_number import WarpedNumber, quantile, rough_moments, share_below
from app.spn.engines.multivariate.warps import Warps, is_number
from app.spn.numerics.jit import Floats, Indices, kernel
from app.spn.numerics.partition import CELLS, ENDS, bisect_worst
from app.spn.numerics.references import by_reference

_NOTICEABLE_LOSS = 5e-5


@by_reference
class Request(NamedTuple):
    """What is wanted of a number. Column d has the cuts first_cut[d]:first_cut[d + 1]."""

    shares: Floats
    first_cut: Indices
    cuts: Floats
    with_mean: bool
    middles: Floats  # of the levels


@kernel
def _quantiles(
    warps: Warps, column: int, discrete: bool, middles: Floats, shares: Floats, number: WarpedNumber, out: Floats
) -> None:
    mean = rough_moments(warps, column, number.moments, middles, number.by_level, np.float64(0.0))[0]
    stride = max(
        rough_moments(warps, column, number.moments, middles, number.by_level, mean)[1], 1e-15 * abs(mean), 1e-300
    )
    # Many leaves of negligible share may add up, and a high quantile would then never be reached.
    whole = number.by_level[warps.first_level[column] : warps.first_level[column + 1]].sum()
    for warp in range(len(number.moments)):
        whole += number.moments[warp, 0]
    whole = whole if whole < 1 - _NOTICEABLE_LOSS else 1.0
    for place in range(len(shares)):
        start = mean + 4 * (shares[place] - 0.5) * stride
        out[2 * place], out[2 * place + 1] = quantile(
            warps, column, discrete, number, whole * shares[place], start, 0.5 * stride
        )


@kernel
def _partition(warps: Warps, column: int, discrete: bool, middles: Floats, number: WarpedNumber, out: Floats) -> None:
    """The edges of an adaptive partition, each before the probability below it, into `out` (2 * (CELLS + 1),)."""
    _quantiles(warps, column, discrete, middles, ENDS, number, out)
    out[0], out[1], out[2], out[3] = out[0] - 0.5 * discrete, 0.0, out[2] + 0.5 * discrete, 1.0
    for count in range(2, CELLS + 1):
        place = bisect_worst(out, count, discrete)
        out[2 * place + 1] = share_below(warps, column, number, out[2 * place]) if place < count else 1.0


@kernel
def summarise(warps: Warps, column: int, discrete: bool, request: Request, number: WarpedNumber, out: Floats) -> None:
    """A label's probabilities; or a number's quantiles, its CDF at the cuts, and a partition for its mean."""
    if not is_number(warps, column):
        chances = number.by_level[warps.first_level[column] : warps.first_level[column + 1]]
        whole = chances.sum()
        for level in range(len(chances)):
            out[level] = chances[level] / whole
        return
    _quantiles(warps, column, discrete, request.middles, request.shares, number, out)
    place = 2 * len(request.shares)
    for cut in request.cuts[request.first_cut[column] : request.first_cut[column + 1]]:
        out[place], place = share_below(warps, column, number, cut), place + 2
    if request.with_mean:
        _partition(warps, column, discrete, request.middles, number, out[place : place + 2 * (CELLS + 1)])
