"""All trees of a model, in the flat arrays that kernels read. A chunk is sixteen leaves of a tree, one in each lane."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.spn.engines.multivariate.ensemble import WIDEST_BLOCK, Scope, Singles, Tree
from app.spn.engines.multivariate.inference.gaussian_layout import PEAK, PRECISION, TERMS, fill_forms
from app.spn.engines.multivariate.warps import N_WARPS, SCORES, Warps
from app.spn.numerics.jit import Flags, Floats, Indices, inline
from app.spn.numerics.lanes import LANES, lane_rows
from app.spn.numerics.references import by_reference

_USUAL_SCORES = ndtri(np.linspace(0.02, 0.98, 25))


@by_reference
class PackedEnsemble(NamedTuple):
    """Blocks, coordinates, variables and chunks are numbered through all trees; see `gaussian_layout` for the rest."""

    is_fallback: Flags  # by tree
    first_chunk: Indices
    first_block: Indices
    first_variable: Indices
    first_coordinate: Indices  # by block
    block_row: Indices  # from its chunk's first
    whitened_row: Indices
    column: Indices  # by coordinate
    warp: Indices
    usual_peak: Floats
    parent: Indices  # by variable, counted within its tree
    size: Indices
    first_state: Indices  # within its tree
    is_shared: Flags
    table_row: Indices  # from its chunk's first; or into `shared`
    variable: Indices  # trees by columns: within the tree, or -1
    first_level: Indices  # trees by columns: into `level`
    level: Indices  # counted through all columns
    tree: Indices  # by chunk
    first_gaussian_row: Indices
    first_whitened_row: Indices
    first_table_row: Indices
    log_weight: Floats  # chunks by lanes
    gaussian: Floats
    whitened: Singles
    table: Singles
    shared: Singles
    shared_below: Floats  # the sum of the entries before each, for bisection
    is_plain: Flags  # by variable: its states are the levels of one column
    first_shift: Indices  # by variable: its first row of `shift`, or -1
    shift: Floats  # states by columns
    shift_variance: Floats  # variables by columns: the mean over the leaves of a shift's variance within them
    usual_variance: Floats  # by coordinate: its typical variance in a leaf, alone and given all the others
    is_relevant: Flags  # by variable: it or a descendant has an effect
    message_states: Indices  # the most states that one tree's messages in `matching` go to


@inline
def coordinates_of(packed: PackedEnsemble, tree: int) -> tuple[int, int]:
    return packed.first_coordinate[packed.first_block[tree]], packed.first_coordinate[packed.first_block[tree + 1]]


def widest_block(packed: PackedEnsemble) -> int:
    """The most coordinates of a block, also of those that `matching` joins."""
    starts = packed.first_coordinate[packed.first_block] if len(packed.shift) else packed.first_coordinate
    return min(int(np.diff(starts).max(initial=0)), WIDEST_BLOCK)


def _in_chunks(leaves: np.ndarray) -> Singles:
    """Rearranges (leaves, values) as (chunks, values, 16). A tree's last leaf fills up its last chunk."""
    chunks = -(-len(leaves) // LANES)
    padded = leaves[np.minimum(np.arange(chunks * LANES), len(leaves) - 1)]
    return np.ascontiguousarray(padded.reshape(chunks, LANES, -1).transpose(0, 2, 1), np.float32)


def _usual_widths(warps: Warps, discrete: Flags) -> Floats:
    """The warped width of one step of each number at 25 of its quantiles, as (columns, warps, 25)."""
    widths = np.zeros((len(discrete), N_WARPS, len(_USUAL_SCORES)))
    for column in np.flatnonzero(discrete & warps.are_numbers).tolist():
        x, z = warps.knots(column, SCORES)
        ends = np.floor(np.interp(_USUAL_SCORES, z, x) + 0.5) + np.array([[-0.5], [0.5]])
        for warp in range(N_WARPS):
            widths[column, warp] = np.diff(np.interp(ends, *warps.knots(column, warp)), axis=0)
    return widths


def _fill_gaussians(packed: PackedEnsemble, index: int, tree: Tree, widths: Floats) -> None:
    """Packs a tree's Gaussians, each block's narrow cells first, since they rule a leaf out soonest."""
    chunks, scratch, at = slice(*packed.first_chunk[index:][:2]), lane_rows(2 * WIDEST_BLOCK**2), 0
    for block, own in enumerate(tree.scope.blocks, packed.first_block[index]):
        lower = np.tril_indices(width := own.stop - own.start)[0]
        factor, at = tree.factor[:, at : at + len(lower)], at + len(lower)
        variance = np.exp(tree.weight @ np.log(factor**2 @ (lower[:, None] == np.arange(width)).astype(np.float32)))
        columns, warps = tree.scope.column[own], tree.scope.warp[own]
        order = np.argsort((widths[columns, warps] ** 2 / variance[:, None]).clip(max=1).mean(axis=1), kind="stable")
        bases = packed.first_whitened_row[chunks] + packed.whitened_row[block]
        fill_forms(
            _in_chunks(np.hstack([tree.mean[:, own], factor])), order,
            packed.first_gaussian_row[chunks] + packed.block_row[block], bases, packed.gaussian, packed.whitened,
            *np.split(scratch, 2),
        )  # fmt: skip
        places, k = slice(*packed.first_coordinate[block:][:2]), np.arange(width)
        peaks = packed.whitened[bases + (1 + k * (k + 1) // 2 + TERMS * k + PEAK)[:, None]].reshape(width, -1)
        packed.column[places], packed.warp[places] = columns[order], warps[order]
        packed.usual_peak[places] = peaks[:, : len(tree.weight)] @ tree.weight
        precisions = packed.whitened[bases + (1 + k * (k + 1) // 2 + TERMS * k + PRECISION)[:, None]].reshape(width, -1)
        given_others = np.exp(-np.log(precisions[:, : len(tree.weight)]) @ tree.weight)
        packed.usual_variance[places] = np.column_stack([variance[order], given_others])


def state_shares(tree: Tree) -> Iterator[Floats]:
    """Each variable's distribution in each leaf, as (leaves, states)."""
    scope, found = tree.scope, list[Floats]()
    for variable, row in enumerate(_table_rows(scope, 0).tolist()):
        parent, size, own = scope.parent[variable], scope.size[variable], slice(row, row + scope.entries[variable])
        above = found[parent] if parent >= 0 else np.ones((len(tree.weight), 1), np.float32)
        if scope.is_shared[variable]:
            found.append(above @ scope.shared[own].reshape(-1, size))
        else:
            found.append(np.einsum("ka,kas->ks", above, tree.table[:, own].reshape(len(above), -1, size)))
        yield found[-1]


def _fill_effects(packed: PackedEnsemble, index: int, tree: Tree, first_shift: int) -> None:
    scope, first, (variables, shifts) = tree.scope, packed.first_variable[index], tree.effects
    starts, relevant = _offsets(scope.size[variables]), packed.is_relevant[first:][: len(scope.size)]
    packed.first_shift[first + variables], relevant[variables] = first_shift + starts[:-1], True
    packed.shift[first_shift : first_shift + len(shifts), scope.column] = shifts
    shares = list(state_shares(tree))
    for variable, shift in zip(variables, np.split(shifts.astype(float), starts[1:-1]), strict=True):
        variance = tree.weight @ (shares[variable] @ shift**2 - (shares[variable] @ shift) ** 2)
        packed.shift_variance[first + variable, scope.column] = variance.clip(1e-30) * shift.any(axis=0)
    for variable in reversed(np.flatnonzero(scope.parent >= 0)):
        relevant[scope.parent[variable]] |= relevant[variable]
    states = np.maximum(scope.size, np.append(scope.size, 1)[scope.parent])[relevant].sum()
    packed.message_states[0] = max(packed.message_states[0], states)


def _are_plain(scope: Scope) -> Flags:
    plain, first = np.bincount(scope.variable + 1, minlength=len(scope.size) + 1)[1:] == 1, scope.first_level
    for column in np.flatnonzero(scope.variable >= 0).tolist():
        levels = scope.level[first[column] : first[column + 1]]
        plain[scope.variable[column]] &= np.array_equal(levels, np.arange(len(levels)))
    return np.asarray(plain)


def _offsets(sizes: Iterable[int]) -> Indices:
    return np.cumsum([0, *sizes], dtype=np.intp)


def _joined(parts: Iterable[np.ndarray]) -> Indices:
    return np.concatenate(list(parts)).astype(np.intp)


def _table_rows(scope: Scope, first_shared: int) -> Indices:
    shared, own = (_offsets(scope.entries * kind)[:-1] for kind in (scope.is_shared, ~scope.is_shared))
    return np.where(scope.is_shared, first_shared + shared, own)


def shares_of(trees: list[Tree]) -> Floats:
    """Each tree's weight in the model: a fallback component has its own, and the others share the rest equally."""
    fallbacks = np.array([tree.fallback for tree in trees])
    return np.where(fallbacks > 0, fallbacks, (1 - fallbacks.sum()) / np.count_nonzero(fallbacks == 0))


def pack_ensemble(trees: list[Tree], warps: Warps, discrete: Flags) -> PackedEnsemble:
    first_level = warps.first_level
    scopes, chunks = [tree.scope for tree in trees], [-(-len(tree.weight) // LANES) for tree in trees]
    widths, first_chunk = [np.diff(scope.first_coordinate) for scope in scopes], _offsets(chunks)
    block_rows = [_offsets(own * (own + 5) // 2) for own in widths]
    first_gaussian_row = _offsets(np.repeat([rows[-1] for rows in block_rows], chunks))
    whitened_rows = [_offsets(1 + own * (own + 1) // 2 + TERMS * own) for own in widths]
    first_whitened_row = _offsets(np.repeat([rows[-1] for rows in whitened_rows], chunks))
    first_table_row = _offsets(np.repeat([tree.table.shape[1] for tree in trees], chunks))
    log_weight = np.full(first_chunk[-1] * LANES, -np.inf)
    for tree, share, start in zip(trees, shares_of(trees), first_chunk * LANES, strict=False):
        log_weight[start : start + len(tree.weight)] = np.log(tree.weight) + np.log(share)
    level_starts = _offsets(len(scope.level) for scope in scopes)
    n_variables, n_columns = sum(len(scope.size) for scope in scopes), len(discrete)
    first_shift = _offsets(len(tree.effects.shift) for tree in trees)
    packed = PackedEnsemble(
        is_fallback=np.array([tree.fallback > 0 for tree in trees]),
        first_chunk=first_chunk,
        first_block=_offsets(map(len, widths)),
        first_variable=_offsets(len(scope.size) for scope in scopes),
        first_coordinate=_offsets(_joined(widths)),
        block_row=_joined(rows[:-1] for rows in block_rows),
        whitened_row=_joined(rows[:-1] for rows in whitened_rows),
        column=_joined(scope.column for scope in scopes),
        warp=_joined(scope.warp for scope in scopes),
        usual_peak=np.empty(sum(len(scope.column) for scope in scopes)),
        parent=_joined(scope.parent for scope in scopes),
        size=_joined(scope.size for scope in scopes),
        first_state=_joined(_offsets(scope.size)[:-1] for scope in scopes),
        is_shared=np.concatenate([scope.is_shared for scope in scopes]),
        table_row=_joined(map(_table_rows, scopes, _offsets(len(scope.shared) for scope in scopes))),
        variable=np.array([scope.variable for scope in scopes], np.intp),
        first_level=np.array([scope.first_level[:-1] for scope in scopes], np.intp) + level_starts[:-1, None],
        level=_joined(scope.level + np.repeat(first_level[:-1], np.diff(scope.first_level)) for scope in scopes),
        tree=np.repeat(np.arange(len(trees)), chunks),
        first_gaussian_row=first_gaussian_row,
        first_whitened_row=first_whitened_row,
        first_table_row=first_table_row,
        log_weight=log_weight.reshape(-1, LANES),
        gaussian=lane_rows(int(first_gaussian_row[-1])),
        whitened=lane_rows(int(first_whitened_row[-1]), np.float32),
        table=lane_rows(int(first_table_row[-1]), np.float32),
        shared=np.concatenate([scope.shared for scope in scopes]),
        shared_below=np.pad(np.cumsum(np.concatenate([scope.shared for scope in scopes]), dtype=float), (1, 0)),
        is_plain=np.concatenate([_are_plain(scope) for scope in scopes]),
        first_shift=np.full(n_variables, -1, np.intp),
        shift=np.zeros((first_shift[-1], n_columns)),
        shift_variance=np.zeros((n_variables if first_shift[-1] else 0, n_columns)),
        usual_variance=np.empty((sum(len(scope.column) for scope in scopes), 2)),
        is_relevant=np.zeros(n_variables, bool),
        message_states=np.zeros(1, np.intp),
    )
    usual_widths = _usual_widths(warps, discrete)
    for index, tree in enumerate(trees):
        packed.table[slice(*first_table_row[first_chunk[index:][:2]])] = _in_chunks(tree.table).reshape(-1, LANES)
        _fill_gaussians(packed, index, tree, usual_widths)
        if len(tree.effects.variable):
            _fill_effects(packed, index, tree, first_shift[index])
    return packed
