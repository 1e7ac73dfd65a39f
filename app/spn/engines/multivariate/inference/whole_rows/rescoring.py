"""The second stage: the screen's best leaves, gathered sixteen at a time and scored as `sequential` does."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from app.spn.engines.multivariate.inference.gaussian_layout import triangle
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.engines.multivariate.inference.sequential import (
    SequentialWorkspace,
    given_earlier,
    numbers_for,
    read_numbers,
)
from app.spn.engines.multivariate.inference.truncation import multiplied, truncate_to_cell
from app.spn.engines.multivariate.inference.whole_rows.layout import LeafArrays
from app.spn.engines.multivariate.inference.whole_rows.screening import Candidates
from app.spn.numerics.jit import Floats, Indices, index, inline, kernel, prefetch
from app.spn.numerics.lane_special import exp
from app.spn.numerics.lanes import LANES, bits_of, every, lane_rows, load, load_singles, root, store, transpose
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import log

# Bounds on the nats by which the leaves together lie above the best score. Outside them the screen is not trusted.
_LEAST_GAIN, _MOST_GAIN = -4.0, 6.0
_MOST_DOUBT = 100.0  # of one tree among those that are averaged, in that of one at such a bound


@by_reference
class Rescored(NamedTuple):
    """One row's chosen leaves. Those of group g fill the chunks first[g]:first[g + 1], padded with zero weights."""

    first: Indices
    case: Indices
    moments: Indices  # where they begin in `LeafArrays`
    weight: Floats  # its joint probability with the row, over the exponential of its tree's `top`
    mean: Floats  # of the wanted number, given the row
    variance: Floats
    by_case: Floats  # the sums of the weights
    by_tree: Floats  # each one's log joint probability with the row
    slot: Indices  # by column: 0 for the wanted one, and else -1
    gaussian: Floats  # scratch: one chunk, in the covariance form
    shift: Floats
    first_shift: Indices
    numbers: SequentialWorkspace


def rescored_for(packed: PackedEnsemble, found: Candidates) -> Rescored:
    (trees, columns), chunks = packed.variable.shape, found.chunk.shape[1] + 1
    case, moments = np.empty((2, chunks * LANES), np.intp)
    weight, mean, variance = (lane_rows(chunks).ravel() for _ in range(3))
    gaussian, shift = (lane_rows(size + 3) for size in (int(np.diff(packed.first_gaussian_row).max()), columns))
    return Rescored(
        np.zeros(trees + 1, np.intp), case, moments, weight, mean, variance, np.empty(found.first_case[-1]),
        np.empty(trees), np.empty(columns, np.intp), gaussian, shift, np.empty(LANES, np.intp), numbers_for(packed),
    )  # fmt: skip


@inline
def _choose(leaves: LeafArrays, found: Candidates, row: int, tree: int, depth: float, count: int, out: Rescored) -> int:
    """Appends the tree's leaves that are within `depth` of the best, and returns the new count."""
    top, scores = found.top[row, tree], found.score[row]
    for case in range(index(found.first_case[tree]), index(found.first_case[tree + 1])):
        for candidate in range(index(found.first[case]), index(found.stop[row, case])):
            chunk, lanes = index(found.chunk[row, candidate]), bits_of(load_singles(scores, candidate) > top - depth)
            size = (leaves.first_moment[chunk + 1] - leaves.first_moment[chunk]) // LANES
            while lanes:
                lane, place = index(trailing_zeros(lanes)), index(count)
                out.case[place], out.moments[place] = case, leaves.first_moment[chunk] + lane * size
                out.weight[place] = found.log_labels[row, candidate, lane] - top
                lanes, count = lanes & (lanes - 1), count + 1
    return count


@inline
def _gather(packed: PackedEnsemble, leaves: LeafArrays, shifts: Floats, like: int, first: int, out: Rescored) -> None:
    """Copies the sixteen leaves from `first` on into `out.gaussian`, with their cases' `shifts` added to the means."""
    for lane in range(LANES):
        out.first_shift[lane] = out.case[index(first + lane)] * shifts.shape[1]
    for column in range(0, shifts.shape[1], 4):
        transpose(shifts, out.first_shift, column, out.shift)
    for block in range(index(packed.first_block[like]), index(packed.first_block[like + 1])):
        start, base = packed.first_coordinate[block], packed.block_row[block]
        width, starts = packed.first_coordinate[block + 1] - start, out.moments[first:]
        for entry in range(base, base + width, 4):
            transpose(leaves.moments, starts, entry, out.gaussian)
        for entry in range(base + 2 * width, base + 2 * width + triangle(width, 0), 4):
            transpose(leaves.moments, starts, entry, out.gaussian)
        for i in range(width):
            store(
                out.gaussian, base + i, load(out.gaussian, base + i) + load(out.shift, packed.column[index(start + i)])
            )


