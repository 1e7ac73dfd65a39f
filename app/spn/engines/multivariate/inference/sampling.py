"""Samples under any evidence: a leaf by its share, then its Chow-Liu tree from the roots down, and its Gaussians."""

import math
from dataclasses import dataclass

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.multivariate.inference.effects import read_component, shift_cells
from app.spn.engines.multivariate.inference.genz import GenzWorkspace, box_for, centre_of, place_points, prepare_box
from app.spn.engines.multivariate.inference.messages import Messages, labels_for, pass_up, table_row
from app.spn.engines.multivariate.inference.mixture import Mixture, depth_for
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.refinement import lattice_log_probability, refine
from app.spn.engines.multivariate.inference.responsibilities import (
    DEEP,
    SHALLOW,
    Workspace,
    average_draws,
    log_joints,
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
from app.spn.engines.multivariate.warps import N_WARPS, SCORES, Warps, last_at_most, level_ends, unwarp
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel, wide
from app.spn.numerics.lane_special import normal_inverse
from app.spn.numerics.lanes import LANES, anywhere, every, lane_rows, load, store, where
from app.spn.numerics.randomness import RandomState, random_state, uniform
from app.spn.numerics.special import cut_normal, exp
from app.spn.numerics.threads import in_parallel, row_blocks

_BLOCK_ROWS = 8192
_MOST_TRIES = 200
_PROPOSALS, _FEWEST_PROPOSALS = 4, 512  # for each sample that is resampled, and in all


@dataclass(frozen=True)
class LeafPosterior:
    """The leaves given one row."""

    mixture: Mixture
    cells: RowEvidence
    share: Floats  # components by lanes
    log_density: float
    work: Workspace  # in which they were found

    @property
    def draw_share(self) -> Floats:
        trees, count = self.mixture.packed.tree[self.work.components.chunk[: len(self.share)]], self.mixture.n_draws
        by_tree = np.bincount(trees, self.share.sum(axis=1), len(self.mixture.trees))
        return np.asarray(by_tree[:count] + by_tree[count:].sum() / count)

    @property
    def is_matched(self) -> bool:
        """Whether the shares are only approximate, for unknown labels' effects."""
        return bool(self.work.components.is_matched.any())

    def memory(self) -> tuple[RowEvidence, Workspace]:
        """For one thread, which may change the cells' shifts and the messages."""
        packed = self.mixture.packed
        cells = self.cells._replace(warped=self.cells.warped.copy(), shift=self.cells.shift.copy())
        return cells, self.work._replace(labels=labels_for(packed), box=box_for(packed), weights=lane_rows(2))


def posterior(mixture: Mixture, given: Evidence, quickly: bool = False, averaging: bool = False) -> LeafPosterior:
    """The leaves' responsibilities; `quickly` prunes as a density does, which is enough for a few samples."""
    tile, work = tile_for(mixture.warps, 1, given), workspace_for(mixture.packed)
    read_cells(mixture.warps, mixture.support.discrete, given, 0, tile, 0)
    cells, by_tree = first_of(tile), np.empty((1, len(mixture.trees)))
    work.depth[0] = depth_for(mixture.warps, cells) if quickly else DEEP
    log_joints(mixture.packed, tile, averaging, work, by_tree)
    if averaging:
        average_draws(mixture.packed, by_tree[0], work)
    if work.depth[0] > SHALLOW:
        refine(mixture.packed, cells, work)
    return LeafPosterior(mixture, cells, work.share[: work.components.first[-1]], responsibilities(work)[0], work)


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
def _chance_of(packed: PackedEnsemble, variable: int, entry: int, lane: int) -> float:
    return float(packed.shared[entry] if packed.is_shared[variable] else packed.table[entry, lane])


@kernel
def _draw_states(
    packed: PackedEnsemble, tree: int, leaf: int, labels: Messages, states: Indices, random: RandomState
) -> None:
    """After `pass_up`: an ancestral sample of the leaf's Chow-Liu tree given the labels, into `states` (variables,)."""
    first, lane = packed.first_variable[tree], leaf % LANES
    for variable in range(packed.first_variable[tree + 1] - first):
        own, rest = first + variable, uniform(random)
        parent, start, states[variable] = packed.parent[own], packed.first_state[own], labels.state[variable]
        if states[variable] >= 0:
            continue
        row = table_row(packed, own, leaf // LANES, states[parent] if parent >= 0 else 0)
        allowed, is_informed = labels.allowed[start : start + labels.n_allowed[variable]], labels.informed[variable]
        if packed.is_shared[own] and not is_informed:
            rest += packed.shared_below[row]
            states[variable] = last_at_most(packed.shared_below, row, row + len(allowed), rest) - row
            continue
        if is_informed:
            whole = 0.0
            for state in allowed:
                whole += _chance_of(packed, own, row + state, lane) * labels.belief[start + state, lane]
            rest *= whole
        for state in allowed:
            rest -= _chance_of(packed, own, row + state, lane) * (
                labels.belief[start + state, lane] if is_informed else 1.0
            )
            states[variable] = state
            if rest < 0.0:
                break


@inline
def _enter(packed: PackedEnsemble, component: int, before: int, cells: RowEvidence, work: Workspace) -> None:
    """Prepares the labels' messages for a component, given that they are those of `before`, which may be -1."""
    components = work.components
    tree, code = packed.tree[components.chunk[component]], components.code[component]
    if before < 0 or tree != packed.tree[components.chunk[before]] or code != components.code[before]:
        read_component(packed, tree, components.summed[tree, : components.n_summed[tree]], code, cells, work.labels)
    if component != before:
        pass_up(packed, tree, components.chunk[component], work.labels, False)


@kernel
def _propose_states(
    packed: PackedEnsemble,
    cells: RowEvidence,
    leaves: Indices,
    work: Workspace,
    random: RandomState,
    states: Indices,
    log_weights: Floats,
) -> None:
    """Draws `states` (count, variables) without regard to the numbers, with their importance weights (count,).

    A weight is the numbers' probability given the states, over the matched one by which the leaf was chosen.
    """
    before = -1
    for place in range(len(leaves)):
        component, lane = leaves[place] // LANES, leaves[place] % LANES
        _enter(packed, component, before, cells, work)
        before, leaf = component, work.components.chunk[component] * LANES + lane
        tree, log_weights[place] = packed.tree[leaf // LANES], 0.0
        _draw_states(packed, tree, leaf, work.labels, states[place], random)
        if work.components.is_matched[tree]:
            shift_cells(packed, tree, states[place], cells)
            exact = lattice_log_probability(packed, tree, leaf, cells, (place, wide(0)), work)
            log_weights[place] = exact - (work.log_joint[component, lane] - work.log_labels[component, lane])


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
    shifts: Floats,
    out: Floats,
) -> None:
    for place in range(size):
        store(box.shares, 0, centre_of(box, place, place + 1))
        column = packed.column[box.order[place]]
        table = N_WARPS * column + packed.warp[box.order[place]]
        pieces = cells.pieces[cells.first[column] : cells.first[column + 1]]
        for lane in range(len(rows)):
            out[rows[lane], column] = _recorded(
                warps, table, box.shares[0, lane] + shifts[lane, column], discrete[column], pieces, -math.inf, math.inf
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
    shifts: Floats,
    random: RandomState,
    out: Floats,
) -> None:
    """Ancestral samples given the row's evidence, into the `rows` (count,) of `out` (all rows, columns).

    `leaves` (count,) is sorted, and has the component and lane that each comes from. `states` (count, variables) has
    their labels, or is empty if they are to be drawn here; `shifts` (count, columns) is scratch.
    """
    start, before, drawn = 0, -1, work.labels.drawn
    while start < len(leaves):
        component, stop = leaves[start] // LANES, start + 1
        leaf = work.components.chunk[component] * LANES + leaves[start] % LANES
        tree = packed.tree[leaf // LANES]
        # Samples share a box unless their labels shift the known numbers differently.
        while stop < len(leaves) and leaves[stop] == leaves[start] and not work.components.is_matched[tree]:
            stop += 1
        if not len(states):
            _enter(packed, component, before, cells, work)
            before = component
        for place in range(start, stop):
            if len(states):
                drawn = states[place]
            else:
                _draw_states(packed, tree, leaf, work.labels, drawn, random)
            shift_cells(packed, tree, drawn, cells)
            for column in range(len(discrete)):
                shifts[place, column], piece = cells.shift[column], cells.first[column]
                if cells.known[column] and not cells.is_region[column]:
                    out[rows[place], column] = 0.5 * (cells.pieces[piece, LOW] + cells.pieces[piece, HIGH])
                elif packed.variable[tree, column] >= 0:
                    level = packed.level[packed.first_level[tree, column] + drawn[packed.variable[tree, column]]]
                    out[rows[place], column] = _value_in_level(warps, column, level, discrete[column], cells, random)
        for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
            _, known, size = prepare_box(packed, block, leaf, cells, leaf >= 0, work.box)
            for first in range(start, stop, LANES):
                own = rows[first : min(first + LANES, stop)]
                _draw_normals(packed, cells, known, size, work, best, random)
                _write_block(packed, warps, discrete, cells, size, work.box, own, shifts[first:], out)
        start = stop


def _choose(weights: Floats, places: Floats) -> Indices:
    """The entries at these places, from zero to one, of the weights' cumulative sum."""
    below = np.cumsum(weights)
    return np.asarray(np.searchsorted(below, places * below[-1], side="right").clip(max=below.argmax()))


def _evenly(n: int, rng: np.random.Generator) -> Floats:
    return (np.arange(n) + rng.random()) / n


def _resampled(
    given: LeafPosterior, n: int, memory: tuple[RowEvidence, Workspace], rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Sorted leaves and their labels' states by sampling-importance-resampling, which corrects the matched shares."""
    leaves = _choose(given.share, _evenly(max(_PROPOSALS * n, _FEWEST_PROPOSALS), rng))
    states, logs = np.empty((len(leaves), len(given.mixture.is_number)), np.intp), np.empty(len(leaves))
    _propose_states(given.mixture.packed, memory[0], leaves, memory[1], random_state(rng), states, logs)
    logs = np.nan_to_num(logs, nan=-1e300, neginf=-1e300)
    chosen = _choose(np.exp(logs - logs.max()), _evenly(n, rng))
    return leaves[chosen], states[chosen]


def sample(
    given: LeafPosterior, n: int, rng: np.random.Generator, evenly: bool = False, threaded: bool = True
) -> Floats:
    """Rows by columns. If `evenly`, each leaf gets its share of the rows to within one, which steadies averages."""
    mixture, out = given.mixture, np.empty((n, len(given.mixture.is_number)))
    leaves = _choose(given.share, _evenly(n, rng) if evenly else rng.random(n))
    rows = np.argsort(leaves.astype(np.min_scalar_type(given.share.size)), kind="stable")  # short keys sort by radix
    blocks = row_blocks(n, _BLOCK_ROWS if threaded or given.is_matched else max(n, 1))

    def fill(task: tuple[slice, RandomState]) -> None:
        own, (cells, work) = rows[task[0]], given.memory()
        chosen, states = leaves[own], np.empty((0, out.shape[1]), np.intp)
        if given.is_matched:
            own_rng = np.random.default_rng(task[1])
            chosen, states = _resampled(given, len(own), (cells, work), own_rng)
            own = task[0].start + own_rng.permutation(len(own))
        _sample_rows(
            mixture.packed, mixture.warps, mixture.support.discrete, cells, chosen, own, work,
            lane_rows(len(work.box.order)), states, np.empty((len(own), out.shape[1])), task[1], out,
        )  # fmt: skip

    tasks = [(block, random_state(rng)) for block in blocks]
    for own in [tasks] if threaded else [[task] for task in tasks]:
        in_parallel(fill, own)
    return out
