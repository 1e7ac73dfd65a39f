"""Decides how a tree's leaves take the columns. Trees decide a little differently, since their mixture gains by it."""

from typing import Literal

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import WIDEST_BLOCK, Scope
from app.spn.engines.multivariate.leaves.chow_liu import LEAST_PROBABILITY
from app.spn.engines.multivariate.structure.column_statistics import ColumnStatistics
from app.spn.engines.multivariate.structure.root import smoothed_table
from app.spn.engines.multivariate.warps import SCORES, STRAIGHT
from app.spn.numerics.jit import Flags, Floats, Indices, Ints

Warping = Literal["scores", "straight", "fitted", "related"]  # the last two are chosen by `straight_among`


def _noise(shape: tuple[int, ...], rng: np.random.Generator, spread: float = settings.GAIN_NOISE) -> Floats:
    return np.exp(spread * rng.standard_normal(shape))


def _usable_gains(
    summary: ColumnStatistics, groups: tuple[tuple[int, ...], ...], large: Flags, rng: np.random.Generator
) -> Floats:
    """A large table is shared, which keeps its variable from following the clusters, so it must explain much of it.

    The fewer states the variable has, the more easily clusters would follow the link instead.
    """
    gains, sizes, entropy = summary.link_gains(groups), _sizes(summary, groups), summary.entropies(groups)
    needed = np.minimum(
        settings.SHARED_TABLE_GAIN / np.log(np.minimum.outer(sizes, sizes).clip(2)), settings.MOST_SHARED_TABLE_GAIN
    )
    needed *= np.minimum.outer(entropy, entropy) * _noise(gains.shape, rng, settings.SHARED_TABLE_NOISE)
    return np.asarray(gains * (~large | (np.maximum(gains, gains.T) > needed)))


def _sizes(summary: ColumnStatistics, groups: tuple[tuple[int, ...], ...]) -> Ints:
    return np.array(list(map(summary.size_of, groups)), np.int32)


def as_levels(summary: ColumnStatistics, preference: float, rng: np.random.Generator) -> Flags:
    """The columns for the Chow-Liu tree: categories, ids, and few-valued numbers that gain more than they lose."""
    chosen, levelled = ~summary.is_number | np.isin(summary.n_values, (1, 2)), summary.levelled
    levelled = levelled[~summary.is_number[levelled] | (summary.n_values[levelled] <= settings.FEW_LEVELS)]
    sizes, lost = summary.n_values[levelled], np.zeros(len(chosen))
    large = np.outer(sizes, sizes) > settings.LARGEST_OWN_TABLE
    linked = _usable_gains(summary, tuple((column,) for column in levelled.tolist()), large, rng).max(axis=0, initial=0)
    lost[summary.numbers] = summary.regression_gains - summary.effect_gains
    # A tie goes to the label where the values are few, since a leaf costs the cube of its coarse numbers.
    bonus = np.where(sizes <= settings.CLOSED_LEVELS, 1, -1) * settings.LINK_PENALTY
    chosen[levelled] |= preference * (linked * _noise(levelled.shape, rng) + bonus) > lost[levelled].clip(0)
    # One id is enough: two could not be linked, and the finest mostly decides the others through its effects.
    if summary.is_id.any():
        chosen[(summary.is_id * summary.n_values * _noise(chosen.shape, rng)).argmax()] = preference > 0
    return chosen


