"""Exact inference in a chunk's Chow-Liu trees by belief propagation: messages up to the roots and back."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline, kernel, prefetch
from app.spn.numerics.lane_special import log
from app.spn.numerics.lanes import LANES, Lanes, anywhere, every, lane_rows, larger, load, store, total
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import log as log_of

_FACTORS_AT_ONCE, _LEAST_PRODUCT = 8, 1e-100  # so many more cannot make it underflow


@by_reference
class Messages(NamedTuple):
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
    state: Indices  # by variable: its one allowed state, or -1
    clamp: Indices  # by variable: a state that it is taken to be in, or -1
    drawn: Indices  # by variable: its state in a sample


def labels_for(packed: PackedEnsemble) -> Messages:
    """Room for the messages of the model's largest Chow-Liu tree."""
    variables, states = len(packed.variable[0]), int((packed.first_state + packed.size).max(initial=0))
    (informed, wanted), (belief, chance) = np.empty((2, variables), bool), map(lane_rows, [states] * 2)
    (n_allowed, entries, unsettled, state, clamp, drawn), allowed = (
        np.full((6, variables), -1, np.intp),
        np.empty(states, np.intp),
    )
    counts = np.empty(2, np.intp)
    return Messages(
        n_allowed,
        informed,
        wanted,
        entries,
        unsettled,
        counts,
        allowed,
        np.empty(states),
        belief,
        chance,
        state,
        clamp,
        drawn,
    )


@inline
def _read_likelihoods(packed: PackedEnsemble, tree: int, cells: RowEvidence, labels: Messages) -> None:
    first, stop = packed.first_variable[tree], packed.first_variable[tree + 1]
    for variable in range(index(stop - first)):
        labels.informed[variable], labels.state[variable] = False, labels.clamp[variable]
    for column in range(len(cells.known)):
        variable = packed.variable[index(tree), column]
        if cells.known[column] and variable >= 0:
            own, levels = labels.likelihood[packed.first_state[index(first + variable)] :], packed.first_level[tree]
            start, end = 0, packed.size[index(first + variable)]
            if packed.is_plain[index(first + variable)] and 0 <= cells.level[column] < end:
                start, end = cells.level[column], cells.level[column] + 1
                labels.state[index(variable)] = start
            for state in range(index(start), index(end)):
                before = own[state] if labels.informed[index(variable)] else 1.0
                own[state] = before * cells.likelihood[index(packed.level[index(levels[column] + state)])]
            labels.informed[index(variable)] = True


@inline
def _allow_states(packed: PackedEnsemble, own: int, has_evidence: bool, labels: Messages) -> tuple[int, float]:
    """Lists the states that the evidence allows; returns their number, and the scale taken from their likelihoods."""
    start, count, highest = packed.first_state[own], 0, 0.0
    if not has_evidence:
        for state in range(packed.size[own]):
            labels.allowed[index(start + state)], labels.likelihood[index(start + state)] = state, 1.0
        return packed.size[own], 1.0
    for state in range(packed.size[own]):
        if labels.likelihood[index(start + state)] > 0.0:
            labels.allowed[index(start + count)], count = state, count + 1
            highest = max(highest, labels.likelihood[index(start + state)])
    for place in range(count if highest != 1.0 else 0):
        labels.likelihood[start + labels.allowed[start + place]] /= highest
    return count, highest


@inline
def settled_entry(packed: PackedEnsemble, first: int, variable: int, labels: Messages) -> int:
    """In a chunk's own tables or the shared ones, if the variable is settled; else -1. `first` is its tree's."""
    own, parent = index(first + variable), packed.parent[index(first + variable)]
    if labels.n_allowed[index(variable)] != 1 or (parent >= 0 and labels.n_allowed[index(parent)] != 1):
        return -1
    given = labels.allowed[index(packed.first_state[index(first + parent)])] if parent >= 0 else 0
    return int(packed.table_row[own] + given * packed.size[own] + labels.allowed[index(packed.first_state[own])])


