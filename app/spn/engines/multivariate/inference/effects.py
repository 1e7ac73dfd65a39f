"""The labels' effects on one row in one tree. Known labels shift its cells; unknown ones are summed over.

That sum is exact if it is cheap. Otherwise it runs over the labels that move the asked numbers most, and `matching`
stands in for the rest. What is summed depends on which cells are known, and not on the numbers' values, so the
probabilities of a number's ranges still add up.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.inference.messages import Messages, read_labels
from app.spn.engines.multivariate.inference.packing import PackedEnsemble, coordinates_of
from app.spn.engines.multivariate.inference.row_evidence import HIGH, LOG_FACTOR, LOW, RowEvidence
from app.spn.numerics.jit import Flags, Floats, Indices, index, inline, kernel
from app.spn.numerics.references import by_reference

MOST_COMPONENTS = 32_768  # of one row, in chunks, unless a label of more states is asked for
_MOST_SUMMED = 8  # labels
# Budgets for one row, in vector operations of a few nanoseconds.
_CHEAP, _AFFORDABLE = 1.0e6, 6.0e6
_WORTH_SUMMING = 0.15  # a label's variance within the leaves, in that of the residuals


@by_reference
class Components(NamedTuple):
    """A row's posterior is a mixture of components: chunks of leaves, each at one state of the summed labels.

    Tree t has the components first[t]:first[t + 1]. A code is the states, in mixed radix with the first label lowest.
    """

    first: Indices
    chunk: Indices  # by component
    code: Indices
    summed: Indices  # trees by places: the variables
    n_summed: Indices  # by tree
    is_matched: Flags  # other unknown labels have effects too
    influence: Floats  # scratch, by variable


def most_components(packed: PackedEnsemble) -> int:
    if not len(packed.shift):
        return len(packed.tree)
    return max(MOST_COMPONENTS, len(packed.tree) * int(packed.size[packed.is_relevant].max()))


def components_for(packed: PackedEnsemble) -> Components:
    trees, (chunk, code) = len(packed.is_fallback), np.empty((2, most_components(packed)), np.intp)
    return Components(
        np.zeros(trees + 1, np.intp), chunk, code, np.empty((trees, _MOST_SUMMED), np.intp), np.zeros(trees, np.intp),
        np.zeros(trees, bool), np.empty(packed.variable.shape[1]),
    )  # fmt: skip


@inline
def sum_effects(packed: PackedEnsemble, tree: int, states: Indices, shift: Floats) -> None:
    """The sum of the effects of the `states` (variables,) other than -1, into `shift` (columns,)."""
    first = packed.first_variable[tree]
    for column in range(len(shift)):
        shift[column] = 0.0
    for variable in range(packed.first_variable[tree + 1] - first if len(packed.shift) else 0):
        if packed.first_shift[first + variable] >= 0 and states[variable] >= 0:
            own = packed.shift[packed.first_shift[first + variable] + states[variable]]
            for column in range(index(len(shift))):
                shift[column] += own[column]


@kernel
def shift_cells(packed: PackedEnsemble, tree: int, states: Indices, cells: RowEvidence) -> None:
    """`sum_effects` into `cells.shift`, which it also takes from the cells."""
    shift = cells.shift
    sum_effects(packed, tree, states, shift)
    start, stop = coordinates_of(packed, tree)
    for coordinate in range(index(start), index(stop)):
        warp, column = index(packed.warp[coordinate]), index(packed.column[coordinate])
        for place in range(index(cells.first[column]), index(cells.first[column + 1])):
            cells.warped[warp, place, LOW] = cells.unshifted[warp, place, LOW] - shift[column]
            cells.warped[warp, place, HIGH] = cells.unshifted[warp, place, HIGH] - shift[column]
            cells.warped[warp, place, LOG_FACTOR] = cells.unshifted[warp, place, LOG_FACTOR]


@kernel
def read_component(
    packed: PackedEnsemble, tree: int, summed: Indices, code: int, cells: RowEvidence, labels: Messages
) -> float:
    """`read_labels` and `shift_cells`, with the `summed` variables (count,) in the states of this code."""
    for variable in summed:
        size = packed.size[packed.first_variable[tree] + variable]
        labels.clamp[variable], code = code % size, code // size
    log_scale = read_labels(packed, tree, cells, labels)
    for variable in summed:
        labels.clamp[variable] = -1
    shift_cells(packed, tree, labels.state, cells)
    return log_scale


@inline
def n_codes(packed: PackedEnsemble, tree: int, summed: Indices) -> int:
    count = 1
    for variable in summed:
        count *= packed.size[packed.first_variable[tree] + variable]
    return count


@inline
def is_asked(cells: RowEvidence, slot: Indices, column: int) -> bool:
    return bool(cells.known[column] or slot[column] >= 0)


@kernel
def find_influences(
    packed: PackedEnsemble, tree: int, cells: RowEvidence, slot: Indices, labels: Messages, influence: Floats
) -> int:
    """After `read_labels`: the variance that each unknown label adds to the asked numbers, in that of the residuals.

    It goes into `influence` (variables,). Returns the number of asked coordinates, or zero if no label adds any.
    """
    (start, stop), first, n_asked, any_unknown = coordinates_of(packed, tree), packed.first_variable[tree], -1, False
    for variable in range(packed.first_variable[tree + 1] - first):
        influence[variable] = 0.0
        if packed.first_shift[first + variable] < 0 or labels.state[variable] >= 0:
            continue
        n_asked = 0
        for coordinate in range(start, stop):
            n_asked += is_asked(cells, slot, packed.column[coordinate])
        given_others = (n_asked - 1) / max(stop - start - 1, 1)
        for coordinate in range(start, stop):
            if is_asked(cells, slot, packed.column[coordinate]):
                alone, given_all = packed.usual_variance[coordinate]
                variance = alone + given_others * (given_all - alone)
                influence[variable] += packed.shift_variance[first + variable, packed.column[coordinate]] / variance
        any_unknown |= influence[variable] > 0.0
    return n_asked if any_unknown else 0


@inline
def _separator(packed: PackedEnsemble, tree: int, column: int, labels: Messages, influence: Floats) -> int:
    """The column's variable or its nearest ancestor with an influence at or below it; -1 past a known one.

    Given that one's state, the column is independent of the numbers.
    """
    first, variable = packed.first_variable[tree], packed.variable[tree, column] if column >= 0 else -1
    while variable >= 0 and labels.state[variable] < 0:
        for other in range(variable, packed.first_variable[tree + 1] - first):
            above = other if influence[other] > 0.0 else -1
            while above > variable and labels.state[above] < 0:
                above = packed.parent[first + above]
            if above == variable:
                return variable
        variable = packed.parent[first + variable]
    return -1


@kernel
def choose_summed(
    packed: PackedEnsemble, tree: int, n_asked: int, column: int, labels: Messages, components: Components
) -> None:
    """After `find_influences`: the labels to sum over, greedily by influence within the budgets.

    If `column` is not -1, they include what makes its posterior follow from the components' shares. Where some are
    left to `matching`, the first chosen comes last, as its pivot.
    """
    first, influence, summed = packed.first_variable[tree], components.influence, components.summed[tree]
    n_variables, n_chunks = packed.first_variable[tree + 1] - first, len(packed.tree)
    needed = _separator(packed, tree, column, labels, influence)
    if needed >= 0:
        influence[needed] = math.inf
    n_unknown, combinations, entries = 0, 1.0, 0.0
    for variable in range(n_variables):
        size, parent = packed.size[first + variable], packed.parent[first + variable]
        if influence[variable] > 0.0:
            n_unknown, combinations = n_unknown + 1, combinations * size
        if labels.state[variable] < 0:  # messages also pass through those without an influence
            entries += size * (1 + (packed.size[first + parent] if parent >= 0 and labels.state[parent] < 0 else 1))
    moments, density = n_asked * (n_asked + 3) / 2, n_variables + 40.0 * n_asked + n_asked**2 / 2
    is_cheap = n_unknown == 1 or combinations * (density + entries) * n_chunks <= _CHEAP
    is_exact = is_cheap and n_unknown <= _MOST_SUMMED and combinations * n_chunks <= MOST_COMPONENTS
    count, codes, cost = 0, 1, 0.0
    for _ in range(n_unknown):
        variable = int(influence[:n_variables].argmax())
        size, is_worth_it = packed.size[first + variable], influence[variable] > _WORTH_SUMMING
        more = cost * size if count else n_chunks * (entries * (moments + 1) + size * (density + n_asked**3 / 6))
        influence[variable] = 0.0
        fits = count < _MOST_SUMMED and codes * size * n_chunks <= MOST_COMPONENTS
        if is_exact or variable == needed or (fits and (not count or more <= (_AFFORDABLE if is_worth_it else _CHEAP))):
            summed[count], count, codes, cost = variable, count + 1, codes * size, more
    components.n_summed[tree], components.is_matched[tree] = count, count < n_unknown
    if count:
        summed[0], summed[count - 1] = summed[count - 1], summed[0]
