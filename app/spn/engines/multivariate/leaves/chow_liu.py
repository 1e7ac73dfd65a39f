"""A leaf over several categories: a tree of variables, each with a Dirichlet table given its parent's state.

A large table is no leaf's own. All leaves share it, so it takes no part in choosing among them.
"""

from typing import NamedTuple

import numpy as np

from app.spn.numerics.jit import Flags, Floats, Indices, Ints, index, inline
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import log

LEAST_PROBABILITY = 1e-12
_FACTORS_AT_ONCE = 16  # probabilities multiplied before a logarithm is taken, lest the product underflow


@by_reference
class ChowLiuLayout(NamedTuple):
    """Given its parent's state a, variable v's table is the row first_row[v] + a, and begins at first_entry of that.

    A variable without such rows has its table in `shared`, from first_shared[v].
    """

    parent: Ints
    size: Ints
    own: Indices  # the variables with rows
    first_row: Indices
    first_entry: Indices
    first_shared: Indices
    shared: Floats

    @staticmethod
    def of(parent: Ints, size: Ints, is_shared: Flags, shared: np.ndarray) -> "ChowLiuLayout":
        rows = np.append(size, 1)[parent].astype(np.intp)
        parts = rows * ~is_shared, np.repeat(size, rows * ~is_shared), rows * size * is_shared
        offsets = [np.pad(np.cumsum(part, dtype=np.intp), (1, 0)) for part in parts]
        return ChowLiuLayout(
            parent, size, np.flatnonzero(~is_shared), offsets[0], offsets[1], offsets[2], shared.astype(float)
        )


@inline
def _row_of(links: ChowLiuLayout, variable: int, states: Ints) -> int:
    parent = links.parent[variable]
    return int(links.first_row[variable] + (states[index(parent)] if parent >= 0 else 0))


@inline
def add_row(links: ChowLiuLayout, states: Ints, sign: float, counts: Floats, totals: Floats) -> None:
    """Adds the row's states to the counts of the leaf's own tables (sign 1), or takes them out (-1)."""
    for variable in links.own:
        row = np.uint64(_row_of(links, index(variable), states))
        counts[np.uint64(links.first_entry[row] + states[index(variable)])] += sign
        totals[row] += sign


@inline
def log_predictive(links: ChowLiuLayout, states: Ints, counts: Floats, totals: Floats) -> float:
    """The Dirichlet-multinomial log predictive of the states (equation 12); the counts include the prior's."""
    found = 0.0
    for start in range(0, len(links.own), _FACTORS_AT_ONCE):
        above = below = 1.0
        for variable in links.own[start : start + _FACTORS_AT_ONCE]:
            row = np.uint64(_row_of(links, index(variable), states))
            above *= max(counts[np.uint64(links.first_entry[row] + states[index(variable)])], LEAST_PROBABILITY)
            below *= totals[row]
        found += log(above / below)
    return found


@inline
def log_odds(links: ChowLiuLayout, states: Ints, above: Floats, below: Floats, odds: float) -> float:
    """The log of `odds` times the ratio of the row's probabilities under two leaves' tables."""
    found, first, second = 0.0, odds, 1.0
    for place in range(len(links.own)):
        variable = index(links.own[place])
        entry = np.uint64(links.first_entry[np.uint64(_row_of(links, variable, states))] + states[variable])
        first, second = first * above[entry], second * below[entry]
        if place % _FACTORS_AT_ONCE == _FACTORS_AT_ONCE - 1:
            found, first, second = found + log(first / second), 1.0, 1.0
    return found + log(first / second)


@inline
def _chance(links: ChowLiuLayout, variable: int, given: int, state: int, counts: Floats, totals: Floats) -> float:
    """P(variable = state | its parent's state is `given`), from the leaf's own table or the shared one."""
    row = links.first_row[variable] + given
    if row < links.first_row[variable + 1]:
        return float(max(counts[links.first_entry[row] + state], LEAST_PROBABILITY) / totals[row])
    return float(links.shared[links.first_shared[variable] + given * links.size[variable] + state])


@inline
def conditional(
    links: ChowLiuLayout, variable: int, states: Ints, counts: Floats, totals: Floats, chances: Floats
) -> float:
    """The variable's unnormalised distribution given its parent and children, into `chances`; returns their sum."""
    given = states[links.parent[variable]] if links.parent[variable] >= 0 else 0
    whole = 0.0
    for state in range(len(chances)):
        chances[state] = _chance(links, variable, given, state, counts, totals)
        whole += chances[state]
    for child in range(variable + 1, len(states)):
        if links.parent[child] == variable:
            before, whole = whole, 0.0
            for state in range(len(chances)):
                chances[state] *= _chance(links, child, state, states[child], counts, totals) / before
                whole += chances[state]
    return whole


@inline
def state_at(chances: Floats, rest: float) -> int:
    """The state at which the cumulative sum of the chances passes `rest`."""
    for state in range(len(chances) - 1):
        rest -= chances[state]
        if rest < 0.0:
            return state
    return len(chances) - 1


def normalised(links: ChowLiuLayout, counts: Floats) -> Floats:
    """The Dirichlet means of these counts, as (leaves, entries)."""
    if not counts.shape[1]:
        return counts
    totals = np.add.reduceat(counts, links.first_entry[:-1], axis=1)
    return np.asarray(counts / np.repeat(totals, np.diff(links.first_entry), axis=1)).clip(LEAST_PROBABILITY)


def draw(links: ChowLiuLayout, counts: Floats, rng: np.random.Generator) -> Floats:
    """A Dirichlet draw of each row of each leaf's tables, as (leaves, entries) (Algorithm 2)."""
    return normalised(links, np.maximum(rng.standard_gamma(counts), 1e-300))
