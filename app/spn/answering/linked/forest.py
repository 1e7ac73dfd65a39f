"""All trees of a model, in the flat arrays that kernels read. A chunk is sixteen leaves of a tree, one in each lane."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.spn.circuit.grove import Scope, Singles, Tree
from app.spn.numerics.jit import Flags, Floats, Indices
from app.spn.numerics.lanes import LANES, lane_rows
from app.spn.numerics.special import LOG_ROOT_2PI

_BROAD_DEPTHS = (3, 5)


class Forest(NamedTuple):
    """Blocks, coordinates, variables and chunks are numbered through all trees.

    From its first row of `gaussian`, a block of width d has d means, d peaks (the log of the highest density that a
    coordinate has given the others) and its covariance's lower triangle.
    """

    is_reserve: Flags  # by tree
    first_chunk: Indices
    first_block: Indices
    first_variable: Indices
    first_coordinate: Indices  # by block
    block_row: Indices  # from its chunk's first
    column: Indices  # by coordinate
    warp: Indices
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
    first_table_row: Indices
    log_weight: Floats  # chunks by lanes
    gaussian: Floats
    table: Singles
    shared: Singles


def _gaussian_rows(tree: Tree) -> Floats:
    parts, at = list[np.ndarray]([np.empty((len(tree.weight), 0))]), 0
    for block in tree.scope.blocks:
        lower = np.tril_indices(width := block.stop - block.start)
        factor = np.zeros((len(tree.weight), width, width))
        factor[:, *lower], at = tree.factor[:, at : at + len(lower[0])], at + len(lower[0])
        peaks = 0.5 * np.log((np.linalg.inv(factor) ** 2).sum(axis=1)) - LOG_ROOT_2PI
        parts += [tree.mean[:, block], peaks, (factor @ factor.transpose(0, 2, 1))[:, *lower]]
    return np.hstack(parts)


def _in_chunks(by_tree: Iterable[np.ndarray], first_row: Indices, first_chunk: Indices, dtype: type) -> np.ndarray:
    """A tree's last leaf fills its last chunk."""
    out = lane_rows(int(first_row[-1]), dtype)
    for start, stop, leaves in zip(first_chunk[:-1], first_chunk[1:], by_tree, strict=True):
        padded = leaves[np.minimum(np.arange((stop - start) * LANES), len(leaves) - 1)]
        out[first_row[start] : first_row[stop]] = (
            padded.reshape(stop - start, LANES, -1).transpose(0, 2, 1).reshape(-1, LANES)
        )
    return out


def _offsets(sizes: Iterable[int]) -> Indices:
    return np.cumsum([0, *sizes], dtype=np.intp)


def _joined(parts: Iterable[np.ndarray]) -> Indices:
    return np.concatenate(list(parts)).astype(np.intp)


def _table_rows(scope: Scope, first_shared: int) -> Indices:
    shared, own = (_offsets(scope.entries * kind)[:-1] for kind in (scope.is_shared, ~scope.is_shared))
    return np.where(scope.is_shared, first_shared + shared, own)


def _broad_first(tree: Tree) -> Tree:
    """A chunk is skipped only if all its leaves are far from the row, so the few broad ones go together."""
    order = np.argsort(np.searchsorted(_BROAD_DEPTHS, tree.depth), kind="stable")
    return replace(
        tree, **{name: getattr(tree, name)[order] for name in ("depth", "weight", "mean", "factor", "table")}
    )


def shares_of(trees: list[Tree]) -> Floats:
    reserves = np.array([tree.reserve for tree in trees])
    return np.where(reserves > 0, reserves, (1 - reserves.sum()) / np.count_nonzero(reserves == 0))


def forest_of(trees: list[Tree], first_level: np.ndarray) -> Forest:
    """`first_level` is that of the warps."""
    trees = list(map(_broad_first, trees))
    scopes, chunks = [tree.scope for tree in trees], [-(-len(tree.weight) // LANES) for tree in trees]
    widths, first_chunk = [np.diff(scope.first_coordinate) for scope in scopes], _offsets(chunks)
    block_rows = [_offsets(own * (own + 5) // 2) for own in widths]
    first_gaussian_row = _offsets(np.repeat([rows[-1] for rows in block_rows], chunks))
    first_table_row = _offsets(np.repeat([tree.table.shape[1] for tree in trees], chunks))
    log_weight = np.full(first_chunk[-1] * LANES, -np.inf)
    for tree, share, start in zip(trees, shares_of(trees), first_chunk * LANES, strict=False):
        log_weight[start : start + len(tree.weight)] = np.log(tree.weight) + np.log(share)
    level_starts = _offsets(len(scope.level) for scope in scopes)
    return Forest(
        is_reserve=np.array([tree.reserve > 0 for tree in trees]),
        first_chunk=first_chunk,
        first_block=_offsets(map(len, widths)),
        first_variable=_offsets(len(scope.size) for scope in scopes),
        first_coordinate=_offsets(_joined(widths)),
        block_row=_joined(rows[:-1] for rows in block_rows),
        column=_joined(scope.column for scope in scopes),
        warp=_joined(scope.warp for scope in scopes),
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
        first_table_row=first_table_row,
        log_weight=log_weight.reshape(-1, LANES),
        gaussian=_in_chunks(map(_gaussian_rows, trees), first_gaussian_row, first_chunk, np.float64),
        table=_in_chunks((tree.table for tree in trees), first_table_row, first_chunk, np.float32),
        shared=np.concatenate([scope.shared for scope in scopes]),
    )
