"""Additive effects of labels on the numbers, as in a conditional linear Gaussian model, shared by a tree's leaves.

Leaves model the residuals: the warped numbers less the shift of each variable's state. A variable's shifts have a
Gaussian prior of low rank: they are its loadings, weighted by standard normal scores of each state.
"""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.numerics.jit import Flags, Floats, Indices, Ints, inline, kernel
from app.spn.numerics.lanes import LANES, every, lane_rows, load, store, total
from app.spn.numerics.references import by_reference


@by_reference
class EffectLayout(NamedTuple):
    """The shifts while a tree is trained, which change in place."""

    has_effect: Flags  # by variable
    first_state: Indices
    shift: Floats  # the states of all variables, by padded coordinates

    @staticmethod
    def of(sizes: Ints, blocks: Blocks) -> "EffectLayout":
        """With no effect yet."""
        first_state, parts = np.cumsum([0, *sizes], dtype=np.intp), int(blocks.first[-1])
        shift = lane_rows(int(first_state[-1]) * parts).reshape(first_state[-1], parts * LANES)
        return EffectLayout(np.zeros(len(sizes), bool), first_state, shift)

    def shifts_of(self, variable: int) -> Floats:
        return self.shift[self.first_state[variable] : self.first_state[variable + 1]]

    @property
    def shifted_states(self) -> Flags:
        """Which rows of `shift` are in use."""
        return np.repeat(self.has_effect, np.diff(self.first_state))


NO_EFFECTS = EffectLayout.of(np.empty(0, np.int32), Blocks.of(np.empty(0, np.int32)))


class EffectPrior(NamedTuple):
    """The covariance of a variable's shifts is L' L, where L is its rows of `loading`."""

    rank: Ints  # by variable; zero for one without an effect
    loading: Floats  # the variables' directions in turn, by coordinates

    def by_variable(self) -> list[tuple[int, Floats]]:
        stops = np.cumsum(self.rank)
        return [(v, self.loading[stops[v] - self.rank[v] : stops[v]]) for v in np.flatnonzero(self.rank).tolist()]


@inline
def add_difference(first: Floats, second: Floats, values: Floats) -> None:
    """values += first - second."""
    for part in range(len(values) // LANES):
        store(values, part, load(values, part) + (load(first, part) - load(second, part)))


@kernel
def subtract_shifts(shift: Floats, states: Ints, variable: int, values: Floats) -> None:
    """Takes from each row of `values` (rows, padded coordinates) the shift of its state of the variable.

    `shift` is (the variable's states, padded coordinates), and `states` (rows, variables).
    """
    for row in range(len(values)):
        own, by = values[row], shift[states[row, variable]]
        for part in range(len(own) // LANES):
            store(own, part, load(own, part) - load(by, part))


@kernel
def sum_by_state(values: Floats, states: Ints, gap: Flags, variable: int, counts: Floats, sums: Floats) -> None:
    """Adds each row of `values` (rows, padded coordinates) whose label is observed to its state's count and sum."""
    for row in range(len(values)):
        if not gap[row, variable]:
            own, into = values[row], sums[states[row, variable]]
            counts[states[row, variable]] += 1.0
            for part in range(len(own) // LANES):
                store(into, part, load(into, part) + load(own, part))


@kernel
def _score_likelihood(
    z: Floats,
    states: Ints,
    variable: int,
    leaf: Indices,
    shift: Floats,
    mean: Floats,
    projection: Floats,
    information: Floats,
    linear: Floats,
    quadratic: Floats,
) -> None:
    """The normal equations of a generalised least squares fit of each state's scores to the partial residuals.

    With L the loadings and P a leaf's precision, `projection` (leaves, rank, padded coordinates) is L P, and
    `information` (leaves, rank, rank) is L P L'. It adds to `linear` (states, rank) and to `quadratic`
    (states, rank, rank).
    """
    for row in range(len(z)):
        state, own = states[row, variable], leaf[row]
        for i in range(linear.shape[1]):
            product = every(0.0)
            for part in range(z.shape[1] // LANES):
                partial = load(z[row], part) + load(shift[state], part) - load(mean[own], part)
                product += load(projection[own, i], part) * partial
            linear[state, i] += total(product)
            for j in range(linear.shape[1]):
                quadratic[state, i, j] += information[own, i, j]


def set_shifts(effects: EffectLayout, variable: int, shifts: Floats, states: Ints, z: Floats) -> None:
    """Replaces a variable's shifts (states, padded coordinates), and moves the residuals `z` to match."""
    subtract_shifts(shifts - effects.shifts_of(variable), states, variable, z)
    effects.shifts_of(variable)[:] = shifts


def redraw(
    effects: EffectLayout,
    blocks: Blocks,
    prior: EffectPrior,
    rows: tuple[Floats, Ints, Indices],
    leaves: tuple[Floats, list[Floats]],
    rng: np.random.Generator,
) -> None:
    """A Gibbs move of each variable's shifts, which are Gaussian given the leaves and the other variables' shifts.

    `rows` has the residuals, the states and each row's leaf. `leaves` has padded means and each block's precisions.
    """
    (z, states, leaf), (mean, precisions) = rows, leaves
    for variable, own in prior.by_variable():
        loading, projection = np.zeros((len(own), z.shape[1])), np.zeros((len(mean), len(own), z.shape[1]))
        loading[:, blocks.places] = own
        for first, width, precision in zip(LANES * blocks.first, blocks.width, precisions, strict=False):
            projection[..., first : first + width] = loading[:, first : first + width] @ precision
        shift = effects.shifts_of(variable)
        linear, quadratic = np.zeros((len(shift), len(own))), np.tile(np.eye(len(own)), (len(shift), 1, 1))
        _score_likelihood(z, states, variable, leaf, shift, mean, projection, projection @ loading.T, linear, quadratic)
        # With Q the precision and e ~ N(0, Q), the solution of Q a = linear + e has the mean and covariance wanted.
        noise = np.linalg.cholesky(quadratic) @ rng.standard_normal((*linear.shape, 1))
        scores = np.linalg.solve(quadratic, linear[..., None] + noise)[..., 0]
        set_shifts(effects, variable, scores @ loading, states, z)
