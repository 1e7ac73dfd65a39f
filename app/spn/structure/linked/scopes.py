"""Decides how a tree's leaves take the columns. Trees decide a little differently, since their mixture gains by it."""

from typing import Literal

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from app.spn.circuit.grove import WIDEST_BLOCK, Scope
from app.spn.circuit.warps import SCORES, STRAIGHT
from app.spn.leaves.chow_liu import LEAST_PROBABILITY
from app.spn.numerics.jit import Flags, Floats, Indices, Ints
from app.spn.structure.linked.root import smoothed_table
from app.spn.structure.linked.survey import Survey

Warping = Literal["scores", "straight", "fitted"]

_LINK_PRICE = 3.0  # nats
_GAIN_NOISE = 0.5
_LARGEST_OWN = 150  # entries of a table
_WORTH_SHARING = 1.0  # over the log of the states: the share of the entropy that a shared table must explain
_FEW_LEVELS = 32


def _noise(shape: tuple[int, ...], rng: np.random.Generator, spread: float = _GAIN_NOISE) -> Floats:
    return np.exp(spread * rng.standard_normal(shape))


def _usable_gains(
    survey: Survey, groups: tuple[tuple[int, ...], ...], large: Flags, rng: np.random.Generator
) -> Floats:
    """A large table is shared, which keeps its variable from following the clusters, so it must explain much of it.

    The fewer states the variable has, the more easily clusters would follow the link instead.
    """
    gains, sizes, entropy = survey.link_gains(groups), _sizes(survey, groups), survey.entropies(groups)
    needed = np.minimum(_WORTH_SHARING / np.log(np.minimum.outer(sizes, sizes).clip(2)), 0.85)
    needed *= np.minimum.outer(entropy, entropy) * _noise(gains.shape, rng, 0.05)
    return np.asarray(gains * (~large | (np.maximum(gains, gains.T) > needed)))


def _sizes(survey: Survey, groups: tuple[tuple[int, ...], ...]) -> Ints:
    return np.array(list(map(survey.size_of, groups)), np.int32)


def as_levels(survey: Survey, preference: float, rng: np.random.Generator) -> Flags:
    """The columns for the Chow-Liu tree: categories, and the few-valued numbers that gain more from a link there."""
    chosen, levelled = ~survey.is_number | np.isin(survey.n_values, (1, 2)), survey.levelled
    sizes, linear = survey.n_values[levelled], np.zeros(len(chosen))
    large = (np.outer(sizes, sizes) > _LARGEST_OWN) | (sizes > _FEW_LEVELS)
    linked = _usable_gains(survey, tuple((column,) for column in levelled.tolist()), large, rng).max(axis=0, initial=0)
    linear[survey.numbers] = survey.regression_gains
    chosen[levelled] |= preference * linked * _noise(levelled.shape, rng) > linear[levelled] + _LINK_PRICE
    return chosen


def _blocks(survey: Survey, columns: Indices, rng: np.random.Generator) -> list[Indices]:
    """Each grows from a random column, by the one most correlated with any that it has."""
    widest = int(np.clip(survey.n_rows // 3, 4, WIDEST_BLOCK))
    if len(columns) <= widest:
        return [columns] if len(columns) else []
    places = np.searchsorted(survey.numbers, columns)
    ties = np.abs(survey.correlations[np.ix_(places, places)]) * _noise((len(columns), len(columns)), rng, 0.1)
    free, blocks = np.ones(len(columns), bool), []
    for size in map(len, np.array_split(columns, -(-len(columns) // widest))):
        pull, block = rng.random(len(columns)) * 1e-9, []
        for _ in range(size):
            block.append(int(np.where(free, pull, -1).argmax()))
            free[block[-1]], pull = False, np.maximum(pull, ties[block[-1]])
        blocks.append(columns[sorted(block)])
    return blocks


def _chow_liu(gains: Floats, sizes: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The variables with parents first, and each one's parent in that order. A link must be worth its price."""
    count = len(gains)
    weights = np.zeros((count + 1, count + 1))
    weights[:count, :count] = np.triu((np.maximum(gains, gains.T) - _LINK_PRICE).clip(0) * _noise(gains.shape, rng), 1)
    # Each part hangs from one more node, by a variable of many states: a root's table is always the leaf's own.
    weights[:count, count] = 1e-7 * sizes * (1 + rng.random(count))
    order, parent = breadth_first_order(minimum_spanning_tree(-weights), count, directed=False)
    place = np.empty(count + 1, np.int32)
    place[order] = np.arange(-1, count)
    return order[1:], place[parent[order[1:]]]


def choose_scope(survey: Survey, levels: Flags, warping: Warping, grouped: bool, rng: np.random.Generator) -> Scope:
    """If `grouped`, a category that was written as indicators is one variable again."""
    constant = ~levels & (survey.n_values == 1)  # says nothing of the others, however far off a query has it
    blocks = _blocks(survey, np.flatnonzero(~levels & ~constant), rng) + list(np.flatnonzero(constant)[:, None])
    straight = [
        survey.straight_among(block) if warping == "fitted" else np.full(len(block), warping == "straight")
        for block in blocks
    ]
    joined = [group for group in survey.exclusive if levels[list(group)].all()] if grouped else []
    taken = {column for group in joined for column in group}
    single = np.flatnonzero((survey.n_values > 0) | levels).tolist()
    groups = (*joined, *((column,) for column in single if column not in taken))
    kept = np.flatnonzero([levels[group[0]] for group in groups])
    sizes = _sizes(survey, groups)
    large = np.outer(sizes, sizes) > _LARGEST_OWN
    order, parent = _chow_liu(_usable_gains(survey, groups, large, rng)[np.ix_(kept, kept)], sizes[kept], rng)
    order = kept[order].astype(np.int32)
    groups, is_shared = tuple(groups[place] for place in order), large[order, order[parent]] & (parent >= 0)
    shared = [
        smoothed_table(survey.pair_counts(groups[parent[own]], groups[own])).ravel()
        for own in np.flatnonzero(is_shared)
    ]
    variable, level = np.full(len(levels), -1, np.int32), list[np.ndarray]([np.empty(0)] * len(levels))
    for index, group in enumerate(groups):
        variable[list(group)], states = index, np.arange(survey.size_of(group))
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
