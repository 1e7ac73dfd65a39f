"""How the numbers' likelihood would change with each label's state, for the labels' tail probabilities.

The log likelihood is quadratic in the shift, exactly so for points and unknown cells. Other censored cells count as
the Gaussian factors that their truncations stand for.
"""

from typing import NamedTuple

from app.spn.engines.multivariate.ensemble import WIDEST_BLOCK, Singles
from app.spn.engines.multivariate.inference.censored import gradient_and_precision, precision_between
from app.spn.engines.multivariate.inference.gaussian_layout import either_way, triangle
from app.spn.engines.multivariate.inference.label_cavities import MarkovBlankets
from app.spn.engines.multivariate.inference.messages import Messages
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.whitened import WhitenedWorkspace
from app.spn.numerics.jit import Floats, inline, kernel
from app.spn.numerics.lane_special import exp
from app.spn.numerics.lanes import LANES, every, lane_rows, load, smaller, store
from app.spn.numerics.references import by_reference

_MOST_GAINED = 200.0  # nats, so that no weight overflows


@by_reference
class Curvature(NamedTuple):
    """For one chunk, by coordinate of the tree."""

    gradient: Floats  # of the log likelihood by the mean
    hessian: Floats  # its negative. A coordinate has `WIDEST_BLOCK` rows, for those before it in its block.
    ties: Floats  # scratch: a block's precisions with its censored cells, and those times the cells' covariance
    change: Floats  # scratch: of the shift, with a state in each lane


def curvature_for(packed: PackedEnsemble) -> Curvature:
    columns = packed.variable.shape[1] if len(packed.shift) else 0
    return Curvature(*map(lane_rows, (columns, columns * WIDEST_BLOCK, 2 * WIDEST_BLOCK**2, columns + 1)))


@kernel
def find_curvature(
    whitened: Singles, place: tuple[int, int, int], count: int, left: Floats, work: WhitenedWorkspace, own: Curvature
) -> None:
    """After `leave_each_out`: one block's gradient P (E[z] - mean) and curvature P - P Cov[z] P, with P its precision.

    `count` cells are censored, and `left` (count + 1, 16) scales their covariances in `work.matrix`.
    """
    (base, start, width), scaled = place, WIDEST_BLOCK**2
    for k in range(width):
        for j in range(k + 1):
            store(own.hessian, (start + k) * WIDEST_BLOCK + j, precision_between(whitened, base, width, k, j))
    for k in range(width):
        gradient, row = gradient_and_precision(whitened, base, width, k, work)[0], k * count - 1
        for cell in range(1, count + 1):
            other = work.censored[cell]
            tie = load(own.hessian, (start + max(k, other)) * WIDEST_BLOCK + min(k, other))
            store(own.ties, row + cell, tie)
            gradient -= tie * load(work.matrix, triangle(cell, 0))
        store(own.gradient, start + k, gradient)
        for cell in range(1, count + 1):
            found = every(0.0)
            for other in range(1, count + 1):
                factor = every(1.0) if other == cell else load(left, cell) * load(left, other)
                found += factor * load(work.matrix, either_way(cell, other)) * load(own.ties, row + other)
            store(own.ties, scaled + row + cell, found)
    for k in range(width):
        for j in range(k + 1):
            found = load(own.hessian, (start + k) * WIDEST_BLOCK + j)
            for cell in range(count):
                found += load(own.ties, k * count + cell) * load(own.ties, scaled + j * count + cell)
            store(own.hessian, (start + k) * WIDEST_BLOCK + j, found)


@inline
def _find_ratios(gaussians: PackedEnsemble, tree: int, lane: int, own: Curvature) -> None:
    """One leaf's likelihood ratios for the sixteen changes, into the last row of `own.change`."""
    gain, origin = every(0.0), gaussians.first_coordinate[gaussians.first_block[tree]]
    for block in range(gaussians.first_block[tree], gaussians.first_block[tree + 1]):
        start = gaussians.first_coordinate[block] - origin
        for k in range(start, gaussians.first_coordinate[block + 1] - origin):
            row = k * WIDEST_BLOCK - start
            slope = own.gradient[k, lane] - 0.5 * own.hessian[row + k, lane] * load(own.change, k)
            for j in range(start, k):
                slope -= own.hessian[row + j, lane] * load(own.change, j)
            gain += slope * load(own.change, k)
    store(own.change, len(own.change) - 1, exp(smaller(gain, _MOST_GAINED)))


@kernel
def weigh_states(
    packed: PackedEnsemble,
    tree: int,
    gaussians: PackedEnsemble,
    own_tree: int,
    share: Floats,
    labels: Messages,
    blankets: MarkovBlankets,
    own: Curvature,
) -> None:
    """Multiplies `blankets.outside` by the likelihood ratio of each state of the known labels that have effects.

    The coordinates are those of `own_tree` in `gaussians`. `share` (16,) is the leaves', over the least that matters.
    """
    first, origin = packed.first_variable[tree], gaussians.first_coordinate[gaussians.first_block[own_tree]]
    columns = gaussians.column[origin : gaussians.first_coordinate[gaussians.first_block[own_tree + 1]]]
    for variable in range(packed.first_variable[tree + 1] - first):
        if not blankets.factors[variable] or packed.first_shift[first + variable] < 0 or labels.state[variable] < 0:
            continue
        shifts, size = packed.shift[packed.first_shift[first + variable] :], packed.size[first + variable]
        for state in range(0, size, LANES):
            count, outside = min(LANES, size - state), blankets.outside[packed.first_state[first + variable] + state :]
            for place in range(count):
                for k, column in enumerate(columns):
                    own.change[k, place] = shifts[state + place, column] - shifts[labels.state[variable], column]
            for lane in range(LANES):
                if share[lane] > blankets.blanket[variable, lane]:
                    _find_ratios(gaussians, own_tree, lane, own)
                    for place in range(count):
                        outside[place, lane] *= own.change[-1, place]
