"""The trees of all chains as one mixture, and its densities."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.multivariate.ensemble import Tree
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, pack_ensemble
from app.spn.engines.multivariate.inference.refinement import ERROR_TOLERANCE, refine
from app.spn.engines.multivariate.inference.responsibilities import (
    DEEP,
    MIDDLING,
    SHALLOW,
    TILE_ROWS,
    Workspace,
    log_joints,
    log_total,
    workspace_for,
)
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence, cells_of, read_cells, tile_for
from app.spn.engines.multivariate.inference.warped_number import find_middles
from app.spn.engines.multivariate.warps import Warps, is_number
from app.spn.numerics.jit import Flags, Floats, inline, kernel, wide
from app.spn.numerics.special import log, log_add
from app.spn.numerics.threads import cores, in_parallel, row_blocks

_BLOCK_ROWS = 128
_BLOCK_WORK, _STEPS_PER_STATE = 5e8, 1.0
FEW_NUMBERS = 4
_MOST_TILE_LEVELS = 500_000


@inline
def has_range(warps: Warps, cells: RowEvidence) -> bool:
    """Whether the row gives a range or a set of values for some number."""
    found = False
    for column in range(len(cells.known)):
        found |= cells.is_range[column] and is_number(warps, column)
    return found


@kernel
def depth_for(warps: Warps, cells: RowEvidence) -> float:
    """The pruning tolerance in nats. Past `SHALLOW` a lattice rule may refine, which is too slow for a whole row."""
    numbers = 0
    for column in range(len(cells.known)):
        numbers += cells.known[column] and is_number(warps, column)
    return DEEP if numbers <= 1 or has_range(warps, cells) else MIDDLING if numbers <= FEW_NUMBERS else SHALLOW


@inline
def _refine_row(
    packed: PackedEnsemble, warps: Warps, discrete: Flags, evidence: Evidence, row: int, each_tree: bool,
    tile: RowEvidence, work: Workspace, by_tree: Floats,
) -> None:  # fmt: skip
    """Scores a row again by itself, in the tile's first place, and refines its leaves by the lattice rule."""
    read_cells(warps, discrete, evidence, row, tile, wide(0))
    work.depth[0] = depth_for(warps, cells_of(tile, 0))
    log_joints(packed, tile, each_tree, work, by_tree)
    refine(packed, cells_of(tile, 0), work)
    for tree in range(by_tree.shape[1]):
        by_tree[0, tree] = log_total(work.log_joint, work.components.first[tree], work.components.first[tree + 1])


@kernel
def _log_densities(
    packed: PackedEnsemble,
    warps: Warps,
    discrete: Flags,
    evidence: Evidence,
    each_tree: bool,
    rough: bool,
    tile: RowEvidence,
    work: Workspace,
    by_tree: Floats,
    out: Floats,
) -> None:
    """Each row's log density under each draw, which is one tree with the fallback components, into `out` (rows, draws).

    Rows go a tile at a time; `by_tree` (tile rows, trees) is scratch.
    """
    for first in range(0, len(out), len(tile.known)):
        own = by_tree[: min(len(tile.known), len(out) - first)]
        for row in range(len(own)):
            read_cells(warps, discrete, evidence, first + row, tile, row)
            work.depth[row] = SHALLOW if rough else depth_for(warps, cells_of(tile, row))
        log_joints(packed, tile, each_tree, work, own)
        for row in range(len(own)):
            if work.depth[row] > SHALLOW and work.mean_error[row] > ERROR_TOLERANCE:
                _refine_row(packed, warps, discrete, evidence, first + row, each_tree, tile, work, own[row : row + 1])
            fallback, log_draws = -np.inf, log(float(out.shape[1]))
            for tree in range(out.shape[1], own.shape[1]):
                fallback = log_add(fallback, own[row, tree])
            for tree in range(out.shape[1]):
                out[first + row, tree] = log_add(own[row, tree] + log_draws, fallback)


class Mixture:
    def __init__(self, warps: Warps, trees: list[Tree], support: Support) -> None:
        self.warps, self.support = warps, support
        self.trees = sorted(trees, key=lambda tree: tree.fallback > 0)
        self.packed = pack_ensemble(self.trees, warps, support.discrete)
        self.n_draws = int(np.count_nonzero(~self.packed.is_fallback))
        self.is_number = warps.are_numbers
        self.tile_rows = int(np.clip(_MOST_TILE_LEVELS // (len(warps.level_start) + 1), 1, TILE_ROWS))
        self._idle: list[tuple[RowEvidence, Workspace]] = []

    @cached_property
    def work_per_row(self) -> int:
        return sum(tree.work for tree in self.trees)

    @cached_property
    def n_bytes(self) -> int:
        stored = (array for tree in self.trees for array in (tree.mean, tree.factor, tree.table))
        return sum(array.nbytes for array in (*self.packed, *self.warps, *stored))

    @cached_property
    def level_middles(self) -> Floats:
        find_middles(self.warps, middles := np.zeros(len(self.warps.level_start)))
        return middles

    @contextmanager
    def memory(self, evidence: Evidence) -> Iterator[tuple[RowEvidence, Workspace]]:
        """A tile and a `Workspace` for these rows. They are used again: making them takes longer than one row does."""
        try:
            tile, work = self._idle.pop()
        except IndexError:
            tile, work = tile_for(self.warps, self.tile_rows), workspace_for(self.packed)
        work.slot.fill(-1)
        work.focus.fill(-1)
        # A set may have any number of pieces, so such rows go one at a time.
        has_sets = len(evidence.pieces) > 0 and np.diff(evidence.first).max() > 1
        yield tile_for(self.warps, 1, evidence) if has_sets else tile, work
        if len(self._idle) <= cores():
            self._idle.append((tile, work))

    @cached_property
    def work_if_unknown(self) -> Floats:
        """By column: the steps that summing over its effects adds to a row."""
        found = np.zeros(len(self.is_number))
        for tree in self.trees:
            scope, shifts = tree.scope, np.isin(tree.scope.variable, tree.effects.variable)
            per_state = len(tree.weight) * _STEPS_PER_STATE * (1 + len(scope.column) / 4)
            found[shifts] += per_state * np.minimum(scope.entries, 8 * scope.size)[scope.variable[shifts]]
        return found

    def blocks(self, n_rows: int, known: Flags | None = None) -> list[slice]:
        """They are short where `known` (rows, columns) makes rows slow, since a query is cancelled between them."""
        size = min(max(n_rows // (2 * cores()), 4), _BLOCK_ROWS)
        if known is not None and n_rows > 1 and len(self.packed.shift):
            size = int(np.clip(_BLOCK_WORK / (self.work_if_unknown @ ~known.all(axis=0) + 1), 1, size))
        return row_blocks(n_rows, size)

    def log_densities(
        self, evidence: Evidence, each: bool = True, rough: bool = False, threaded: bool = True
    ) -> Floats:
        """Log densities as (rows, draws), where a draw is one tree with the fallback components.

        Unless `each`, only their mean is accurate. If `rough`, nothing is refined by the lattice rule.
        """
        out = np.empty((evidence.n_rows, self.n_draws))

        def answer(rows: slice) -> None:
            with self.memory(own := evidence.take(rows)) as (tile, work):
                by_tree = np.empty((len(tile.known), len(self.trees)))
                _log_densities(
                    self.packed, self.warps, self.support.discrete, own, each, rough, tile, work, by_tree, out[rows]
                )

        in_parallel(answer, self.blocks(evidence.n_rows, evidence.known) if threaded else [slice(0, evidence.n_rows)])
        return out
