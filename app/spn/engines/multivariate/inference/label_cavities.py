"""Each variable's states given all other cells of its row, for all variables from one visit to a chunk."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.messages import Messages, entry_at, message_of, settled_entry, table_row
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline
from app.spn.numerics.lane_special import log_at_most
from app.spn.numerics.lanes import Lanes, anywhere, every, lane_rows, larger, load, smaller, store, total
from app.spn.numerics.references import by_reference

_FACTORS_AT_ONCE = 16


@by_reference
class MarkovBlankets(NamedTuple):
    """For one row in one tree. A variable's blanket is the product of the factors that it has a part in."""

    asked: Flags  # by variable: one of its columns is known
    entry: Indices  # as `settled_entry` gives it
    blanket: Floats  # by variable and lane; zero where a neighbour is unsettled
    factors: Indices  # by variable: how many `outside` has, or none if it is skipped in this chunk
    outside: Floats  # by state and lane: the probability of it and of all other variables' evidence, to scale
    by_state: Floats  # that of all leaves, in units of the variable's own evidence
    rivals: Floats  # by state: the product of its columns' likelihoods that are not zero, and the number that are
    shared_row: Indices  # by variable: its row of a shared table, if that is its cavity in every leaf; else -1
    weight: Floats  # and then the leaves' sum, by which that row counts


def blankets_for(packed: PackedEnsemble) -> MarkovBlankets:
    variables, states = packed.variable.shape[1], int((packed.first_state + packed.size).max(initial=0))
    entry, factors, shared_row = np.empty((3, variables), np.intp)
    blanket, outside = lane_rows(variables), lane_rows(states)
    return MarkovBlankets(
        np.empty(variables, bool), entry, blanket, factors, outside, np.zeros(states), np.empty((2, states)),
        shared_row, np.zeros(variables),
    )  # fmt: skip


@inline
def read_blankets(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, labels: Messages, work: MarkovBlankets
) -> bool:
    """Whether some variable that matters has a parent that may be in several states."""
    first, open_parents = packed.first_variable[tree], False
    for variable in range(packed.first_variable[tree + 1] - first):
        work.asked[variable], parent = False, packed.parent[first + variable]
        work.entry[variable] = settled_entry(packed, first, variable, labels)
        is_common = packed.is_shared[first + variable] and packed.first_shift[first + variable] < 0
        work.shared_row[variable] = (
            work.entry[variable] - labels.state[variable] if is_common and work.entry[variable] >= 0 else -1
        )
        if labels.informed[variable] and parent >= 0:
            work.shared_row[parent] = -1
        labels.wanted[variable] = labels.informed[variable]
        open_parents |= labels.informed[variable] and parent >= 0 and labels.n_allowed[parent] > 1
    for column in range(len(cells.known)):
        if cells.known[column] and packed.variable[tree, column] >= 0:
            work.asked[packed.variable[tree, column]] = True
    return open_parents


@inline
def greatest_lift(packed: PackedEnsemble, tree: int, chunk: int, labels: Messages, work: MarkovBlankets) -> Lanes:
    """Leaving out one variable's evidence raises no leaf's log probability by more."""
    first, least = packed.first_variable[index(tree)], every(1.0)
    n_variables = packed.first_variable[index(tree + 1)] - first
    for variable in range(n_variables):
        if labels.informed[index(variable)]:
            own, entry = index(first + variable), work.entry[index(variable)]
            row = entry + (0 if packed.is_shared[own] else packed.first_table_row[index(chunk)])
            factor, parent = entry_at(packed, own, row) if entry >= 0 else every(0.0), packed.parent[own]
            store(work.blanket, variable, factor)
            if parent >= 0:
                store(work.blanket, parent, load(work.blanket, parent) * factor)
    for variable in range(n_variables):
        if work.asked[index(variable)]:
            least = smaller(least, load(work.blanket, variable))
    return 0.0 - log_at_most(least)


@inline
def _from_above(
    packed: PackedEnsemble, first: int, variable: int, chunk: int, labels: Messages, work: MarkovBlankets
) -> None:
    own, parent = index(first + variable), packed.parent[index(first + variable)]
    start, above = packed.first_state[own], packed.first_state[index(first + max(parent, 0))]
    count = labels.n_allowed[index(parent)] if parent >= 0 else 1
    for place in range(count):
        given = labels.allowed[index(above + place)] if parent >= 0 else 0
        row, weight = table_row(packed, own, chunk, given), every(1.0)
        if count > 1:
            weight = load(labels.chance, above + given)
            weight /= message_of(packed, own, row, labels.n_allowed[index(variable)], labels)
        for state in range(packed.size[own]):
            before = load(work.outside, start + state) if place else every(0.0)
            store(work.outside, start + state, before + weight * entry_at(packed, own, row + state))


