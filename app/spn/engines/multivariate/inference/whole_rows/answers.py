"""Densities of whole rows, and predictions of the one cell that a row lacks."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.multivariate.ensemble import Singles
from app.spn.engines.multivariate.inference.mixture import FEW_NUMBERS, Mixture
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, coordinates_of
from app.spn.engines.multivariate.inference.quantiles import Request, summarise
from app.spn.engines.multivariate.inference.responsibilities import SHALLOW, equalise_draws
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence, cells_of, read_cells, tile_for
from app.spn.engines.multivariate.inference.warped_number import (
    WarpedNumber,
    close_warp,
    put_gaussians,
    warped_number_for,
)
from app.spn.engines.multivariate.inference.whole_rows.layout import Leaves, leaves_of, screen_for
from app.spn.engines.multivariate.inference.whole_rows.rescoring import Rescored, is_borne_out, rescore, rescored_for
from app.spn.engines.multivariate.inference.whole_rows.screening import (
    Candidates,
    ScreenWorkspace,
    candidates_for,
    cases_of,
    screen_rows,
    screen_workspace,
)
from app.spn.engines.multivariate.warps import N_WARPS, Warps
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline, kernel
from app.spn.numerics.lanes import load
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import exp, log
from app.spn.numerics.threads import cores, in_parallel, row_blocks

# In nats below the best leaf: for a label's probabilities, and for a quantile beyond the log of its tail.
_DEPTH_FOR_LABELS, _DEPTH_PAST_TAIL = 14.0, 4.5
_SCREENS = 4  # that a model keeps, of the columns last asked for
_MOST_CANDIDATES = 40_000  # of a tile
_BLOCK_CANDIDATES = 100_000  # of the rows between which a query can be cancelled


@by_reference
class _Memory(NamedTuple):
    """What one thread works with, for rows that lack the column `unknown`, or with -1 none."""

    packed: PackedEnsemble
    leaves: Leaves
    screen: Singles
    warps: Warps
    discrete: Flags
    unknown: int
    tile: RowEvidence
    work: ScreenWorkspace
    found: Candidates
    rescored: Rescored
    number: WarpedNumber


@kernel
def _score_row(own: _Memory, evidence: Evidence, row: int, each_tree: bool, depth: float) -> bool:
    """Rescores a row, and returns whether to trust that. Rows come in order, and a tile's first screens them all."""
    place = row % len(own.tile.known)
    if not place:
        count = min(len(own.tile.known), len(evidence.point) - row)
        for later in range(count):
            read_cells(own.warps, own.discrete, evidence, row + later, own.tile, later)
        screen_rows(
            own.packed, own.leaves, own.screen, own.unknown, own.tile, count, each_tree, depth, own.work, own.found
        )
    rescore(own.packed, own.leaves, own.unknown, cells_of(own.tile, place), own.found, place, depth, own.rescored)
    return is_borne_out(own.packed, own.found, place, each_tree, own.rescored)


@kernel
def _log_densities(own: _Memory, evidence: Evidence, out: Floats) -> None:
    """Each row's log density into `out` (rows,), or NaN where the screen is not trusted."""
    for row in range(len(out)):
        is_trusted = _score_row(own, evidence, row, False, SHALLOW)
        top = own.found.top[row % len(own.tile.known), 0]
        out[row] = top + log(own.rescored.by_case.sum()) if is_trusted else math.nan


@inline
def _normalise(own: _Memory, place: int, averaging: bool) -> None:
    """Turns the leaves' weights into their shares, and sums those of each level of the unknown column."""
    packed, rescored, first_case, whole = own.packed, own.rescored, own.found.first_case, 0.0
    if averaging:
        equalise_draws(packed, rescored.by_tree)
    own.number.by_level[own.warps.first_level[own.unknown] : own.warps.first_level[own.unknown + 1]] = 0.0
    for turn in range(2):
        for tree in range(len(packed.is_fallback)):
            factor = exp(min(own.found.top[place, tree] + rescored.by_tree[tree], 500.0)) if averaging else 1.0
            for case in range(index(first_case[tree]), index(first_case[tree + 1])):
                if not turn:
                    whole += factor * rescored.by_case[case]
                    continue
                if packed.variable[tree, own.unknown] >= 0:
                    level = packed.level[packed.first_level[tree, own.unknown] + case - first_case[tree]]
                    own.number.by_level[level] += factor * rescored.by_case[case] / whole
                rescored.by_case[case] = factor / whole
    for leaf in range(index(len(rescored.first_shift) * rescored.first[len(own.leaves.first_tree) - 1])):
        rescored.weight[leaf] *= rescored.by_case[index(rescored.case[leaf])]


@inline
def _collect_gaussians(own: _Memory) -> None:
    """The unknown number's Gaussians, warp by warp."""
    packed, rescored, count = own.packed, own.rescored, 0
    for warp in range(N_WARPS):
        for group in range(len(own.leaves.first_tree) - 1):
            first, stop = coordinates_of(packed, own.leaves.trees[own.leaves.first_tree[group]])
            for coordinate in range(index(first), index(stop)):
                if packed.column[coordinate] == own.unknown and packed.warp[coordinate] == warp:
                    for chunk in range(rescored.first[group], rescored.first[group + 1]):
                        parts = load(rescored.mean, chunk), load(rescored.variance, chunk), load(rescored.weight, chunk)
                        put_gaussians(own.number, count, *parts)
                        count += 1
        close_warp(own.number, warp, count)


