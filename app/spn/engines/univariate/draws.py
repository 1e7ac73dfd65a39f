"""A network's drawn weights and leaf parameters, and their form for queries."""

from dataclasses import dataclass

import numpy as np

from app.spn.encoding.support import Support
from app.spn.engines.univariate.network import Network
from app.spn.leaves.dispatch import CATEGORICAL, log_kept, log_peak
from app.spn.leaves.records import (
    LOCATION,
    LOG_SCALE,
    SHARPNESS,
    Parameters,
)
from app.spn.numerics.jit import Floats, kernel


@dataclass(frozen=True)
class Draws:
    """The first axis counts draws. Each family's file says what its `location` and `sharpness` are."""

    weight: Floats  # by edge; one at a product's
    location: Floats  # by leaf
    sharpness: Floats
    table: Floats

    def __len__(self) -> int:
        return len(self.weight)

    @staticmethod
    def joined(parts: "list[Draws]") -> "Draws":
        return Draws(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def split(self) -> "list[Draws]":
        return [Draws(*(array[draw : draw + 1] for array in vars(self).values())) for draw in range(len(self))]


TrainedNetwork = tuple[Network, Draws]  # what one chain keeps


@kernel
def _renormalise(net: Network, support: Support, leaves: Floats, ceiling: Floats) -> None:
    """Sets each numeric leaf's log normaliser for its column's bounds, in `leaves` (draws, parameters, leaves).

    `ceiling` (draws, columns) is raised to the highest log density of any of the column's leaves.
    """
    for draw in range(len(leaves)):
        for leaf in range(len(net.column)):
            family, column = net.family[leaf], net.column[leaf]
            if family == CATEGORICAL:
                continue
            location, sharpness = leaves[draw, LOCATION, leaf], leaves[draw, SHARPNESS, leaf]
            low, high = support.lower[column], support.upper[column]
            leaves[draw, LOG_SCALE, leaf] = scale = -log_kept(family, location, sharpness, low, high)
            peak = scale + log_peak(family, location, sharpness, low, high)
            peak = min(peak, 0.0) if support.discrete[column] else peak
            ceiling[draw, column] = max(ceiling[draw, column], peak)


def prepare(net: Network, support: Support, draws: Draws) -> Parameters:
    leaves = np.stack([draws.location, draws.sharpness, np.zeros_like(draws.location)], axis=1)
    ceiling = np.full((len(draws), net.n_columns), -np.inf)
    _renormalise(net, support, leaves, ceiling)
    return Parameters(draws.weight, leaves, draws.table, ceiling)
