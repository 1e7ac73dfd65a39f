"""A cell's distribution given the rest of its row: for `predict`, and for tails that need a pass of their own."""

import math
from functools import partial

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.multivariate.inference.mixture import Mixture, depth_for, has_range
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.quantiles import Request, summarise
from app.spn.engines.multivariate.inference.refinement import refine
from app.spn.engines.multivariate.inference.responsibilities import (
    Workspace,
    average_draws,
    level_probabilities,
    log_joints,
    responsibilities,
)
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence, cells_of, first_of, read_cells
from app.spn.engines.multivariate.inference.sampling import posterior, sample
from app.spn.engines.multivariate.inference.warped_number import (
    WarpedNumber,
    gather,
    mass,
    rough_moments,
    warped_number_for,
)
from app.spn.engines.multivariate.inference.whole_rows.answers import WholeRows
from app.spn.engines.multivariate.warps import Warps, is_number
from app.spn.engines.predicted import Cuts, Predicted, Predictions
from app.spn.engines.tail_probability import CellTails, category_tail, number_tail
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel, wide
from app.spn.numerics.partition import CELLS, ENDS, partition
from app.spn.numerics.threads import in_parallel

_LEAST_SHARE, _LEAST_FOR_TAILS = 1e-7, 1e-10
_DEPTH, _DEPTH_FOR_TAILS = 14.0, 22.0
_IMPOSSIBLE, _SURE, _ROUGH = range(3)  # a rough row's moment-matched Gaussians are too inexact for quantiles
_SAMPLES, _MOST_CELLS = 60_000, 8_000_000


@inline
def _is_one_pass(n_columns: int, work: Workspace) -> bool:
    """Where effects are matched, only a label that is summed over learns from the numbers, so each needs a pass."""
    return bool(n_columns <= 1 or not work.components.is_matched.any())


@kernel
def _infer_row(
    packed: PackedEnsemble,
    tile: RowEvidence,
    columns: Indices,
    refining: bool,
    averaging: bool,
    work: Workspace,
    by_tree: Floats,
    by_level: Floats,
) -> int:
    """The leaves' responsibilities for the tile's first row, and each leaf's conditional distribution of `columns`.

    Gaussians go to `work.found` (columns, 2, leaves) and levels to `by_level` (levels,). Returns the row's state.
    """
    work.slot[:], cells = -1, cells_of(tile, 0)
    for place in range(len(columns)):
        work.slot[columns[place]] = place
    work.focus[0] = columns[0] if len(columns) == 1 else -1
    log_joints(packed, tile, averaging, work, by_tree)
    if averaging:
        average_draws(packed, by_tree[0], work)
    is_rough = refining and refine(packed, cells, work)
    if responsibilities(work)[0] == -math.inf:
        return _IMPOSSIBLE
    if _is_one_pass(len(columns), work):
        level_probabilities(packed, cells, columns, math.exp(-work.depth[0]), work, by_level)
    else:
        by_level[:] = 0.0
    return _ROUGH if is_rough else _SURE


@kernel
def _predict_rows(
    packed: PackedEnsemble,
    warps: Warps,
    discrete: Flags,
    evidence: Evidence,
    averaging: bool,
    request: Request,
    places: Indices,
    tile: RowEvidence,
    work: Workspace,
    by_tree: Floats,
    number: WarpedNumber,
    wanted: Indices,
    states: Indices,
    out: Floats,
) -> None:
    """What `summarise` gives for each wanted cell.

    `places` (rows, columns) says where in the flat `out` a cell's answer begins, and is -1 if it is not wanted.
    `states` (rows,) gets whether each row is impossible, sure or rough.
    """
    for row in range(len(places)):
        read_cells(warps, discrete, evidence, row, tile, wide(0))
        cells, count = cells_of(tile, 0), 0
        for column in range(len(discrete)):
            wanted[count], count = column, count + (places[row, column] >= 0)
        work.depth[0] = max(depth_for(warps, cells), _DEPTH)
        refining = has_range(warps, cells)
        states[row] = _infer_row(packed, tile, wanted[:count], refining, averaging, work, by_tree, number.by_level)
        is_shared = _is_one_pass(count, work)
        for turn in range(2 * count * (states[row] != _IMPOSSIBLE)):
            column, is_alone = wanted[turn % count], False
            for tree in range(0 if is_shared else len(packed.is_fallback)):
                is_alone |= packed.variable[tree, column] >= 0
            if is_alone != (turn >= count):
                continue
            if is_alone:
                _infer_row(
                    packed, tile, wanted[turn - count :][:1], refining, averaging, work, by_tree, number.by_level
                )
            if is_number(warps, column):
                gather(packed, column, _LEAST_SHARE, work, number)
            summarise(warps, column, discrete[column], request, number, out[places[row, column] :])


def _of_samples(values: Floats, shares: Floats, cuts: Floats) -> Floats:
    ordered = np.sort(values)
    found = ordered[(shares * len(values)).astype(int)]
    below, through = np.searchsorted(ordered, found), np.searchsorted(ordered, found, side="right")
    places = np.column_stack([found, (shares * len(values) - below) / (through - below)])
    return np.vstack([places, np.outer(np.searchsorted(ordered, cuts) / len(values), [1, 0])])


def _partition_of(values: Floats, discrete: bool) -> Floats:
    ordered = np.sort(values)
    low, high = np.quantile(ordered, ENDS, method="nearest")
    return partition(lambda edge: float(np.searchsorted(ordered, edge) / len(ordered)), low, high, discrete)


