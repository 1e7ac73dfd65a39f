"""An encoded network restated in its columns' own units, for programs that use `Model` without a `Layer`.

As in format version 1, a recorded value's probability is then spread over its step, and edges are not sharp.
"""

from dataclasses import replace

import numpy as np

from app.errors import Invalid
from app.spn.circuit.draws import Draws
from app.spn.circuit.network import Network, compile_layout
from app.spn.circuit.support import support_of
from app.spn.encoding.layer import Layer
from app.spn.leaves.dispatch import BY_CODE


def in_plain_units(layer: Layer, net: Network, draws: Draws) -> tuple[Network, Draws]:
    if layer.markers or any(column.type == "datetime" for column in layer.columns):
        raise Invalid("encoded_model", "A model of dates or gaps needs its encoding: use read_model and TableModel.")
    origin, size = np.array([(axis.origin, axis.code_size) for axis in layer.axes]).T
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
