"""Densities of whole rows, and predictions of one cell from the rest."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache, partial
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
from app.spn.engines.multivariate.inference.whole_rows.layout import LeafArrays, leaf_arrays, screen_for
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
_KEPT = 4  # screens, and sets of working memory: those last used
_MOST_CANDIDATES = 40_000  # of a tile
_FEW_STATES = 16
_BLOCK_CANDIDATES = 100_000  # of the rows between which a query can be cancelled


@by_reference
class _Memory(NamedTuple):
    """What one thread works with, to predict the column `wanted`, or with -1 for densities."""

    packed: PackedEnsemble
    leaves: LeafArrays
    screen: Singles
    warps: Warps
    discrete: Flags
    wanted: int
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
            own.packed, own.leaves, own.screen, own.wanted, own.tile, count, each_tree, depth, own.work, own.found
        )
    rescore(own.packed, own.leaves, own.wanted, cells_of(own.tile, place), own.found, place, depth, own.rescored)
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
    """Turns the leaves' weights into their shares, and sums those of each level of the wanted column."""
    packed, rescored, first_case, whole = own.packed, own.rescored, own.found.first_case, 0.0
    if averaging:
        equalise_draws(packed, rescored.by_tree)
    own.number.by_level[own.warps.first_level[own.wanted] : own.warps.first_level[own.wanted + 1]] = 0.0
    for turn in range(2):
        for tree in range(len(packed.is_fallback)):
            factor = exp(min(own.found.top[place, tree] + rescored.by_tree[tree], 500.0)) if averaging else 1.0
            for case in range(index(first_case[tree]), index(first_case[tree + 1])):
                if not turn:
                    whole += factor * rescored.by_case[case]
                    continue
                if packed.variable[tree, own.wanted] >= 0:
                    level = packed.level[packed.first_level[tree, own.wanted] + case - first_case[tree]]
                    own.number.by_level[level] += factor * rescored.by_case[case] / whole
                rescored.by_case[case] = factor / whole
    for leaf in range(index(len(rescored.first_shift) * rescored.first[len(own.leaves.first_tree) - 1])):
        rescored.weight[leaf] *= rescored.by_case[index(rescored.case[leaf])]


@inline
def _collect_gaussians(own: _Memory) -> None:
    """The wanted number's Gaussians, warp by warp."""
    packed, rescored, count = own.packed, own.rescored, 0
    for warp in range(N_WARPS):
        for group in range(len(own.leaves.first_tree) - 1):
            first, stop = coordinates_of(packed, own.leaves.trees[own.leaves.first_tree[group]])
            for coordinate in range(index(first), index(stop)):
                if packed.column[coordinate] == own.wanted and packed.warp[coordinate] == warp:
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
            summarise(own.warps, own.wanted, own.discrete[own.wanted], request, own.number, out[places[row] :])
            places[row] = -1


def _drop_out(packed: PackedEnsemble) -> Flags:
    """The columns that need no sum if unknown: in each tree a Gaussian, or a variable without an effect or a child."""
    firsts = packed.first_variable[:-1]
    is_needed = np.append((packed.first_shift >= 0) | ~packed.is_plain, False)
    is_needed[(firsts.repeat(np.diff(packed.first_variable)) + packed.parent)[packed.parent >= 0]] = True
    return np.asarray(~is_needed[np.where(packed.variable >= 0, firsts[:, None] + packed.variable, -1)].any(axis=0))


def _candidates_of(packed: PackedEnsemble, wanted: int) -> int:
    """The most that one row can have; too many if its states have no effect, and messages would find them sooner."""
    cases = cases_of(packed, wanted)
    variables = (packed.first_variable[:-1] + packed.variable[:, wanted])[cases > 1]
    has_effect = (packed.first_shift[variables] >= 0).any()
    return int(cases[packed.tree].sum()) if has_effect or cases.max() <= _FEW_STATES else _MOST_CANDIDATES + 1


Task = Callable[[_Memory, Indices], None]  # of some rows