def predict(
    mixture: Mixture,
    evidence: Evidence,
    wanted: Flags,
    shares: Floats,
    cuts: Cuts,
    averaging: bool = False,
    mean: bool = False,
    whole_rows: WholeRows | None = None,
) -> Predictions:
    """As `Model.predict`. Rows that lack only their one wanted cell go to `whole_rows` first."""
    packed, warps, discrete = mixture.packed, mixture.warps, mixture.support.discrete
    evidence, states = evidence.without(wanted), np.full(evidence.n_rows, _SURE)
    own_cuts = [cuts.get(column, np.empty(0)) for column in range(len(discrete))]
    first_cut, all_cuts = np.cumsum([0, *map(len, own_cuts)]), np.concatenate(own_cuts)
    sizes = wanted * np.where(
        mixture.is_number, 2 * (len(shares) + np.diff(first_cut) + mean * (CELLS + 1)), warps.n_levels
    ).astype(np.intp)
    places = np.ascontiguousarray(np.where(wanted, sizes.cumsum().reshape(sizes.shape) - sizes, -1))
    out, request = np.zeros(sizes.sum()), Request(shares, first_cut, all_cuts, mean, mixture.level_middles)
    rest = whole_rows.predict(evidence, places, request, averaging, out) if whole_rows else np.arange(evidence.n_rows)

    def answer(block: slice) -> None:
        rows, own_states = rest[block], np.empty_like(rest[block])
        with mixture.memory(part := evidence.take(rows)) as (tile, work):
            found = np.empty((wanted[rows].sum(axis=1).max(), 2, work.share.size))
            _predict_rows(
                packed, warps, discrete, part, averaging, request, places[rows], tile, work._replace(found=found),
                np.empty((1, len(mixture.trees))), warped_number_for(packed, warps), np.empty(len(discrete), np.intp),
                own_states, out,
            )  # fmt: skip
        states[rows] = own_states
        for row in rows[own_states == _ROUGH].tolist():
            if len(numbers := np.flatnonzero(wanted[row] & mixture.is_number)):
                given, count = (
                    posterior(mixture, evidence.take(slice(row, row + 1)), averaging=averaging),
                    _MOST_CELLS // len(discrete),
                )
                drawn = sample(given, min(_SAMPLES, count), np.random.default_rng(0), evenly=True, threaded=False)
                for column in numbers:
                    own = _of_samples(drawn[:, column], shares, own_cuts[column]).ravel()
                    own = np.append(own, _partition_of(drawn[:, column], discrete[column])) if mean else own
                    out[places[row, column] :][: len(own)] = own

    in_parallel(answer, mixture.blocks(len(rest), evidence.take(rest).known))
    possible, columns = states != _IMPOSSIBLE, {}
    for column in np.flatnonzero(wanted[possible].any(axis=0)).tolist():
        rows = np.flatnonzero(wanted[:, column] & possible)
        found = out[places[rows, column, None] + np.arange(sizes[rows[0], column])]
        columns[column] = Predicted(rows, found.reshape(len(rows), -1, 2) if mixture.is_number[column] else found)
    return Predictions(possible, columns)


def cell_tails_one_by_one(mixture: Mixture, evidence: Evidence, asked: Flags) -> CellTails:
    """Of the asked cells, each from a pass in which it is left out."""
    packed, warps, support = mixture.packed, mixture.warps, mixture.support
    (tails, shifts), all_rows = CellTails.blank(asked.shape), np.flatnonzero(asked.any(axis=1))

    def of_number(row: int, column: int, work: Workspace, number: WarpedNumber) -> float:
        gather(packed, column, _LEAST_FOR_TAILS, work, number)
        pieces, discrete = evidence.pieces_of(row, column, support), support.discrete[column]
        cell, bounds = (pieces.min(), pieces.max()), (support.lower[column], support.upper[column])
        if not discrete:  # a value at a warp's end stands for all that lies beyond
            cell = math.nextafter(cell[0], -math.inf), math.nextafter(cell[1], math.inf)
        bulk = partial(rough_moments, warps, column, number.moments, mixture.level_middles, number.by_level)
        shifts[row, column] = bulk(sum(cell) / 2)[0]
        return number_tail(partial(mass, warps, column, number), bulk, cell, bounds, discrete)

    def answer(block: slice) -> None:
        rows, number, by_tree = all_rows[block], warped_number_for(packed, warps), np.empty((1, len(mixture.trees)))
        with mixture.memory(evidence.take(rows)) as (tile, work):
            work, known = work._replace(found=np.empty((1, 2, work.share.size))), first_of(tile).known
            for place, column in np.argwhere(asked[rows]).tolist():
                row = int(rows[place])
                read_cells(warps, support.discrete, evidence, row, tile, 0)
                known[column], work.depth[0] = False, _DEPTH_FOR_TAILS
                if (
                    _infer_row(packed, tile, np.array([column]), False, False, work, by_tree, number.by_level)
                    == _IMPOSSIBLE
                ):
                    tails[row, column] = 0.0
                elif mixture.is_number[column]:
                    tails[row, column] = of_number(row, column, work, number)
                else:
                    chances = number.by_level[warps.levels(column)]
                    tails[row, column] = category_tail(
                        chances / chances.sum(), evidence.pieces_of(row, column, support)
                    )

    in_parallel(answer, mixture.blocks(len(all_rows)))
    return CellTails(tails, shifts)
