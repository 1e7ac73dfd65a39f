"""The move of missing labels, as it was before labels had effects."""

from app.spn.engines.multivariate.leaves.chow_liu import ChowLiuLayout, conditional, state_at
from app.spn.numerics.jit import Flags, Floats, Ints, inline
from app.spn.numerics.randomness import RandomState, uniform


@inline
def redraw_missing(
    links: ChowLiuLayout,
    gaps: Flags,
    states: Ints,
    counts: Floats,
    totals: Floats,
    chances: Floats,
    random: RandomState,
) -> None:
    """A Gibbs move of each missing state, given the variable's parent and children."""
    for variable in range(len(states)):
        if gaps[variable]:
            own = chances[: links.size[variable]]
            whole = conditional(links, variable, states, counts, totals, own)
            states[variable] = state_at(own, whole * uniform(random))