@kernel
def _predict(
    own: _Memory, evidence: Evidence, request: Request, averaging: bool, depth: float, places: Indices, out: Floats
) -> None:
    """What `summarise` gives, at `places` (rows,) of `out`. A row's place becomes -1 once it is answered."""
    for row in range(len(places)):
        if _score_row(own, evidence, row, averaging, depth):
            _normalise(own, row % len(own.tile.known), averaging)
            _collect_gaussians(own)
            summarise(own.warps, own.unknown, own.discrete[own.unknown], request, own.number, out[places[row] :])
            places[row] = -1


class _Screen:
    """One unknown column's screen, with the working memory that its queries share."""

    def __init__(self, mixture: Mixture, leaves: Leaves, unknown: int) -> None:
        self._mixture, self._leaves, self._unknown, self._idle = mixture, leaves, unknown, list[_Memory]()
        self._screen, self._size = screen_for(mixture.packed, leaves, unknown), _candidates(mixture.packed, unknown)

    def _new_memory(self) -> _Memory:
        mixture, packed = self._mixture, self._mixture.packed
        n_rows = min(mixture.tile_rows, _MOST_CANDIDATES // self._size)
        tile, found = tile_for(mixture.warps, n_rows), candidates_for(packed, n_rows, self._unknown)
        return _Memory(
            packed, self._leaves, self._screen, mixture.warps, mixture.support.discrete, self._unknown,
            tile._replace(warped=tile.unshifted), screen_workspace(packed, n_rows), found, rescored_for(packed, found),
            warped_number_for(packed, mixture.warps, len(packed.tree)),
        )  # fmt: skip

    def run(self, task: Callable[[_Memory, slice], None], n_rows: int) -> None:
        def answer(rows: slice) -> None:
            try:
                memory = self._idle.pop()
            except IndexError:
                memory = self._new_memory()
            task(memory, rows)
            if len(self._idle) < cores():
                self._idle.append(memory)

        in_parallel(answer, row_blocks(n_rows, min(max(n_rows // (2 * cores()), 16), _BLOCK_CANDIDATES // self._size)))


def _candidates(packed: PackedEnsemble, unknown: int) -> int:
    """The most that one row can have."""
    return int(cases_of(packed, unknown)[packed.tree].sum())


class WholeRows:
    """It answers the rows that it can. Rows of few numbers are not among them, since a lattice rule refines those."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, packed = mixture, mixture.packed
        self._applies = np.count_nonzero(mixture.is_number) > FEW_NUMBERS and len(packed.tree) <= _MOST_CANDIDATES
        self.n_bytes = self._applies * (
            packed.gaussian.nbytes + packed.table.nbytes + _SCREENS * packed.whitened.nbytes
        )

    @cached_property
    def _screens(self) -> Callable[[int], _Screen]:
        mixture = self._mixture
        leaves = leaves_of(mixture.packed, mixture.trees, mixture.warps, mixture.support.discrete)
        return lru_cache(_SCREENS)(partial(_Screen, mixture, leaves))

    def log_densities(self, evidence: Evidence) -> Floats:
        """NaN for the rows that it leaves."""
        out = np.full(evidence.n_rows, np.nan)
        if self._applies and len(rows := np.flatnonzero(~np.isnan(evidence.point.sum(axis=1)))):
            found = np.empty(len(rows))
            self._screens(-1).run(
                lambda own, part: _log_densities(own, evidence.take(rows[part]), found[part]), len(rows)
            )
            out[rows] = found
        return out

    def predict(self, evidence: Evidence, places: Indices, request: Request, averaging: bool, out: Floats) -> Indices:
        """Fills `out` at the `places` (rows, columns) other than -1, and returns the rows that it leaves."""
        lacks, is_left = np.isnan(evidence.point), np.ones(evidence.n_rows, bool)
        alone = (places >= 0) & ((lacks.sum(axis=1) == 1) & self._applies)[:, None]
        for column in np.flatnonzero(alone.any(axis=0)).tolist():
            if _candidates(self._mixture.packed, column) <= _MOST_CANDIDATES:
                rows = np.flatnonzero(alone[:, column])
                own = places[rows, column]
                self._predict_column(evidence.take(rows), column, request, averaging, own, out)
                is_left[rows] = own >= 0
        return np.flatnonzero(is_left)

    def _predict_column(
        self, evidence: Evidence, column: int, request: Request, averaging: bool, places: Indices, out: Floats
    ) -> None:
        tail = float(np.minimum(request.shares, 1 - request.shares).min(initial=0.05))
        is_labelled = not self._mixture.is_number[column] or request.first_cut[column] < request.first_cut[column + 1]
        depth = _DEPTH_FOR_LABELS if is_labelled else _DEPTH_PAST_TAIL - math.log(tail)

        def answer(memory: _Memory, rows: slice) -> None:
            _predict(memory, evidence.take(rows), request, averaging, depth, places[rows], out)

        self._screens(column).run(answer, len(places))
