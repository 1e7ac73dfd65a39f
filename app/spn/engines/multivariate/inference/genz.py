"""One leaf's Gaussian under several intervals, by Genz's separation of variables, with a point in each lane."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.gaussian_layout import LEAST_VARIANCE, covariance_row
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, widest_block
from app.spn.engines.multivariate.inference.row_evidence import HIGH, LOG_FACTOR, LOW, RowEvidence
from app.spn.engines.multivariate.inference.truncation import NARROW
from app.spn.numerics.jit import Floats, Indices, inline, kernel
from app.spn.numerics.lane_special import cut_normal, exp
from app.spn.numerics.lanes import LANES, Lanes, every, lane_rows, load, store, total, where
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import LOG_ROOT_2PI, log
from app.spn.numerics.special import exp as exp_of

_PRIMES = [n for n in range(2, 400) if all(n % k for k in range(2, n))]


@by_reference
class GenzWorkspace(NamedTuple):
    """A block given its narrow cells: the coordinates of the other cells, tightest first, then the unknown ones."""

    order: Indices
    mean: Floats
    factor: Floats  # their covariance, and in the end its Cholesky factor
    shares: Floats  # by coordinate and lane: where in its cell each point is to lie
    normal: Floats  # the points' standard normal parts
    strides: Floats  # of the lattice


def box_for(packed: PackedEnsemble) -> GenzWorkspace:
    """Working memory for the model's widest Gaussian block, with the lattice's strides."""
    widest = widest_block(packed)
    strides = np.sqrt(np.resize(_PRIMES, widest)) % 1
    return GenzWorkspace(
        np.empty(widest, np.intp),
        np.empty(widest),
        np.empty((widest, widest)),
        lane_rows(widest),
        lane_rows(widest),
        strides,
    )


@inline
def _swap(box: GenzWorkspace, size: int, i: int, j: int) -> None:
    box.order[i], box.order[j], box.mean[i], box.mean[j] = box.order[j], box.order[i], box.mean[j], box.mean[i]
    for k in range(size):
        box.factor[i, k], box.factor[j, k] = box.factor[j, k], box.factor[i, k]
    for k in range(size):
        box.factor[k, i], box.factor[k, j] = box.factor[k, j], box.factor[k, i]


@inline
def _absorb_last(box: GenzWorkspace, size: int, middle: float, width: float) -> float:
    last = size - 1
    variance, off = max(box.factor[last, last], LEAST_VARIANCE) + width * width / 12, middle - box.mean[last]
    for i in range(last):
        slope = box.factor[last, i] / variance
        box.mean[i] += slope * off
        for j in range(last):
            box.factor[i, j] -= slope * box.factor[last, j]
    return float(-0.5 * (off * off / variance + log(variance)) - LOG_ROOT_2PI)


@inline
def _tightness(packed: PackedEnsemble, cells: RowEvidence, box: GenzWorkspace, place: int) -> float:
    """Higher for a cell that leaves less of the Gaussian."""
    warp, column = packed.warp[box.order[place]], packed.column[box.order[place]]
    if not cells.known[column]:
        return -math.inf
    low, high, spread = math.inf, -math.inf, math.sqrt(max(box.factor[place, place], LEAST_VARIANCE))
    for piece in cells.warped[warp, cells.first[column] : cells.first[column + 1]]:
        if piece[LOG_FACTOR] > -math.inf:
            low, high = min(low, piece[LOW]), max(high, piece[HIGH])
    outside = max(low - box.mean[place], box.mean[place] - high, -50 * spread) / spread
    return outside - min(log(min(high - low, 1e9) / spread + 1e-9), 0.0)


@kernel
def prepare_box(
    packed: PackedEnsemble, block: int, leaf: int, cells: RowEvidence, with_unknown: bool, box: GenzWorkspace
) -> tuple[float, int, int]:
    """Conditions one block of a leaf on its narrow cells, and factors the covariance of the others by Cholesky.

    The others are ordered tightest first, as Genz advises. Returns the log probability of the narrow cells, the number
    of other known cells, and that number with the unknown ones.
    """
    start, width = packed.first_coordinate[block], packed.first_coordinate[block + 1] - packed.first_coordinate[block]
    base, lane, size = packed.first_gaussian_row[leaf // LANES] + packed.block_row[block], leaf % LANES, 0
    for own in range(width):
        if with_unknown or cells.known[packed.column[start + own]]:
            box.order[size], box.mean[size] = start + own, packed.gaussian[base + own, lane]
            for i in range(size + 1):
                row = covariance_row(base, width, own, box.order[i] - start)
                box.factor[size, i] = box.factor[i, size] = packed.gaussian[row, lane]
            size += 1
    found = 0.0
    while True:
        narrowest, least = -1, NARROW
        for place in range(size):
            warp, column = packed.warp[box.order[place]], packed.column[box.order[place]]
            if cells.known[column] and not cells.is_region[column]:
                relative = cells.width[warp, column] ** 2 / max(box.factor[place, place], LEAST_VARIANCE)
                narrowest, least = (place, relative) if relative <= least else (narrowest, least)
        if narrowest < 0:
            break
        warp, column = packed.warp[box.order[narrowest]], packed.column[box.order[narrowest]]
        _swap(box, size, narrowest, size - 1)
        low, span = cells.warped[warp, cells.first[column], LOW], cells.width[warp, column]
        found, size = found + cells.log_width[warp, column] + _absorb_last(box, size, low + 0.5 * span, span), size - 1
    known = 0
    while known < size:
        tightest, most = -1, -math.inf
        for place in range(known, size):
            own_tightness = _tightness(packed, cells, box, place)
            if own_tightness > most:
                tightest, most = place, own_tightness
        if tightest < 0:
            break
        _swap(box, size, known, tightest)
        known += 1
    for i in range(size):
        for j in range(i + 1):
            rest = box.factor[i, j]
            for k in range(j):
                rest -= box.factor[i, k] * box.factor[j, k]
            box.factor[i, j] = rest / box.factor[j, j] if j < i else math.sqrt(max(rest, LEAST_VARIANCE))
    return found, known, size


@inline
def centre_of(box: GenzWorkspace, place: int, earlier: int) -> Lanes:
    """A coordinate's mean, given the points' first normal parts."""
    centre = every(box.mean[place])
    for i in range(earlier):
        centre += box.factor[place, i] * load(box.normal, i)
    return centre


@inline
def _in_piece(piece: Floats, centre: Lanes, inverse: float, share: Lanes) -> tuple[Lanes, Lanes]:
    low, high = (piece[LOW] - centre) * inverse, (piece[HIGH] - centre) * inverse
    mass, point = (
        cut_normal(low, high, share)
        if piece[LOW] < piece[HIGH]
        else (inverse * exp(-0.5 * low * low - LOG_ROOT_2PI), low)
    )
    return mass * exp_of(piece[LOG_FACTOR]), point


@kernel
def place_points(packed: PackedEnsemble, cells: RowEvidence, known: int, box: GenzWorkspace, weights: Floats) -> None:
    """Draws sixteen points from each known cell's truncated normal in turn, by the inverse CDF at `box.shares`.

    `weights` (2, 16) gets the probability of the first cell, and the product of the others' given those before.
    """
    first, others = every(1.0), every(1.0)
    for place in range(known):
        warp, column = packed.warp[box.order[place]], packed.column[box.order[place]]
        pieces = cells.warped[warp, cells.first[column] : cells.first[column + 1]]
        centre, inverse, share = centre_of(box, place, place), 1.0 / box.factor[place, place], load(box.shares, place)
        mass, point = every(0.0), every(0.0)
        for piece in pieces:
            own, point = _in_piece(piece, centre, inverse, share)
            mass += own
        rest = share * mass
        for piece in pieces[: len(pieces) * (len(pieces) > 1)]:  # the share picks a piece, and then a point in it
            own = _in_piece(piece, centre, inverse, share)[0]
            if piece[LOG_FACTOR] > -math.inf:
                within = _in_piece(piece, centre, inverse, where(own > rest, rest / own, 1.0))[1]
                point, rest = where(rest < 0.0, point, within), rest - own
        store(box.normal, place, point)
        first, others = (first, others * mass) if place else (mass, others)
    store(weights, 0, first)
    store(weights, 1, others)


@kernel
def box_mass(
    packed: PackedEnsemble, cells: RowEvidence, known: int, leaf: int, rounds: int, box: GenzWorkspace, weights: Floats
) -> float:
    """The probability of the box, by quasi-Monte Carlo over a Richtmyer lattice of `rounds` times sixteen points.

    Each leaf shifts the lattice by another amount, so that their errors cancel.
    """
    found = 0.0
    for done in range(rounds):
        for place in range(known):
            shift = (leaf + 1) * box.strides[place] * (place + 1.618)
            for lane in range(LANES):
                point = done * LANES + lane
                share = (
                    (point + shift - np.floor(shift)) / (rounds * LANES)
                    if place == 0
                    else point * box.strides[place - 1] + shift
                )
                box.shares[place, lane] = share if place == 0 else abs(2.0 * (share - np.floor(share)) - 1.0)
        place_points(packed, cells, known, box, weights)
        found += total(load(weights, 0) * load(weights, 1))
    return found / (rounds * LANES)
