"""The trees of all chains as one mixture, and its densities."""

from functools import cached_property

import numpy as np

from app.spn.answering.linked.cells import Cells, cells_for, read_cells
from app.spn.answering.linked.forest import Forest, forest_of
from app.spn.answering.linked.weighing import DEPTH, Weighing, log_total, refine, weigh, weighing_for
from app.spn.circuit.evidence import Evidence
from app.spn.circuit.grove import Tree
from app.spn.circuit.support import Support
from app.spn.circuit.warps import Warps
from app.spn.numerics.jit import Flags, Floats, kernel
from app.spn.numerics.threads import cores, in_parallel, row_blocks

_BLOCK_ROWS = 128
_FEW_NUMBERS = 4


@kernel
def _tree_log_densities(
    forest: Forest,
    warps: Warps,
    discrete: Flags,
    evidence: Evidence,
    careful: Flags,
    each_tree: bool,
    cells: Cells,
    work: Weighing,
    out: Floats,
) -> None:
    for row in range(len(out)):
        read_cells(warps, discrete, evidence, row, cells)
        weigh(forest, cells, DEPTH * (1 + careful[row]), each_tree, work)
        if careful[row]:
            refine(forest, cells, work)
        for tree in range(out.shape[1]):
            out[row, tree] = log_total(work.log_joint, forest.first_chunk[tree], forest.first_chunk[tree + 1])


class Mixture:
    def __init__(self, warps: Warps, trees: list[Tree], support: Support) -> None:
        self.warps, self.support = warps, support
        self.trees = sorted(trees, key=lambda tree: tree.reserve > 0)
        self.forest = forest_of(self.trees, warps.first_level)
        self.n_draws = int(np.count_nonzero(~self.forest.is_reserve))
        self.is_number: Flags = np.diff(warps.first_knot).reshape(len(support.discrete), -1)[:, 0] > 0

    @cached_property
    def work_per_row(self) -> int:
        return sum(tree.work for tree in self.trees)

    @cached_property
    def n_bytes(self) -> int:
        stored = (array for tree in self.trees for array in (tree.mean, tree.factor, tree.table))
        return sum(array.nbytes for array in (*self.forest, *self.warps, *stored))

    def has_ranges(self, evidence: Evidence) -> Flags:
        """The rows with a range or a set of numbers."""
        return np.asarray((evidence.region[:, self.is_number] >= 0).any(axis=1))

    def needs_care(self, evidence: Evidence) -> Flags:
        """The rows whose doubts are worth a lattice rule. For a whole row of coarse numbers it would take too long."""
        few = np.isfinite(evidence.point[:, self.is_number]).sum(axis=1) <= _FEW_NUMBERS
        return np.asarray(self.has_ranges(evidence) | few)

    def blocks(self, n_rows: int) -> list[slice]:
        return row_blocks(n_rows, int(np.clip(n_rows // (2 * cores()), 4, _BLOCK_ROWS)))

    def log_densities(
        self, evidence: Evidence, each: bool = True, rough: bool = False, threaded: bool = True
    ) -> Floats:
        """Rows by draws, each draw with the reserve trees. Unless `each`, only their mean is accurate.

        If `rough`, no doubt is worked out again.
        """
        by_tree, care = np.empty((evidence.n_rows, len(self.trees))), self.needs_care(evidence) & (not rough)

        def answer(rows: slice) -> None:
            own, work = evidence.take(rows), weighing_for(self.forest)
            cells = cells_for(self.warps, own)
            _tree_log_densities(
                self.forest, self.warps, self.support.discrete, own, care[rows], each, cells, work, by_tree[rows]
            )

        in_parallel(answer, self.blocks(evidence.n_rows) if threaded else [slice(0, evidence.n_rows)])
        reserve = np.logaddexp.reduce(by_tree[:, self.n_draws :], axis=1, initial=-np.inf, keepdims=True)
        return np.asarray(np.logaddexp(by_tree[:, : self.n_draws] + np.log(self.n_draws), reserve))
