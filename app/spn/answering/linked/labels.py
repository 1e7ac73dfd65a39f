"""Exact inference in a chunk's Chow-Liu trees, by messages up to the roots and back."""

from typing import NamedTuple

import numpy as np

from app.spn.answering.linked.cells import Cells
from app.spn.answering.linked.forest import Forest
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline, kernel, prefetch
from app.spn.numerics.lane_special import log
from app.spn.numerics.lanes import LANES, Lanes, anywhere, every, lane_rows, larger, load, store, total
from app.spn.numerics.special import log as log_of

_FACTORS_AT_ONCE, _LEAST_PRODUCT = 8, 1e-100  # so many more cannot make it underflow


class Labels(NamedTuple):
    """For one row in one tree. Variable v may be in the states allowed[first_state[v]:][:n_allowed[v]].

    A variable is settled if it and its parent each have one state left. It then only adds a factor.
    """

    n_allowed: Indices  # by variable
    informed: Flags  # there is evidence on it, or below it
    wanted: Flags
    entries: Indices  # of the settled variables, in a chunk's own tables
    unsettled: Indices  # the other informed variables, children first
    counts: Indices  # of those two
    allowed: Indices
    likelihood: Floats  # by state
    belief: Floats  # by state and lane: the probability of the evidence from this variable down, to scale
    chance: Floats  # by state and lane: given all the evidence


def labels_for(forest: Forest) -> Labels:
    variables, states = len(forest.variable[0]), int((forest.first_state + forest.size).max(initial=0))
    (informed, wanted), (belief, chance) = np.empty((2, variables), bool), map(lane_rows, [states] * 2)
    (n_allowed, entries, unsettled), allowed = np.empty((3, variables), np.intp), np.empty(states, np.intp)
    counts = np.empty(2, np.intp)
    return Labels(n_allowed, informed, wanted, entries, unsettled, counts, allowed, np.empty(states), belief, chance)


@inline
def _read_likelihoods(forest: Forest, tree: int, cells: Cells, labels: Labels) -> None:
    first, stop = forest.first_variable[tree], forest.first_variable[tree + 1]
    labels.informed[: stop - first] = False
    for column in range(len(cells.known)):
        variable = forest.variable[index(tree), column]
        if cells.known[column] and variable >= 0:
            own, levels = labels.likelihood[forest.first_state[index(first + variable)] :], forest.first_level[tree]
            for state in range(index(forest.size[index(first + variable)])):
                before = own[state] if labels.informed[index(variable)] else 1.0
                own[state] = before * cells.likelihood[index(forest.level[index(levels[column] + state)])]
            labels.informed[index(variable)] = True


@inline
def _allow_states(forest: Forest, own: int, has_evidence: bool, labels: Labels) -> tuple[int, float]:
    """Returns their number, and what their likelihoods were divided by."""
    start, count, highest = forest.first_state[own], 0, 0.0
    for state in range(forest.size[own]):
        if not has_evidence:
            labels.likelihood[index(start + state)] = 1.0
        if labels.likelihood[index(start + state)] > 0.0:
            labels.allowed[index(start + count)], count = state, count + 1
            highest = max(highest, labels.likelihood[index(start + state)])
    for place in range(count if highest != 1.0 else 0):
        labels.likelihood[start + labels.allowed[start + place]] /= highest
    return count, highest


@inline
def settled_entry(forest: Forest, first: int, variable: int, labels: Labels) -> int:
    """In a chunk's own tables or the shared ones, if the variable is settled; else -1. `first` is its tree's."""
    own, parent = index(first + variable), forest.parent[index(first + variable)]
    if labels.n_allowed[index(variable)] != 1 or (parent >= 0 and labels.n_allowed[index(parent)] != 1):
        return -1
    given = labels.allowed[index(forest.first_state[index(first + parent)])] if parent >= 0 else 0
    return int(forest.table_row[own] + given * forest.size[own] + labels.allowed[index(forest.first_state[own])])


