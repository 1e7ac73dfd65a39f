"""Samples under any evidence: a leaf by its share, then its Chow-Liu tree from the roots down, and its Gaussians."""

import math
from dataclasses import dataclass

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.multivariate.inference.genz import GenzWorkspace, centre_of, place_points, prepare_box
from app.spn.engines.multivariate.inference.messages import Messages, pass_up, read_labels, table_row
from app.spn.engines.multivariate.inference.mixture import Mixture, depth_for
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.responsibilities import (
    DEEP,
    SHALLOW,
    Workspace,
    log_joints,
    refine,
    responsibilities,
    workspace_for,
)
from app.spn.engines.multivariate.inference.row_evidence import (
    HIGH,
    LOG_FACTOR,
    LOW,
    RowEvidence,
    first_of,
    read_cells,
    standard_mass,
    tile_for,
    warp_piece,
)
from app.spn.engines.multivariate.warps import N_WARPS, SCORES, Warps, level_ends, unwarp
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel
from app.spn.numerics.lane_special import normal_inverse
from app.spn.numerics.lanes import LANES, anywhere, every, lane_rows, load, store, where
from app.spn.numerics.randomness import RandomState, random_state, uniform
from app.spn.numerics.special import cut_normal, exp
from app.spn.numerics.threads import in_parallel, row_blocks

_BLOCK_ROWS = 8192
_MOST_TRIES = 200


@dataclass(frozen=True)
class LeafPosterior:
    """The leaves given one row."""

    mixture: Mixture
    cells: RowEvidence
    share: Floats  # chunks by lanes
    log_density: float

    @property
    def draw_share(self) -> Floats:
        by_tree, count = np.bincount(self.mixture.packed.tree, self.share.sum(axis=1)), self.mixture.n_draws
        return np.asarray(by_tree[:count] + by_tree[count:].sum() / count)


def posterior(mixture: Mixture, given: Evidence, quickly: bool = False) -> LeafPosterior:
    """The leaves' responsibilities; `quickly` prunes as a density does, which is enough for a few samples."""
    tile, work = tile_for(mixture.warps, 1, given), workspace_for(mixture.packed)
    read_cells(mixture.warps, mixture.support.discrete, given, 0, tile, 0)
    cells = first_of(tile)
    work.depth[0] = depth_for(mixture.warps, cells) if quickly else DEEP
    log_joints(mixture.packed, tile, False, work, np.empty((1, len(mixture.trees))))
    if work.depth[0] > SHALLOW:
        refine(mixture.packed, cells, work)
    return LeafPosterior(mixture, cells, work.share, responsibilities(work)[0])


@inline
def _recorded(warps: Warps, table: int, z: float, discrete: bool, pieces: Floats, low: float, high: float) -> float:
    """The code at z, kept within the pieces if there are any, the warp's ends, and `low` and `high`."""
    low, high = max(low, warps.x[warps.first_knot[table]]), min(high, warps.x[warps.first_knot[table + 1] - 1])
    x, half = unwarp(warps, table, z), 0.5 * discrete
    x = min(max(np.floor(x + 0.5) if discrete else x, low + half), high - half)
    nearest = x if len(pieces) == 0 else math.inf
    for piece in pieces:
        within = min(max(x, piece[LOW] + half), piece[HIGH] - half)
        nearest = within if abs(within - x) < abs(nearest - x) else nearest
    return float(nearest)


@kernel
def _value_in_level(
    warps: Warps, column: int, level: int, discrete: bool, cells: RowEvidence, random: RandomState
) -> float:
    """A draw of the column's code within one level and the row's evidence, by the inverse CDF of its marginal."""
    table, pieces = N_WARPS * column + SCORES, cells.pieces[cells.first[column] : cells.first[column + 1]]
    if warps.first_knot[table] == warps.first_knot[table + 1]:
        return float(level - warps.first_level[column])
    (first, last), seen = level_ends(warps, column, level), 0.0
    low, high = first, last
    for piece in pieces:  # each replaces the choice so far with its share of the mass so far
        start, stop = max(first, piece[LOW]), min(last, piece[HIGH])
        if start < stop or (start == stop and not discrete):
            mass = standard_mass(warps, column, start, stop) * exp(piece[LOG_FACTOR])
            seen += mass
            low, high = (start, stop) if uniform(random) * seen < mass else (low, high)
    start, stop, _ = warp_piece(warps, table, low, high)
    return _recorded(warps, table, cut_normal(start, stop, uniform(random)), discrete, pieces[:0], low, high)


