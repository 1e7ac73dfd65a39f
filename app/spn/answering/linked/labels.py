"""Exact inference in a chunk's Chow-Liu trees, by messages up to the roots and back."""

from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import Cells
from app.spn.answering.linked.forest import Forest
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel
from app.spn.numerics.lane_special import log
from app.spn.numerics.lanes import Lanes, every, lane_rows, larger, load, store, total
from app.spn.numerics.special import log as log_of

_FACTORS_AT_ONCE = 8  # before their product could underflow


class Labels(NamedTuple):
    """For one row in one tree. Variable v may be in the states allowed[first_state[v]:][:n_allowed[v]]."""

    n_allowed: Indices  # by variable
    informed: Flags  # there is evidence on it, or below it
    wanted: Flags
    allowed: Indices
    likelihood: Floats  # by state
    belief: Floats  # by state and lane: the probability of the evidence from this variable down, to scale
    chance: Floats  # by state and lane: given all the evidence


def labels_for(forest: Forest) -> Labels:
    variables, states = len(forest.variable[0]), int((forest.first_state + forest.size).max(initial=0))
    (informed, wanted), (belief, chance) = np.empty((2, variables), bool), map(lane_rows, [states] * 2)
    n_allowed, allowed = np.empty(variables, np.intp), np.empty(states, np.intp)
    return Labels(n_allowed, informed, wanted, allowed, np.empty(states), belief, chance)


@kernel
def read_labels(forest: Forest, tree: int, cells: Cells, labels: Labels) -> float:
    """Returns the log of what the likelihoods were divided by: minus infinity if the tree rules the row out."""
    first, stop = forest.first_variable[tree], forest.first_variable[tree + 1]
    if first == stop:
        return 0.0
    labels.likelihood[: forest.first_state[stop - 1] + forest.size[stop - 1]], labels.informed[:] = 1.0, False
    for column in range(len(cells.known)):
        variable = forest.variable[tree, column]
        if cells.known[column] and variable >= 0:
            own = labels.likelihood[forest.first_state[first + variable] :]
            levels = forest.level[forest.first_level[tree, column] :]
            for state in range(forest.size[first + variable]):
                own[state] *= cells.likelihood[levels[state]]
            labels.informed[variable] = True
    log_scale = 0.0
    for variable in range(stop - first - 1, -1, -1):
        start, count, highest = forest.first_state[first + variable], 0, 0.0
        for state in range(forest.size[first + variable]):
            if labels.likelihood[start + state] > 0.0:
                labels.allowed[start + count], count = state, count + 1
                highest = max(highest, labels.likelihood[start + state])
        labels.n_allowed[variable] = count
        if highest != 1.0:
            log_scale += log_of(highest)
            for place in range(count):
                labels.likelihood[start + labels.allowed[start + place]] /= highest
        if labels.informed[variable] and forest.parent[first + variable] >= 0:
            labels.informed[forest.parent[first + variable]] = True
    return log_scale


@inline
def table_row(forest: Forest, variable: int, chunk: int, given: int) -> int:
    """Where the variable's table begins, given its parent's state."""
    first = 0 if forest.is_shared[variable] else forest.first_table_row[chunk]
    return int(first + forest.table_row[variable] + given * forest.size[variable])


@inline
def _entry(forest: Forest, variable: int, row: int) -> Lanes:
    return every(forest.shared[row]) if forest.is_shared[variable] else load(forest.table, row)


@inline
def _message(forest: Forest, variable: int, row: int, count: int, labels: Labels) -> Lanes:
    """From the variable to the parent's state whose table begins at `row`."""
    start = forest.first_state[variable]
    if count == 1:
        return _entry(forest, variable, row + labels.allowed[start])
    found = every(0.0)
    for place in range(count):
        state = labels.allowed[start + place]
        found += _entry(forest, variable, row + state) * load(labels.belief, start + state)
    return found