class WholeRows:
    """It answers the rows that it can. Rows of few numbers are not among them, since a lattice rule refines those."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, packed = mixture, mixture.packed
        self._n_numbers = int(mixture.is_number.sum()) * (len(packed.tree) <= _MOST_CANDIDATES)
        self._may_lack = _drop_out(packed)
        self._idle = lru_cache(_KEPT)(lambda _: list[_Memory]())
        size = packed.gaussian.nbytes + packed.table.nbytes + _KEPT * packed.whitened.nbytes
        self.n_bytes = size if self._n_numbers > FEW_NUMBERS else 0

    @cached_property
    def _leaves(self) -> LeafArrays:
        mixture = self._mixture
        return leaf_arrays(mixture.packed, mixture.trees, mixture.warps, mixture.support.discrete)

    @cached_property
    def _screen(self) -> Callable[[tuple[int, ...]], Singles]:
        return lru_cache(_KEPT)(partial(screen_for, self._mixture.packed, self._leaves))

    @cached_property
    def _candidates(self) -> Callable[[int], int]:
        return cache(partial(_candidates_of, self._mixture.packed))

    def _new_memory(self, wanted: int, screen: Singles) -> _Memory:
        mixture, packed = self._mixture, self._mixture.packed
        n_rows = min(mixture.tile_rows, _MOST_CANDIDATES // self._candidates(wanted))
        tile, found = tile_for(mixture.warps, n_rows), candidates_for(packed, n_rows, wanted)
        return _Memory(
            packed, self._leaves, screen, mixture.warps, mixture.support.discrete, wanted,
            tile._replace(warped=tile.unshifted), screen_workspace(packed, n_rows), found, rescored_for(packed, found),
            warped_number_for(packed, mixture.warps, len(packed.tree)),
        )  # fmt: skip

    def _run(self, task: Task, rows: Indices, wanted: int, lacking: int) -> None:
        """On blocks of rows that lack these two columns, either of which may be -1."""
        screen, idle = self._screen(tuple(own for own in (wanted, lacking) if own >= 0)), self._idle(wanted)

        def answer(block: slice) -> None:
            try:
                memory = idle.pop()
            except IndexError:
                memory = self._new_memory(wanted, screen)
            task(memory if memory.screen is screen else (memory := memory._replace(screen=screen)), rows[block])
            if len(idle) < cores():
                idle.append(memory)

        size = min(max(len(rows) // (8 * cores()), 32), _BLOCK_CANDIDATES // self._candidates(wanted))
        in_parallel(answer, row_blocks(len(rows), size))

    def _groups(self, evidence: Evidence, rows: Indices, wanted: int) -> Iterator[tuple[Indices, int]]:
        """Those of the rows that lack at most one column beside the wanted one, with that column or -1."""
        if self._n_numbers <= FEW_NUMBERS or self._candidates(wanted) > _MOST_CANDIDATES:
            return
        if wanted < 0 and not math.isnan(evidence.point.sum()):
            yield rows, -1
            return
        own = evidence.take(rows)
        lacks = ~own.has_value & (np.arange(len(self._may_lack)) != wanted)
        may_lack = ~own.known & self._may_lack & (self._n_numbers > FEW_NUMBERS + 1)
        rows, lacks = (part[(lacks.sum(axis=1) <= 1) & (lacks <= may_lack).all(axis=1)] for part in (rows, lacks))
        columns = np.where(lacks.any(axis=1), lacks.argmax(axis=1), -1)
        for column in np.unique(columns).tolist():
            yield rows[columns == column], column

    def log_densities(self, evidence: Evidence) -> Floats:
        """NaN for the rows that it leaves."""
        out = np.full(evidence.n_rows, np.nan)

        def answer(memory: _Memory, rows: Indices) -> None:
            _log_densities(memory, evidence.take(rows), found := np.empty(len(rows)))
            out[rows] = found

        for rows, lacking in self._groups(evidence, np.arange(evidence.n_rows), -1):
            self._run(answer, rows, -1, lacking)
        return out

    def predict(self, evidence: Evidence, places: Indices, request: Request, averaging: bool, out: Floats) -> Indices:
        """Fills `out` at the `places` (rows, columns) other than -1, and returns the rows that it leaves."""
        alone, is_left = (places >= 0) & ((places >= 0).sum(axis=1) == 1)[:, None], np.ones(evidence.n_rows, bool)
        tail = float(np.minimum(request.shares, 1 - request.shares).min(initial=0.05))
        is_labelled = ~self._mixture.is_number | (np.diff(request.first_cut) > 0)

        def answer(memory: _Memory, rows: Indices) -> None:
            depth = _DEPTH_FOR_LABELS if is_labelled[memory.wanted] else _DEPTH_PAST_TAIL - math.log(tail)
            _predict(memory, evidence.take(rows), request, averaging, depth, own := places[rows, memory.wanted], out)
            is_left[rows] = own >= 0

        for column in np.flatnonzero(alone.any(axis=0)).tolist():
            for rows, lacking in self._groups(evidence, np.flatnonzero(alone[:, column]), column):
                self._run(answer, rows, column, lacking)
        return np.flatnonzero(is_left)
