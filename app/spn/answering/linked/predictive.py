"""A cell's distribution given the rest of its row: for `predict`, and for the surprises of `anomalies`."""

import math
from functools import partial

import numpy as np

from app.spn.answering.linked.cells import Cells, cells_for, read_cells
from app.spn.answering.linked.forest import Forest
from app.spn.answering.linked.mixture import Mixture
from app.spn.answering.linked.sampling import Posterior, sample
from app.spn.answering.linked.warped_number import WarpedNumber, bulk, gather, mass, quantile, warped_number_for
from app.spn.answering.linked.weighing import DEPTH, Weighing, level_chances, refine, share_out, weigh, weighing_for
from app.spn.answering.rarity import category_rarity, number_rarity
from app.spn.circuit.evidence import Evidence
from app.spn.circuit.warps import Warps
from app.spn.numerics.jit import Flags, Floats, Indices, kernel
from app.spn.numerics.threads import in_parallel

_LEAST_SHARE, _LEAST_FOR_TAILS = 1e-7, 1e-10
_DEPTH_FOR_TAILS = 22.0
_IMPOSSIBLE, _SURE, _IN_DOUBT = range(3)  # a row; if in doubt, its Gaussians are too rough to give quantiles
_SAMPLES, _MOST_CELLS = 60_000, 8_000_000


@kernel
def _look(
    forest: Forest, cells: Cells, columns: Indices, careful: bool, depth: float, work: Weighing, number: WarpedNumber
) -> int:
    """Weighs the leaves, with what each says of the columns."""
    work.slot[:] = -1
    for place in range(len(columns)):
        work.slot[columns[place]] = place
    each_tree = len(columns) < 0  # a literal False would compile a second copy of `weigh`
    weigh(forest, cells, depth, each_tree, work)
    in_doubt = careful and refine(forest, cells, work)
    if share_out(work)[0] == -math.inf:
        return _IMPOSSIBLE
    level_chances(forest, cells, columns, math.exp(-depth), work, number.by_level)
    return _IN_DOUBT if in_doubt else _SURE


@kernel
def _quantiles(
    forest: Forest,
    warps: Warps,
    column: int,
    discrete: bool,
    shares: Floats,
    work: Weighing,
    number: WarpedNumber,
    out: Floats,
) -> None:
    gather(forest, column, np.float64(_LEAST_SHARE), work, number)
    mean = bulk(warps, column, number, np.float64(0.0))[0]
    stride = max(bulk(warps, column, number, mean)[1], 1e-15 * abs(mean), 1e-300)
    for place in range(len(shares)):
        start = mean + 4 * (shares[place] - 0.5) * stride
        out[place, 0], out[place, 1] = quantile(warps, column, discrete, number, shares[place], start, 0.5 * stride)


def _of_samples(values: Floats, shares: Floats) -> Floats:
    ordered = np.sort(values)
    found = ordered[(shares * len(values)).astype(int)]
    below, through = np.searchsorted(ordered, found), np.searchsorted(ordered, found, side="right")
    return np.column_stack([found, (shares * len(values) - below) / (through - below)])


def _chances(mixture: Mixture, column: int, number: WarpedNumber) -> Floats:
    found = number.by_level[mixture.warps.levels(column)]
    return np.asarray(found / found.sum())


def predict(mixture: Mixture, evidence: Evidence, wanted: Flags, shares: Floats) -> list[dict[int, Floats] | None]:
    """Each wanted cell's categories' probabilities, or its quantiles with their places in their codes."""
    forest, warps, discrete = mixture.forest, mixture.warps, mixture.support.discrete
    evidence = evidence.without(wanted)
    careful, depths = mixture.has_ranges(evidence), DEPTH * (1 + mixture.needs_care(evidence))

    def answer(rows: slice) -> list[dict[int, Floats] | None]:
        cells, number = cells_for(warps, evidence.take(rows)), warped_number_for(forest, warps)
        work, answers = weighing_for(forest, int(wanted[rows].sum(axis=1).max())), list[dict[int, Floats] | None]()
        for row in range(rows.start, rows.stop):
            read_cells(warps, discrete, evidence, row, cells)
            columns, found = np.flatnonzero(wanted[row]), dict[int, Floats]()
            state = _look(forest, cells, columns, careful[row], depths[row], work, number)
            for column in columns.tolist() if state else ():
                if not mixture.is_number[column]:
                    found[column] = _chances(mixture, column, number)
                elif state == _SURE:
                    found[column] = np.empty((len(shares), 2))
                    _quantiles(forest, warps, column, discrete[column], shares, work, number, found[column])
            if state and len(found) < len(columns):
                given, count = Posterior(mixture, cells, work.share, 0.0), min(_SAMPLES, _MOST_CELLS // len(discrete))
                drawn = sample(given, count, np.random.default_rng(0), evenly=True, threaded=False)
                found = {c: found[c] if c in found else _of_samples(drawn[:, c], shares) for c in columns.tolist()}
            answers.append(found if state else None)
        return answers

    return [row for block in in_parallel(answer, mixture.blocks(evidence.n_rows)) for row in block]


def tail_probabilities(mixture: Mixture, evidence: Evidence) -> Floats:
    """Of each known cell, given the others; NaN for an unknown one."""
    forest, warps, support = mixture.forest, mixture.warps, mixture.support
    tails, known = np.full(evidence.point.shape, np.nan), evidence.known

    def answer(rows: slice) -> None:
        cells, number = cells_for(warps, evidence.take(rows)), warped_number_for(forest, warps)
        work = weighing_for(forest, 1)
        for row in range(rows.start, rows.stop):
            read_cells(warps, support.discrete, evidence, row, cells)
            for column in np.flatnonzero(known[row]).tolist():
                cells.known[column], pieces = False, evidence.pieces_of(row, column, support)
                if not _look(forest, cells, np.array([column]), False, _DEPTH_FOR_TAILS, work, number):
                    tails[row, column] = 0.0
                elif mixture.is_number[column]:
                    gather(forest, column, _LEAST_FOR_TAILS, work, number)
                    own, bounds = (warps, column, number), (support.lower[column], support.upper[column])
                    cell, discrete = (pieces.min(), pieces.max()), support.discrete[column]
                    if not discrete:  # a value at a warp's end stands for all that lies beyond
                        cell = math.nextafter(cell[0], -math.inf), math.nextafter(cell[1], math.inf)
                    tails[row, column] = number_rarity(partial(mass, *own), partial(bulk, *own), cell, bounds, discrete)
                else:
                    tails[row, column] = category_rarity(_chances(mixture, column, number), pieces)
                cells.known[column] = True

    in_parallel(answer, mixture.blocks(evidence.n_rows))
    return tails