@inline
def pass_up(forest: Forest, tree: int, chunk: int, labels: Labels, with_uninformed: bool) -> Lanes:
    """The log probability of the evidence. It leaves beliefs for the variables that may be in several states."""
    first, n_variables = forest.first_variable[tree], forest.first_variable[tree + 1] - forest.first_variable[tree]
    for variable in range(n_variables):
        if labels.n_allowed[variable] > 1 and (with_uninformed or labels.informed[variable]):
            start = forest.first_state[first + variable]
            for place in range(labels.n_allowed[variable]):
                state = start + labels.allowed[start + place]
                store(labels.belief, state, every(labels.likelihood[state]))
    found, product, factors = every(0.0), every(1.0), 0
    for variable in range(n_variables - 1, -1, -1):
        if not labels.informed[variable]:
            continue
        own, parent, count = first + variable, forest.parent[first + variable], labels.n_allowed[variable]
        above = forest.first_state[first + parent] if parent >= 0 else 0
        if parent < 0 or labels.n_allowed[parent] == 1:
            product *= _message(
                forest, own, table_row(forest, own, chunk, labels.allowed[above] if parent >= 0 else 0), count, labels
            )
        else:
            highest = every(1e-300)
            for place in range(labels.n_allowed[parent]):
                state = labels.allowed[above + place]
                belief = load(labels.belief, above + state) * _message(
                    forest, own, table_row(forest, own, chunk, state), count, labels
                )
                store(labels.belief, above + state, belief)
                highest = larger(highest, belief)
            product, inverse = product * highest, 1.0 / highest
            for place in range(labels.n_allowed[parent]):
                state = above + labels.allowed[above + place]
                store(labels.belief, state, larger(load(labels.belief, state) * inverse, 1e-200))
        factors += 1
        if factors == _FACTORS_AT_ONCE:
            found, product, factors = found + log(product), every(1.0), 0
    return found + log(product) if factors else found


@kernel
def want_labels(forest: Forest, tree: int, columns: Indices, labels: Labels) -> bool:
    """Marks the columns' variables, and those above them. False if the tree has none of the columns as one."""
    labels.wanted[:], found = False, False
    for column in columns:
        variable = forest.variable[tree, column]
        while variable >= 0 and not labels.wanted[variable]:
            labels.wanted[variable], found = True, True
            variable = forest.parent[forest.first_variable[tree] + variable]
    return found


@inline
def pass_down(forest: Forest, tree: int, chunk: int, share: Lanes, labels: Labels) -> None:
    """After `pass_up`: the wanted variables' chances, times the leaves' shares."""
    first = forest.first_variable[tree]
    for variable in range(forest.first_variable[tree + 1] - first):
        if not labels.wanted[variable]:
            continue
        parent, size, count = forest.parent[first + variable], forest.size[first + variable], labels.n_allowed[variable]
        start, above = forest.first_state[first + variable], forest.first_state[first + max(parent, 0)]
        labels.chance[start : start + size] = 0.0
        for place in range(labels.n_allowed[parent] if parent >= 0 else 1):
            given = labels.allowed[above + place] if parent >= 0 else 0
            row = table_row(forest, first + variable, chunk, given)
            chance = load(labels.chance, above + given) if parent >= 0 else share
            if count > 1:
                chance = chance / _message(forest, first + variable, row, count, labels)
            for state in labels.allowed[start : start + count]:
                part = (
                    chance * _entry(forest, first + variable, row + state) * load(labels.belief, start + state)
                    if count > 1
                    else chance
                )
                store(labels.chance, start + state, load(labels.chance, start + state) + part)


@inline
def add_chances(forest: Forest, tree: int, columns: Indices, labels: Labels, by_level: Floats) -> None:
    for column in columns:
        variable = forest.variable[tree, column]
        if variable >= 0:
            own, levels = forest.first_variable[tree] + variable, forest.level[forest.first_level[tree, column] :]
            for state in range(forest.size[own]):
                by_level[levels[state]] += total(load(labels.chance, forest.first_state[own] + state))
