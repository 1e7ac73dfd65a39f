"""Moment matching for unknown labels: in each leaf, the sum of their effects is replaced by a Gaussian.

Its mean and covariance come from messages over the Chow-Liu tree, given the known labels. They flow toward one
variable, the pivot, so that a single pass gives them for each of its states. The result is written as an ensemble of
one chunk over the asked numbers, which the other kernels read like any other.
"""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.ensemble import WIDEST_BLOCK
from app.spn.engines.multivariate.inference.effects import is_asked
from app.spn.engines.multivariate.inference.gaussian_layout import TERMS, covariance_row, fill_whitened, triangle
from app.spn.engines.multivariate.inference.messages import Messages, entry_at, message_of, pass_down, table_row
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.numerics.jit import Flags, Floats, Indices, inline, kernel
from app.spn.numerics.lanes import Lanes, anywhere, every, lane_rows, larger, load, store
from app.spn.numerics.references import by_reference

_NEGLIGIBLE = 1e-7  # the probability of a state
N_NUMBERS, N_MOMENTS, N_SENDERS, N_PASSES = range(4)


@by_reference
class Matching(NamedTuple):
    """For one row in one tree. Moments are the asked numbers' means, and then each block's covariance triangle.

    A variable sends its target, for each state of that, the moments of the effects on its side of their edge. Those
    whose neighbours are all known send to the last place, which stands for no variable.
    """

    ensemble: PackedEnsemble  # of the matched Gaussians. It joins the source's blocks where their asked numbers fit.
    source: Indices  # by its coordinate: the source's
    source_block: Indices
    counts: Indices
    senders: Indices  # in the order of the pass
    is_active: Flags  # by variable
    is_fixed: Flags  # its message is the same in all leaves
    target: Indices
    first_sender: Indices  # of its messages, or -1
    next_sender: Indices
    first_row: Indices  # of its own message
    messages: Floats
    node: Floats  # the moments at one state of one variable
    normaliser: Floats  # by state of a target
    factors: Floats  # scratch for whitening


def matching_for(packed: PackedEnsemble) -> Matching:
    """Its largest array is only reserved, since most rows touch little of it."""
    columns = packed.variable.shape[1]
    numbers = int(np.diff(packed.first_coordinate[packed.first_block]).max()) if len(packed.shift) else 0
    width, zero = min(numbers, WIDEST_BLOCK), np.zeros(1, np.intp)
    moments = numbers * (width + 3) // 2 + 1
    first_block, first_coordinate, column, warp = np.zeros((4, numbers + 2), np.intp)
    ensemble = packed._replace(
        first_block=first_block, first_coordinate=first_coordinate, column=column, warp=warp,
        block_row=np.zeros(numbers + 1, np.intp), whitened_row=np.zeros(numbers + 1, np.intp),
        usual_peak=np.empty(numbers), first_gaussian_row=zero, first_whitened_row=zero,
        gaussian=lane_rows(moments + numbers), whitened=lane_rows(moments + (TERMS + 1) * numbers, np.float32),
    )  # fmt: skip
    places, (is_active, is_fixed) = np.empty((8, columns + 4), np.intp), np.empty((2, columns), bool)
    return Matching(
        ensemble, places[0], places[1], places[2], places[3], is_active, is_fixed, places[4], places[5], places[6],
        places[7], lane_rows(int(packed.message_states[0]) * moments), lane_rows(moments),
        lane_rows(int(packed.size.max(initial=0))), lane_rows(2 * width**2),
    )  # fmt: skip


@inline
def _lay_out(packed: PackedEnsemble, tree: int, cells: RowEvidence, slot: Indices, work: Matching) -> None:
    """Gives `work.ensemble` the asked coordinates, in blocks."""
    own, count, blocks = work.ensemble, 0, 0
    for block in range(packed.first_block[tree], packed.first_block[tree + 1]):
        before = count
        for coordinate in range(packed.first_coordinate[block], packed.first_coordinate[block + 1]):
            if is_asked(cells, slot, packed.column[coordinate]):
                own.column[count], own.warp[count] = packed.column[coordinate], packed.warp[coordinate]
                own.usual_peak[count] = packed.usual_peak[coordinate]
                work.source[count], work.source_block[count], count = coordinate, block, count + 1
        if count - own.first_coordinate[blocks] > WIDEST_BLOCK:
            own.first_coordinate[blocks + 1], blocks = before, blocks + 1
    own.first_coordinate[blocks + 1], own.first_block[1], n_moments = count, blocks + 1, count
    for block in range(blocks + 1):
        width = own.first_coordinate[block + 1] - own.first_coordinate[block]
        own.block_row[block + 1] = own.block_row[block] + 2 * width + triangle(width, 0)
        own.whitened_row[block + 1] = own.whitened_row[block] + 1 + triangle(width, TERMS * width)
        n_moments += triangle(width, 0)
    work.counts[N_NUMBERS], work.counts[N_MOMENTS] = count, n_moments