@inline
def _score(packed: PackedEnsemble, like: int, cells: RowEvidence, chunk: int, out: Rescored) -> None:
    """Turns a gathered chunk's log weights into its weights given the numbers, and predicts the wanted one."""
    exponents, squares, numbers, first_block = (
        load(out.weight, chunk),
        every(1.0),
        out.numbers,
        packed.first_block[like],
    )
    for block in range(first_block, packed.first_block[like + 1]):
        start, known = packed.first_coordinate[block], numbers.n_known[block - first_block]
        width, order = (
            packed.first_coordinate[block + 1] - start,
            numbers.order[start - packed.first_coordinate[first_block] :],
        )
        for place in range(known + numbers.n_wanted[block - first_block]):
            mean, variance, _ = given_earlier(
                out.gaussian, packed.block_row[block], start, width, order, order[place] - start, place, numbers
            )
            if place == known:
                store(out.mean, chunk, mean)
                store(out.variance, chunk, variance)
                continue
            warp, column = packed.warp[order[place]], packed.column[order[place]]
            truncation = truncate_to_cell(cells, warp, column, mean, variance, every(1.0))
            store(numbers.gain, place, truncation.gain)
            store(numbers.shift, place, truncation.shift)
            exponents, squares = multiplied(exponents + truncation.exponent, squares, truncation.square)
    store(out.weight, chunk, exp(exponents) * root(squares))


@kernel
def rescore(
    packed: PackedEnsemble,
    leaves: LeafArrays,
    wanted: int,
    cells: RowEvidence,
    found: Candidates,
    row: int,
    depth: float,
    out: Rescored,
) -> None:
    """After `screen_rows`: the weights of one row's leaves. `cells` must be unshifted."""
    out.by_case[:], out.slot[:], count = 0.0, -1, 0
    out.slot[wanted] = 0 if wanted >= 0 else -1
    for group in range(len(leaves.first_tree) - 1):
        like, start = leaves.trees[leaves.first_tree[group]], count
        for tree in leaves.trees[leaves.first_tree[group] : leaves.first_tree[group + 1]]:
            count = _choose(leaves, found, row, tree, depth, count, out)
        while count % LANES:  # copies, so that they ask for no more accuracy
            out.case[count], out.moments[count] = out.case[count - 1], out.moments[count - 1]
            out.weight[count], count = -math.inf, count + 1
        if count > start:
            read_numbers(packed, like, cells, out.slot, out.numbers)
        chunk = packed.first_chunk[like]
        for first in range(start, count, LANES):
            _gather(packed, leaves, found.shift[row], like, first, out)
            for ahead in out.moments[first + LANES : min(first + 2 * LANES, count)]:
                for entry in range(0, packed.first_gaussian_row[chunk + 1] - packed.first_gaussian_row[chunk], 8):
                    prefetch(leaves.moments, ahead + entry)
            _score(packed, like, cells, first // LANES, out)
        out.first[group + 1] = count // LANES
    for place in range(index(count)):
        out.by_case[index(out.case[place])] += out.weight[place]
    for tree in range(len(out.by_tree)):
        out.by_tree[tree] = found.top[row, tree] + log(
            out.by_case[found.first_case[tree] : found.first_case[tree + 1]].sum()
        )


@kernel
def is_borne_out(packed: PackedEnsemble, found: Candidates, row: int, each_tree: bool, out: Rescored) -> bool:
    """After `rescore`: whether the leaves come to about what the screen said, so that it will have missed little."""
    total = out.by_case.sum()
    if not total < math.inf:  # a fallback component far from the row may overflow
        return False
    whole, doubts, n_draws = log(total), 0.0, 0
    if not each_tree:
        return bool(found.is_whole[row] and _LEAST_GAIN < whole < _MOST_GAIN)
    for tree in range(len(out.by_tree)):
        if not packed.is_fallback[tree] and found.top[row, tree] > -1e29:
            gain, n_draws = out.by_tree[tree] - found.top[row, tree], n_draws + 1
            doubts += min(math.exp(max(_LEAST_GAIN - gain, gain - _MOST_GAIN)), _MOST_DOUBT)
    return bool(found.is_whole[row] and doubts < n_draws)