@inline
def _draw_states(
    packed: PackedEnsemble, tree: int, leaf: int, labels: Messages, states: Indices, random: RandomState
) -> None:
    first, lane = packed.first_variable[tree], leaf % LANES
    for variable in range(packed.first_variable[tree + 1] - first):
        parent, start, whole = packed.parent[first + variable], packed.first_state[first + variable], 1.0
        row = table_row(packed, first + variable, leaf // LANES, states[parent] if parent >= 0 else 0)
        allowed = labels.allowed[start : start + labels.n_allowed[variable]]
        is_shared = packed.is_shared[first + variable]
        if labels.informed[variable]:
            whole = 0.0
            for state in allowed:
                whole += (packed.shared[row + state] if is_shared else packed.table[row + state, lane]) * labels.belief[
                    start + state, lane
                ]
        rest = uniform(random) * whole
        for state in allowed:
            rest -= (packed.shared[row + state] if is_shared else packed.table[row + state, lane]) * labels.belief[
                start + state, lane
            ]
            states[variable] = state
            if rest < 0.0:
                break


@inline
def _fill_uniform(rows: Floats, random: RandomState) -> None:
    for row in range(len(rows)):
        for lane in range(LANES):
            rows[row, lane] = uniform(random)


@kernel
def _draw_normals(
    packed: PackedEnsemble,
    cells: RowEvidence,
    known: int,
    size: int,
    work: Workspace,
    best: Floats,
    random: RandomState,
) -> None:
    """Sixteen draws of a block's standard normal parts given its box, by rejection, into `work.box.normal` (size, 16).

    A lane that is never accepted takes one of its tries, by importance resampling; `best` is scratch.
    """
    box, waiting, seen = work.box, every(1.0) > 0.0, every(0.0)
    for attempt in range(_MOST_TRIES if known else 0):
        _fill_uniform(box.shares[:known], random)
        place_points(packed, cells, known, box, work.weights)
        _fill_uniform(box.shares[:known], random)
        weight = load(work.weights, 1)
        seen, accepted = seen + weight, load(box.shares, 0) < weight
        taken = waiting & (accepted | (load(box.shares, known - 1) * seen < weight) | (every(attempt) < 0.5))
        for place in range(known):
            store(best, place, where(taken, load(box.normal, place), load(best, place)))
        waiting = where(accepted, 0.0, waiting)
        if not anywhere(waiting):
            break
    _fill_uniform(box.shares[known:size], random)
    for place in range(size):
        store(box.normal, place, load(best, place) if place < known else normal_inverse(load(box.shares, place)))


@inline
def _write_block(
    packed: PackedEnsemble,
    warps: Warps,
    discrete: Flags,
    cells: RowEvidence,
    size: int,
    box: GenzWorkspace,
    rows: Indices,
    out: Floats,
) -> None:
    for place in range(size):
        store(box.shares, 0, centre_of(box, place, place + 1))
        column = packed.column[box.order[place]]
        table = N_WARPS * column + packed.warp[box.order[place]]
        pieces = cells.pieces[cells.first[column] : cells.first[column + 1]]
        for lane in range(len(rows)):
            out[rows[lane], column] = _recorded(
                warps, table, box.shares[0, lane], discrete[column], pieces, -math.inf, math.inf
            )


@kernel
def _sample_rows(
    packed: PackedEnsemble,
    warps: Warps,
    discrete: Flags,
    cells: RowEvidence,
    leaves: Indices,
    rows: Indices,
    work: Workspace,
    best: Floats,
    states: Indices,
    random: RandomState,
    out: Floats,
) -> None:
    """Ancestral samples given the row's evidence, into the `rows` (count,) of `out` (all rows, columns).

    `leaves` (count,) is sorted, and has the leaf that each comes from.
    """
    start, chunk, tree = 0, -1, -1
    while start < len(leaves):
        leaf, stop = leaves[start], start + 1
        while stop < len(leaves) and leaves[stop] == leaf:
            stop += 1
        if leaf // LANES != chunk:
            chunk = leaf // LANES
            if packed.tree[chunk] != tree:
                tree = packed.tree[chunk]
                read_labels(packed, tree, cells, work.labels)
            pass_up(packed, tree, chunk, work.labels, True)
        for row in rows[start:stop]:
            _draw_states(packed, tree, leaf, work.labels, states, random)
            for column in range(len(discrete)):
                if cells.known[column] and not cells.is_region[column]:
                    out[row, column] = 0.5 * (
                        cells.pieces[cells.first[column], LOW] + cells.pieces[cells.first[column], HIGH]
                    )
                elif packed.variable[tree, column] >= 0:
                    level = packed.level[packed.first_level[tree, column] + states[packed.variable[tree, column]]]
                    out[row, column] = _value_in_level(warps, column, level, discrete[column], cells, random)
        for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
            _, known, size = prepare_box(packed, block, leaf, cells, leaf >= 0, work.box)
            for first in range(start, stop, LANES):
                _draw_normals(packed, cells, known, size, work, best, random)
                _write_block(
                    packed, warps, discrete, cells, size, work.box, rows[first : min(first + LANES, stop)], out
                )
        start = stop


def sample(
    given: LeafPosterior, n: int, rng: np.random.Generator, evenly: bool = False, threaded: bool = True
) -> Floats:
    """Rows by columns. If `evenly`, each leaf gets its share of the rows to within one, which steadies averages."""
    mixture, below = given.mixture, np.cumsum(given.share)
    places = (np.arange(n) + rng.random()) / n if evenly else rng.random(n)
    leaves = np.searchsorted(below, places * below[-1], side="right").clip(max=below.argmax())
    rows = np.argsort(leaves.astype(np.min_scalar_type(len(below))), kind="stable")  # short keys sort by radix
    out = np.empty((n, len(mixture.is_number)))

    def fill(task: tuple[slice, RandomState]) -> None:
        own, work = rows[task[0]], workspace_for(mixture.packed)
        best, states = lane_rows(len(work.box.order)), np.empty(out.shape[1], np.intp)
        _sample_rows(
            mixture.packed, mixture.warps, mixture.support.discrete, given.cells, leaves[own], own, work, best, states,
            task[1], out,
        )  # fmt: skip

    in_parallel(fill, [(block, random_state(rng)) for block in row_blocks(n, _BLOCK_ROWS if threaded else max(n, 1))])
    return out