@inline
def read_labels(packed: PackedEnsemble, tree: int, cells: RowEvidence, labels: Messages) -> float:
    """Prepares the messages for one row; returns the log of the factors common to all leaves, -inf if impossible."""
    first, stop = packed.first_variable[tree], packed.first_variable[tree + 1]
    _read_likelihoods(packed, tree, cells, labels)
    log_scale, n_entries, n_unsettled = 0.0, 0, 0
    for variable in range(index(stop - first)):
        start, state = packed.first_state[index(first + variable)], labels.state[variable]
        if state >= 0:
            highest = labels.likelihood[index(start + state)] if labels.informed[variable] else 1.0
            labels.n_allowed[variable], labels.informed[variable] = 1, True
            labels.allowed[index(start)], labels.likelihood[index(start + state)] = state, 1.0
        else:
            count, highest = _allow_states(packed, index(first + variable), labels.informed[variable], labels)
            labels.n_allowed[variable], labels.state[variable] = count, labels.allowed[start] if count == 1 else -1
        log_scale += log_of(highest) if highest != 1.0 else 0.0
    for variable in range(stop - first - 1, -1, -1):
        if not labels.informed[index(variable)]:
            continue
        own, entry = index(first + variable), settled_entry(packed, first, variable, labels)
        if entry < 0:
            labels.unsettled[index(n_unsettled)], n_unsettled = variable, n_unsettled + 1
        elif packed.is_shared[own]:
            log_scale += log_of(packed.shared[entry])
        else:
            labels.entries[index(n_entries)], n_entries = entry, n_entries + 1
        if packed.parent[own] >= 0:
            labels.informed[index(packed.parent[own])] = True
    labels.counts[0], labels.counts[1] = n_entries, n_unsettled
    return log_scale


@inline
def table_row(packed: PackedEnsemble, variable: int, chunk: int, given: int) -> int:
    """Where the variable's table begins, given its parent's state."""
    first = 0 if packed.is_shared[variable] else packed.first_table_row[chunk]
    return int(first + packed.table_row[variable] + given * packed.size[variable])


@inline
def entry_at(packed: PackedEnsemble, variable: int, row: int) -> Lanes:
    return every(packed.shared[row]) if packed.is_shared[variable] else load(packed.table, row)


@inline
def message_of(packed: PackedEnsemble, variable: int, row: int, count: int, labels: Messages) -> Lanes:
    """From the variable to the parent's state whose table begins at `row`."""
    start = packed.first_state[variable]
    if count == 1:
        return entry_at(packed, variable, row + labels.allowed[start])
    found = every(0.0)
    for place in range(count):
        state = labels.allowed[start + place]
        found += entry_at(packed, variable, row + state) * load(labels.belief, start + state)
    return found


@inline
def _believe(packed: PackedEnsemble, first: int, variable: int, labels: Messages) -> None:
    start = packed.first_state[first + variable]
    for place in range(labels.n_allowed[variable] if labels.n_allowed[variable] > 1 else 0):
        state = start + labels.allowed[start + place]
        store(labels.belief, state, every(labels.likelihood[state]))


