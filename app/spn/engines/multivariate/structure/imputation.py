"""Markov chain moves of a row's missing labels, which change its residuals where the labels have effects."""

from app.spn.engines.multivariate.leaves import chow_liu, gaussian
from app.spn.engines.multivariate.leaves.effects import add_difference
from app.spn.engines.multivariate.structure.clusters import LatentRows, LeafLayout
from app.spn.numerics.jit import Floats, inline
from app.spn.numerics.randomness import RandomState, uniform
from app.spn.numerics.special import exp

GaussianPart = tuple[float, float, Floats, Floats]  # kappa, strength, mean and inverse, as in `gaussian.redraw_latent`


@inline
def _log_kernel(layout: LeafLayout, z: Floats, leaf: GaussianPart, gradient: Floats) -> float:
    """The log density of the residuals, up to a constant."""
    kappa, strength, mean, inverse = leaf
    if strength > 0.0:
        return gaussian.log_predictive(layout.blocks, kappa, strength, z, mean, inverse, gradient)
    found = 0.0
    for block in range(len(layout.blocks.width)):
        found -= 0.5 * gaussian.mahalanobis(layout.blocks, block, z, mean, inverse, gradient)
    return found


@inline
def redraw_missing_labels(
    layout: LeafLayout,
    rows: LatentRows,
    row: int,
    leaf: GaussianPart,
    tables: tuple[Floats, Floats],
    most_tries: int,
    scratch: tuple[Floats, Floats],
    random: RandomState,
) -> None:
    """Each missing state is proposed from its Chow-Liu conditional, and accepted by the numbers' likelihood ratio.

    That is a Gibbs move for a variable without an effect. The others get a try for each state, up to `most_tries`.
    """
    states, effects, (gradient, chances) = rows.state[row], layout.effects, scratch
    for variable in range(len(states)):
        if not rows.gap[row, variable]:
            continue
        own = chances[: layout.links.size[variable]]
        whole = chow_liu.conditional(layout.links, variable, states, tables[0], tables[1], own)
        if variable >= len(effects.has_effect) or not effects.has_effect[variable]:
            states[variable] = chow_liu.state_at(own, whole * uniform(random))
            continue
        shift, current = (
            effects.shift[effects.first_state[variable] :],
            _log_kernel(layout, rows.z[row], leaf, gradient),
        )
        for _ in range(min(len(own), most_tries)):
            state = chow_liu.state_at(own, whole * uniform(random))
            if state == states[variable]:
                continue
            old, new = shift[states[variable]], shift[state]
            add_difference(old, new, rows.z[row])
            proposed = _log_kernel(layout, rows.z[row], leaf, gradient)
            if proposed >= current or uniform(random) < exp(proposed - current):
                add_difference(old, new, rows.low[row])
                add_difference(old, new, rows.high[row])
                states[variable], current = state, proposed
            else:
                add_difference(new, old, rows.z[row])