@inline
def _from_below(
    packed: PackedEnsemble, first: int, child: int, chunk: int, labels: Messages, work: MarkovBlankets
) -> None:
    own, parent = index(first + child), index(packed.parent[index(first + child)])
    start, scale = packed.first_state[index(first + parent)], every(1.0)
    work.factors[parent] += 1
    if work.factors[parent] % _FACTORS_AT_ONCE == 0:
        for state in range(packed.size[index(first + parent)]):
            scale = load(work.outside, start + state) + (scale if state else every(1e-300))
        scale = 1.0 / scale
    for state in range(packed.size[index(first + parent)]):
        message = message_of(packed, own, table_row(packed, own, chunk, state), labels.n_allowed[index(child)], labels)
        store(work.outside, start + state, load(work.outside, start + state) * scale * message)


@inline
def find_outsides(
    packed: PackedEnsemble, tree: int, chunk: int, share: Lanes, least: float, labels: Messages, work: MarkovBlankets
) -> None:
    """Fills `outside` for the variables for which a leaf may have more than the `least` weight."""
    first = packed.first_variable[index(tree)]
    n_variables = packed.first_variable[index(tree + 1)] - first
    for variable in range(n_variables):
        matters = work.asked[index(variable)] and anywhere(share > least * load(work.blanket, variable))
        if matters and work.shared_row[index(variable)] >= 0:  # which spares each chunk a pass over many states
            work.weight[index(variable)] += total(share) / packed.shared[work.entry[index(variable)]]
            matters = False
        work.factors[index(variable)], parent = matters, packed.parent[index(first + variable)]
        if matters:
            _from_above(packed, first, variable, chunk, labels, work)
        if labels.informed[index(variable)] and parent >= 0 and work.factors[index(parent)]:
            _from_below(packed, first, variable, chunk, labels, work)


@inline
def add_states(packed: PackedEnsemble, tree: int, share: Lanes, labels: Messages, work: MarkovBlankets) -> None:
    """After `find_outsides`: adds the chunk's leaves to `by_state`."""
    first = packed.first_variable[index(tree)]
    for variable in range(packed.first_variable[index(tree + 1)] - first):
        if work.factors[index(variable)]:
            start, seen = packed.first_state[index(first + variable)], every(0.0)
            for place in range(labels.n_allowed[index(variable)]):
                state = index(start + labels.allowed[index(start + place)])
                seen += labels.likelihood[state] * load(work.outside, state)
            scale = share / larger(seen, 1e-200)
            for state in range(start, start + packed.size[index(first + variable)]):
                work.by_state[index(state)] += total(scale * load(work.outside, state))


@inline
def add_levels(packed: PackedEnsemble, tree: int, cells: RowEvidence, work: MarkovBlankets, by_level: Floats) -> None:
    """Empties `by_state` into the known columns' levels. A variable's other columns are evidence for each."""
    first, stop, (product, zeros) = packed.first_variable[tree], packed.first_variable[tree + 1], work.rivals
    n_states = packed.first_state[stop - 1] + packed.size[stop - 1] if first < stop else 0
    product[:n_states], zeros[:n_states] = 1.0, 0.0
    for variable in range(stop - first):
        by_state, table = (
            work.by_state[packed.first_state[first + variable] :],
            packed.shared[work.shared_row[variable] :],
        )
        for state in range(index(packed.size[first + variable] if work.weight[variable] else 0)):
            by_state[state] += work.weight[variable] * table[state]
        work.weight[variable] = 0.0
    for adding in (False, True):
        for column in range(len(cells.known)):
            variable, levels = packed.variable[tree, column], packed.level[packed.first_level[tree, column] :]
            if variable < 0 or not cells.known[column]:
                continue
            start, size, highest = packed.first_state[first + variable], index(packed.size[first + variable]), 0.0
            for state in range(size if adding else 0):
                highest = max(highest, 0.0 if zeros[index(start + state)] else product[index(start + state)])
            for state in range(size):
                own, likelihood = index(start + state), cells.likelihood[index(levels[state])]
                if not adding:
                    product[own], zeros[own] = product[own] * (likelihood or 1.0), zeros[own] + (likelihood == 0.0)
                elif zeros[own] == (likelihood == 0.0):
                    by_level[index(levels[state])] += (
                        work.by_state[own] * product[own] / (highest * (likelihood or 1.0))
                    )
    work.by_state[:n_states] = 0.0