def _blocks(summary: ColumnStatistics, columns: Indices, rng: np.random.Generator) -> list[Indices]:
    """Gaussian blocks, each grown from a random column by single linkage on the absolute correlations."""
    widest = int(np.clip(summary.n_rows // settings.ROWS_PER_BLOCK_COLUMN, 4, WIDEST_BLOCK))
    if len(columns) <= widest:
        return [columns] if len(columns) else []
    places = np.searchsorted(summary.numbers, columns)
    ties = np.abs(summary.correlations[np.ix_(places, places)]) * _noise(
        (len(columns), len(columns)), rng, settings.CORRELATION_NOISE
    )
    free, blocks = np.ones(len(columns), bool), []
    for size in map(len, np.array_split(columns, -(-len(columns) // widest))):
        closeness, block = rng.random(len(columns)) * 1e-9, []
        for _ in range(size):
            block.append(int(np.where(free, closeness, -1).argmax()))
            free[block[-1]], closeness = False, np.maximum(closeness, ties[block[-1]])
        blocks.append(columns[sorted(block)])
    return blocks


def _chow_liu(gains: Floats, sizes: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The variables with parents first, and each one's parent in that order. A link must be worth its price."""
    count = len(gains)
    weights = np.zeros((count + 1, count + 1))
    weights[:count, :count] = np.triu(
        (np.maximum(gains, gains.T) - settings.LINK_PENALTY).clip(0) * _noise(gains.shape, rng), 1
    )
    # Each part hangs from one more node, by a variable of many states: a root's table is the leaf's own, if it can be.
    weights[:count, count] = 1e-7 * np.where(sizes > settings.MOST_OWN_STATES, 0.5, sizes) * (1 + rng.random(count))
    order, parent = breadth_first_order(minimum_spanning_tree(-weights), count, directed=False)
    place = np.empty(count + 1, np.int32)
    place[order] = np.arange(-1, count)
    return order[1:], place[parent[order[1:]]]


def choose_scope(
    summary: ColumnStatistics, levels: Flags, warping: Warping, grouped: bool, rng: np.random.Generator
) -> Scope:
    """If `grouped`, a category that was written as indicators is one variable again."""
    constant = ~levels & (summary.n_values == 1)  # says nothing of the others, however far off a query has it
    blocks = _blocks(summary, np.flatnonzero(~levels & ~constant), rng) + list(np.flatnonzero(constant)[:, None])
    weight = {"fitted": 1.0, "related": settings.RELATED_MARGINAL_WEIGHT}.get(warping)
    straight = [
        summary.straight_among(block, weight) if weight else np.full(len(block), warping == "straight")
        for block in blocks
    ]
    joined = [group for group in summary.exclusive if levels[list(group)].all()] if grouped else []
    taken = {column for group in joined for column in group}
    single = np.flatnonzero((summary.n_values > 0) | levels).tolist()
    groups = (*joined, *((column,) for column in single if column not in taken))
    kept = np.flatnonzero([levels[group[0]] for group in groups])
    sizes = _sizes(summary, groups)
    large = np.outer(sizes, sizes) > settings.LARGEST_OWN_TABLE
    gains, is_id = _usable_gains(summary, groups, large, rng), summary.is_id[[group[0] for group in groups]]
    gains[np.logical_or.outer(is_id, is_id) & (np.outer(sizes, sizes) > settings.LARGEST_ID_TABLE)] = 0
    order, parent = _chow_liu(gains[np.ix_(kept, kept)], sizes[kept], rng)
    order = kept[order].astype(np.int32)
    groups, is_shared = (
        tuple(groups[place] for place in order),
        np.where(parent >= 0, large[order, order[parent]], sizes[order] > settings.MOST_OWN_STATES),
    )
    shared = [
        smoothed_table(summary.pair_counts(groups[parent[own]] if parent[own] >= 0 else (), groups[own])).ravel()
        for own in np.flatnonzero(is_shared)
    ]
    variable, level = np.full(len(levels), -1, np.int32), list[np.ndarray]([np.empty(0)] * len(levels))
    for index, group in enumerate(groups):
        variable[list(group)], states = index, np.arange(summary.size_of(group))
        for place, column in enumerate(group):
            level[column] = states if len(group) == 1 else states == place + 1
    return Scope(
        column=np.concatenate([[], *blocks]).astype(np.int32),
        warp=np.where(np.concatenate([[], *straight]), STRAIGHT, SCORES).astype(np.int32),
        first_coordinate=np.cumsum([0, *map(len, blocks)], dtype=np.int32),
        parent=parent,
        size=sizes[order],
        is_shared=is_shared,
        shared=np.concatenate([[], *shared]).clip(LEAST_PROBABILITY).astype(np.float32),
        variable=variable,
        level=np.concatenate(level).astype(np.int32),
    )
