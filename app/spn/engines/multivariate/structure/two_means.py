"""A first split of a cluster by 2-means, with columns weighted at random so that trees differ."""

import math

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.leaves import gaussian
from app.spn.engines.multivariate.structure.clusters import (
    Clusters,
    LatentRows,
    LeafLayout,
)
from app.spn.engines.multivariate.structure.halves import SplitWorkspace, accept_sides
from app.spn.numerics.jit import Floats, Ints, inline, kernel
from app.spn.numerics.lanes import LANES, Lanes, every, load, store, total, where
from app.spn.numerics.randomness import uniform
from app.spn.numerics.special import normal_inverse


@inline
def _offset(rows: LatentRows, row: int, mean: Floats, part: int) -> Lanes:
    """Sixteen of the row's coordinates less their means, and zero where a cell is missing."""
    seen = (load(rows.low[row], part) > -math.inf) | (load(rows.high[row], part) < math.inf)
    return where(seen, load(rows.z[row], part) - load(mean, part), 0.0)


@inline
def _add_to_centre(rows: LatentRows, row: int, mean: Floats, share: float, centre: Floats, first_state: Ints) -> None:
    for part in range(len(mean) // LANES):
        store(centre, part, load(centre, part) + share * _offset(rows, row, mean, part))
    for variable in range(len(first_state) - 1):
        centre[first_state[variable] + rows.state[row, variable]] += share * (not rows.gap[row, variable])


@kernel
def two_means(
    layout: LeafLayout, rows: LatentRows, own: Ints, clusters: Clusters, parent: int, work: SplitWorkspace
) -> None:
    """Parts the rows `own` (count,) by Lloyd's 2-means on randomly weighted numbers and one-hot labels."""
    mean, centre, first_state, blocks = clusters.mean[parent], work.centre, work.first_state, layout.blocks
    for i in range(len(work.weight)):
        work.weight[i] = math.exp(2 * settings.FEATURE_WEIGHT_NOISE * normal_inverse(uniform(work.random)))
    for block in range(len(blocks.width)):
        for i in range(blocks.width[block]):
            variance = clusters.covariance[parent, gaussian.diagonal_place(blocks, block, i)]
            work.weight[LANES * blocks.first[block] + i] /= variance * settings.LABEL_WEIGHT**2
    centre[:] = 0.0
    for side in range(2):
        _add_to_centre(rows, own[int(uniform(work.random) * len(own))], mean, 1.0, centre[side], first_state)
    for place in range(len(own)):
        work.side[own[place]] = place % 2
    for _ in range(settings.MEANS_ROUNDS):
        threshold, direction = 0.0, centre[0]
        for feature in range(len(work.weight)):
            variable = feature - len(mean)
            start, stop = (feature, feature + 1) if variable < 0 else (first_state[variable], first_state[variable + 1])
            for i in range(start, stop):
                threshold += 0.5 * work.weight[feature] * (centre[1, i] ** 2 - centre[0, i] ** 2)
                direction[i] = work.weight[feature] * (centre[1, i] - centre[0, i])
        for row in own:
            parts = every(0.0)
            for part in range(len(mean) // LANES):
                parts += load(direction, part) * _offset(rows, row, mean, part)
            along = total(parts)
            for variable in range(len(first_state) - 1):
                along += direction[first_state[variable] + rows.state[row, variable]] * (not rows.gap[row, variable])
            work.next_side[row] = along > threshold
        accept_sides(own, work)
        centre[:], right = 0.0, 0
        for row in own:
            right += work.side[row]
        for row in own:
            share = 1.0 / (right if work.side[row] else len(own) - right)
            _add_to_centre(rows, row, mean, share, centre[work.side[row]], first_state)
