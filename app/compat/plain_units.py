"""An encoded network restated in its columns' own units, for programs that use `Model` without a `Layer`.

As in format version 1, a recorded value's probability is then spread over its step, and edges are not sharp.
"""

from dataclasses import replace

import numpy as np

from app.core.errors import Invalid
from app.spn.encoding.layer import Layer
from app.spn.encoding.support import Support, support_of
from app.spn.engines.choice import TrainedChain
from app.spn.engines.multivariate.ensemble import Ensemble
from app.spn.engines.multivariate.warps import N_WARPS, Warps
from app.spn.engines.univariate.network import compile_layout
from app.spn.leaves.dispatch import BY_CODE
from app.spn.numerics.jit import Floats


def _plain_warps(warps: Warps, origin: Floats, size: Floats, support: Support) -> Warps:
    def restated(x: Floats, column: int) -> Floats:
        x = (origin[column] + size[column] * x).clip(-1e145, 1e145)
        x = np.floor(x) + 0.5 if support.discrete[column] else x
        return np.asarray(x.clip(support.lower[column], support.upper[column]))

    knots, starts = [], warps.level_start.copy()
    for column, warp in np.ndindex(len(origin), N_WARPS):
        x, z = warps.knots(column, warp)
        x, first = np.unique(restated(x, column), return_index=True)
        knots.append((x, z[first]))
        starts[warps.levels(column)][1:] = restated(warps.level_start[warps.levels(column)][1:], column)
    x, z = (np.concatenate(part) for part in zip(*knots, strict=True))
    return Warps(np.cumsum([0, *(len(own) for own, _ in knots)], dtype=np.int32), x, z, warps.first_level, starts)


def in_plain_units(layer: Layer, chain: TrainedChain) -> TrainedChain:
    if layer.markers or any(column.is_temporal for column in layer.columns):
        raise Invalid("encoded_model", "A model of dates or gaps needs its encoding: use read_model and TableModel.")
    origin, size = np.array([(axis.origin, axis.code_size) for axis in layer.axes]).T
    if isinstance(chain, Ensemble):
        return Ensemble(_plain_warps(chain.warps, origin, size, support_of(layer.columns)), chain.trees, chain.pooling)
    net, draws = chain
    support, owner = support_of(layer.columns), np.repeat(np.arange(net.n_columns), np.diff(net.first_cut))
    cuts = origin[owner] + size[owner] * net.cuts
    cuts = np.where(support.discrete[owner], np.floor(cuts) + 0.5, cuts).clip(
        support.lower[owner], support.upper[owner]
    )
    location, sharpness = origin[net.column] + size[net.column] * draws.location, draws.sharpness / size[net.column]
    for family in BY_CODE:
        if family.origin:
            location = np.where(net.family == family.code, family.origin(support.discrete[net.column]), location)
    return compile_layout(replace(net.layout, cuts=cuts)), replace(draws, location=location, sharpness=sharpness)