@inline
def read_labels(forest: Forest, tree: int, cells: Cells, labels: Labels) -> float:
    """Returns the log of the factors that all leaves share: minus infinity if the tree rules the row out."""
    first, stop = forest.first_variable[tree], forest.first_variable[tree + 1]
    _read_likelihoods(forest, tree, cells, labels)
    log_scale, n_entries, n_unsettled = 0.0, 0, 0
    for variable in range(index(stop - first)):
        labels.n_allowed[variable], highest = _allow_states(
            forest, index(first + variable), labels.informed[variable], labels
        )
        log_scale += log_of(highest) if highest != 1.0 else 0.0
    for variable in range(stop - first - 1, -1, -1):
        if not labels.informed[index(variable)]:
            continue
        own, entry = index(first + variable), settled_entry(forest, first, variable, labels)
        if entry < 0:
            labels.unsettled[index(n_unsettled)], n_unsettled = variable, n_unsettled + 1
        elif forest.is_shared[own]:
            log_scale += log_of(forest.shared[entry])
        else:
            labels.entries[index(n_entries)], n_entries = entry, n_entries + 1
        if forest.parent[own] >= 0:
            labels.informed[index(forest.parent[own])] = True
    labels.counts[0], labels.counts[1] = n_entries, n_unsettled
    return log_scale


@inline
def table_row(forest: Forest, variable: int, chunk: int, given: int) -> int:
    """Where the variable's table begins, given its parent's state."""
    first = 0 if forest.is_shared[variable] else forest.first_table_row[chunk]
    return int(first + forest.table_row[variable] + given * forest.size[variable])


@inline
def entry_at(forest: Forest, variable: int, row: int) -> Lanes:
    return every(forest.shared[row]) if forest.is_shared[variable] else load(forest.table, row)


@inline
def message_of(forest: Forest, variable: int, row: int, count: int, labels: Labels) -> Lanes:
    """From the variable to the parent's state whose table begins at `row`."""
    start = forest.first_state[variable]
    if count == 1:
        return entry_at(forest, variable, row + labels.allowed[start])
    found = every(0.0)
    for place in range(count):
        state = labels.allowed[start + place]
        found += entry_at(forest, variable, row + state) * load(labels.belief, start + state)
    return found


@inline
def _believe(forest: Forest, first: int, variable: int, labels: Labels) -> None:
    start = forest.first_state[first + variable]
    for place in range(labels.n_allowed[variable] if labels.n_allowed[variable] > 1 else 0):
        state = start + labels.allowed[start + place]
        store(labels.belief, state, every(labels.likelihood[state]))


@inline
def pass_up(forest: Forest, tree: int, chunk: int, labels: Labels, with_uninformed: bool) -> tuple[Lanes, Lanes]:
    """The probability of the evidence, as exp(first) * second.

    It leaves beliefs for the variables that may be in several states.
    """
    first, found, product = forest.first_variable[index(tree)], every(0.0), every(1.0)
    for place in range(index(labels.counts[0])):
        prefetch(forest.table, LANES * (forest.first_table_row[index(chunk + 1)] + labels.entries[place]))
        product *= load(forest.table, forest.first_table_row[index(chunk)] + labels.entries[place])
        if place & (_FACTORS_AT_ONCE - 1) == _FACTORS_AT_ONCE - 1 and anywhere(product < _LEAST_PRODUCT):
            found, product = found + log(product), every(1.0)
    for variable in range(forest.first_variable[tree + 1] - first if with_uninformed else 0):
        _believe(forest, first, variable, labels)
    for place in range(0 if with_uninformed else labels.counts[1]):
        _believe(forest, first, labels.unsettled[place], labels)
    for turn in range(labels.counts[1]):
        if anywhere(product < _LEAST_PRODUCT):
            found, product = found + log(product), every(1.0)
        variable = labels.unsettled[turn]
        own, parent, count = first + variable, forest.parent[first + variable], labels.n_allowed[variable]
        above = forest.first_state[first + parent] if parent >= 0 else 0
        if parent < 0 or labels.n_allowed[parent] == 1:
            product *= message_of(
                forest, own, table_row(forest, own, chunk, labels.allowed[above] if parent >= 0 else 0), count, labels
            )
        else:
            highest = every(1e-300)
            for place in range(labels.n_allowed[parent]):
                state = labels.allowed[above + place]
                belief = load(labels.belief, above + state) * message_of(
                    forest, own, table_row(forest, own, chunk, state), count, labels
                )
                store(labels.belief, above + state, belief)
                highest = larger(highest, belief)
            product, inverse = product * highest, 1.0 / highest
            for place in range(labels.n_allowed[parent]):
                state = above + labels.allowed[above + place]
                store(labels.belief, state, larger(load(labels.belief, state) * inverse, 1e-200))
    return found, product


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
                chance = chance / message_of(forest, first + variable, row, count, labels)
            for state in labels.allowed[start : start + count]:
                part = (
                    chance * entry_at(forest, first + variable, row + state) * load(labels.belief, start + state)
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