@inline
def _add_sender(variable: int, target: int, n_states: int, n_rows: int, work: Matching) -> int:
    work.senders[work.counts[N_SENDERS]], work.target[variable], work.first_row[variable] = variable, target, n_rows
    work.next_sender[variable], work.first_sender[target] = work.first_sender[target], variable
    work.counts[N_SENDERS] += 1
    return int(n_rows + n_states * work.counts[N_MOMENTS])


@kernel
def plan_messages(
    packed: PackedEnsemble, tree: int, pivot: int, cells: RowEvidence, slot: Indices, labels: Messages, work: Matching
) -> None:
    """After `read_labels`: lays out the matched Gaussians, and orders the messages toward the pivot, if not -1."""
    _lay_out(packed, tree, cells, slot, work)
    first, n_rows = packed.first_variable[tree], 0
    n_variables, work.counts[N_SENDERS], work.counts[N_PASSES] = packed.first_variable[tree + 1] - first, 0, 0
    work.first_sender[:] = -1
    for variable in range(n_variables):
        work.is_active[variable], work.is_fixed[variable] = False, packed.is_shared[first + variable]
        work.target[variable], labels.wanted[variable] = -1, False
        for place in range(work.counts[N_NUMBERS] if labels.state[variable] < 0 else 0):
            work.is_active[variable] |= packed.shift_variance[first + variable, work.ensemble.column[place]] > 0.0
    variable, below, on_path = pivot, -1, True
    while variable >= 0:  # `pass_down` needs all the pivot's ancestors, but a known one ends its messages' path
        labels.wanted[variable], on_path = True, on_path and labels.state[variable] < 0
        if on_path:
            work.target[variable] = below if below >= 0 else variable
        variable, below = packed.parent[first + variable], variable
    for variable in range(n_variables - 1, -1, -1):
        parent = packed.parent[first + variable]
        if parent >= 0 and (work.is_active[variable] or labels.informed[variable]):
            work.is_fixed[parent] &= work.is_fixed[variable]
        if work.is_active[variable] and work.target[variable] < 0:
            if parent >= 0 and labels.state[parent] < 0:
                work.is_active[parent] = True
                n_rows = _add_sender(variable, parent, packed.size[first + parent], n_rows, work)
            else:
                n_rows = _add_sender(variable, -1, 1, n_rows, work)
    for variable in range(max(pivot, 0)):
        if work.target[variable] > variable:
            work.is_fixed[variable] = False
            n_rows = _add_sender(
                variable, work.target[variable], packed.size[first + work.target[variable]], n_rows, work
            )


@inline
def _add_node(packed: PackedEnsemble, first: int, variable: int, state: int, work: Matching) -> None:
    """Adds to `work.node` the state's own effect, and the messages to it. They are independent given the state."""
    n_moments, sender = work.counts[N_MOMENTS], work.first_sender[variable]
    if variable >= 0 and packed.first_shift[first + variable] >= 0:
        shift = packed.shift[packed.first_shift[first + variable] + state]
        for i in range(work.counts[N_NUMBERS]):
            store(work.node, i, load(work.node, i) + shift[work.ensemble.column[i]])
    while sender >= 0:
        row = work.first_row[sender] + state * n_moments
        for i in range(n_moments):
            store(work.node, i, load(work.node, i) + load(work.messages, row + i))
        sender = work.next_sender[sender]


@inline
def _clear(moments: Floats, first: int, count: int) -> None:
    for i in range(first, first + count):
        store(moments, i, every(0.0))


@inline
def _add_squared_mean(moments: Floats, row: int, sign: float, work: Matching) -> None:
    """Turns covariances into second moments (sign 1), or back (-1)."""
    place, starts = row + work.counts[N_NUMBERS], work.ensemble.first_coordinate
    for block in range(work.ensemble.first_block[1]):
        for i in range(row + starts[block], row + starts[block + 1]):
            mean = sign * load(moments, i)
            for j in range(row + starts[block], i + 1):
                store(moments, place, load(moments, place) + mean * load(moments, j))
                place += 1


@inline
def _weight(
    packed: PackedEnsemble,
    first: int,
    variable: int,
    target: int,
    chunk: int,
    states: tuple[int, int],
    labels: Messages,
) -> Lanes:
    """In proportion to the probability of the sender's state, the first of `states`, given the target's."""
    own, (state, given) = first + variable, states
    if target > variable:  # its child, by Bayes' rule
        row = table_row(packed, first + target, chunk, state)
        return load(labels.chance, packed.first_state[own] + state) * entry_at(packed, first + target, row + given)
    weight = entry_at(packed, own, table_row(packed, own, chunk, given) + state)
    return weight * load(labels.belief, packed.first_state[own] + state) if labels.informed[variable] else weight