@inline
def pass_up(
    packed: PackedEnsemble, tree: int, chunk: int, labels: Messages, with_uninformed: bool
) -> tuple[Lanes, Lanes]:
    """The probability of the evidence, as exp(first) * second.

    It leaves beliefs for the informed variables that may be in several states, and `with_uninformed` the wanted ones.
    """
    first, found, product = packed.first_variable[index(tree)], every(0.0), every(1.0)
    for place in range(index(labels.counts[0])):
        prefetch(packed.table, LANES * (packed.first_table_row[index(chunk + 1)] + labels.entries[place]))
        product *= load(packed.table, packed.first_table_row[index(chunk)] + labels.entries[place])
        if place & (_FACTORS_AT_ONCE - 1) == _FACTORS_AT_ONCE - 1 and anywhere(product < _LEAST_PRODUCT):
            found, product = found + log(product), every(1.0)
    for variable in range(packed.first_variable[tree + 1] - first if with_uninformed else 0):
        if labels.wanted[variable] and not labels.informed[variable]:
            _believe(packed, first, variable, labels)
    for place in range(labels.counts[1]):
        _believe(packed, first, labels.unsettled[place], labels)
    for turn in range(labels.counts[1]):
        if anywhere(product < _LEAST_PRODUCT):
            found, product = found + log(product), every(1.0)
        variable = labels.unsettled[turn]
        own, parent, count = first + variable, packed.parent[first + variable], labels.n_allowed[variable]
        above = packed.first_state[first + parent] if parent >= 0 else 0
        if parent < 0 or labels.n_allowed[parent] == 1:
            product *= message_of(
                packed, own, table_row(packed, own, chunk, labels.allowed[above] if parent >= 0 else 0), count, labels
            )
        else:
            highest = every(1e-300)
            for place in range(labels.n_allowed[parent]):
                state = labels.allowed[above + place]
                belief = load(labels.belief, above + state) * message_of(
                    packed, own, table_row(packed, own, chunk, state), count, labels
                )
                store(labels.belief, above + state, belief)
                highest = larger(highest, belief)
            product, inverse = product * highest, 1.0 / highest
            for place in range(labels.n_allowed[parent]):
                state = above + labels.allowed[above + place]
                store(labels.belief, state, larger(load(labels.belief, state) * inverse, 1e-200))
    return found, product


@kernel
def want_labels(packed: PackedEnsemble, tree: int, columns: Indices, labels: Messages) -> bool:
    """Marks the variables of `columns` (count,) and their ancestors as wanted; False if the tree has none of them."""
    labels.wanted[:], found = False, False
    for column in columns:
        variable = packed.variable[tree, column]
        while variable >= 0 and not labels.wanted[variable]:
            labels.wanted[variable], found = True, True
            variable = packed.parent[packed.first_variable[tree] + variable]
    return found


@inline
def pass_down(packed: PackedEnsemble, tree: int, chunk: int, share: Lanes, labels: Messages) -> None:
    """The downward messages after `pass_up`: the wanted variables' posteriors, times the leaves' shares."""
    first = packed.first_variable[tree]
    for variable in range(packed.first_variable[tree + 1] - first):
        if not labels.wanted[variable]:
            continue
        parent, size, count = packed.parent[first + variable], packed.size[first + variable], labels.n_allowed[variable]
        start, above = packed.first_state[first + variable], packed.first_state[first + max(parent, 0)]
        labels.chance[start : start + size] = 0.0
        for place in range(labels.n_allowed[parent] if parent >= 0 else 1):
            given = labels.allowed[above + place] if parent >= 0 else 0
            row = table_row(packed, first + variable, chunk, given)
            chance = load(labels.chance, above + given) if parent >= 0 else share
            if count > 1 and labels.informed[variable]:
                chance = chance / message_of(packed, first + variable, row, count, labels)
            for state in labels.allowed[start : start + count]:
                part = (
                    chance * entry_at(packed, first + variable, row + state) * load(labels.belief, start + state)
                    if count > 1
                    else chance
                )
                store(labels.chance, start + state, load(labels.chance, start + state) + part)


@inline
def add_marginals(packed: PackedEnsemble, tree: int, columns: Indices, labels: Messages, by_level: Floats) -> None:
    for column in columns:
        variable = packed.variable[tree, column]
        if variable >= 0:
            own, levels = packed.first_variable[tree] + variable, packed.level[packed.first_level[tree, column] :]
            for state in range(packed.size[own]):
                by_level[levels[state]] += total(load(labels.chance, packed.first_state[own] + state))