@inline
def _send(packed: PackedEnsemble, first: int, variable: int, chunk: int, labels: Messages, work: Matching) -> None:
    """One message: the mixture of the variable's states, by the laws of total expectation and covariance."""
    target, parent, n_moments = work.target[variable], packed.parent[first + variable], work.counts[N_MOMENTS]
    states = labels.allowed[packed.first_state[first + variable] :][: labels.n_allowed[variable]]
    neighbour, givens = target if target >= 0 else parent, work.ensemble.first_block[:1]  # a root's one row is 0
    if neighbour >= 0:
        givens = labels.allowed[packed.first_state[first + neighbour] :][: labels.n_allowed[neighbour]]
    stride = n_moments if target >= 0 else 0
    if target > variable and labels.informed[target]:  # take the child's own evidence out of the posterior
        for state in states:
            place, row = packed.first_state[first + variable] + state, table_row(packed, first + target, chunk, state)
            message = message_of(packed, first + target, row, labels.n_allowed[target], labels)
            store(labels.chance, place, load(labels.chance, place) / message)
    for given in givens:
        whole = every(0.0)
        for state in states:
            whole += _weight(packed, first, variable, target, chunk, (state, given), labels)
        store(work.normaliser, given, 1.0 / larger(whole, 1e-300))
        _clear(work.messages, work.first_row[variable] + given * stride, n_moments)
    for state in states:
        _clear(work.node, 0, n_moments)
        _add_node(packed, first, variable, state, work)
        _add_squared_mean(work.node, 0, 1.0, work)
        for given in givens:
            weight = _weight(packed, first, variable, target, chunk, (state, given), labels) * load(
                work.normaliser, given
            )
            row = work.first_row[variable] + given * stride
            for i in range(n_moments if anywhere(weight > _NEGLIGIBLE) else 0):
                store(work.messages, row + i, load(work.messages, row + i) + weight * load(work.node, i))
    for given in givens:
        _add_squared_mean(work.messages, work.first_row[variable] + given * stride, -1.0, work)


@kernel
def send_messages(packed: PackedEnsemble, tree: int, chunk: int, labels: Messages, work: Matching) -> None:
    """After `plan_messages` and `pass_up`: a chunk's messages, and in `labels.chance` the pivot's posterior."""
    pass_down(packed, tree, chunk, every(1.0), labels)
    for variable in work.senders[: work.counts[N_SENDERS]]:
        if not (work.is_fixed[variable] and work.counts[N_PASSES]):
            _send(packed, packed.first_variable[tree], variable, chunk, labels, work)
    work.counts[N_PASSES] += 1


@kernel
def match_gaussians(packed: PackedEnsemble, tree: int, chunk: int, pivot: int, state: int, work: Matching) -> None:
    """After `send_messages`: the chunk's Gaussians plus the effects' moments at one state of the pivot.

    The peaks stay the source's, which still bound the densities.
    """
    own, first, place = work.ensemble, packed.first_variable[tree], work.counts[N_NUMBERS]
    _clear(work.node, 0, work.counts[N_MOMENTS])
    _add_node(packed, first, -1, 0, work)
    if pivot >= 0:
        _add_node(packed, first, pivot, state, work)
    for block in range(own.first_block[1]):
        base, start = own.block_row[block], own.first_coordinate[block]
        width = own.first_coordinate[block + 1] - start
        for i in range(width):
            source = work.source_block[start + i]
            row, origin = packed.first_gaussian_row[chunk] + packed.block_row[source], packed.first_coordinate[source]
            size, k = packed.first_coordinate[source + 1] - origin, work.source[start + i] - origin
            store(own.gaussian, base + i, load(packed.gaussian, row + k) + load(work.node, start + i))
            store(own.gaussian, base + width + i, load(packed.gaussian, row + size + k))
            for j in range(i + 1):
                entry = load(work.node, place)
                if work.source_block[start + j] == source:
                    entry += load(packed.gaussian, covariance_row(row, size, k, work.source[start + j] - origin))
                store(own.gaussian, covariance_row(base, width, i, j), entry)
                place += 1


@kernel
def whiten_matched(work: Matching) -> None:
    """After `match_gaussians`: adds their whitened form."""
    own, half = work.ensemble, len(work.factors) // 2
    for block in range(own.first_block[1]):
        width = own.first_coordinate[block + 1] - own.first_coordinate[block]
        fill_whitened(
            own.gaussian, own.block_row[block], width, own.whitened, own.whitened_row[block], work.factors[:half],
            work.factors[half:],
        )  # fmt: skip
