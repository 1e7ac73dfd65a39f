"""`anomalies`, in recorded values."""

import math
from functools import lru_cache, partial
from typing import NamedTuple
from weakref import proxy

import numpy as np

from app.spn.encoding.asked import Asked, as_asked
from app.spn.encoding.axes import Axis
from app.spn.inference.model import TableModel, once_for_each_model
from app.spn.inference.surprises import REFERENCE_ROWS, p_values, surprises
from app.spn.numerics.jit import Flags, Floats

REMEMBERED_PATTERNS = 512
_ENTROPY_NODES = (np.arange(8) + 0.5) / 8


class CellSurprises(NamedTuple):
    log_density: Floats
    surprise: Floats  # rows by columns; NaN where unknown, infinite where impossible
    shifts: Floats  # from each number to its mean given the rest, in codes


def plain_cells(asked: Asked) -> Flags:
    """Those that a row of the table could hold: a value or a gap, and not a range."""
    return np.asarray(~np.isnan(asked.values) | asked.cells("missing"))


class ReferenceSample:
    """The model's own rows. They and their densities on each set of columns are worked out once."""

    def __init__(self, model: TableModel) -> None:
        self.rows = model.sample(model.condition(model.nothing), REFERENCE_ROWS, np.random.default_rng(0))
        # A value's density and a gap's probability have no common scale. So a usual value is made to cost nothing.
        self.entropy = np.zeros(len(model.columns))
        for column in model.layer.markers:
            if (present := ~np.isnan(self.rows[:, column])).any():
                cells = self.rows[present, column]
                if model.network.prefers_samples:  # a column by itself is dear to ask of, and a rough figure will do
                    cells = np.quantile(cells, _ENTROPY_NODES, method="nearest")
                alone = Asked(np.where(np.arange(len(self.entropy)) == column, cells[:, None], np.nan))
                self.entropy[column] = math.log(present.mean()) - model.log_density(alone).mean()
        # Through a proxy, or the model would never be freed.
        self._remembered = lru_cache(REMEMBERED_PATTERNS)(partial(self._of_pattern, proxy(model)))

    def typical(self, pattern: Flags) -> Floats:
        return self._remembered(pattern.tobytes())

    def on(self, model: TableModel, pattern: Flags, n_rows: int = REFERENCE_ROWS) -> Asked:
        return as_asked(model.layer.markers, self.rows[:n_rows]).without(np.tile(~pattern, (n_rows, 1)))

    def comparable(self, model: TableModel, asked: Asked, log_density: Floats) -> Floats:
        """The rows' log densities, on their plain cells and on the scale of `typical`."""
        plain = plain_cells(asked)
        own = model.log_density(asked.without(~plain)) if (asked.known & ~plain).any() else log_density
        return np.asarray(own + ~np.isnan(asked.values) @ self.entropy)

    def _of_pattern(self, model: TableModel, pattern: bytes) -> Floats:
        rows = self.on(model, np.frombuffer(pattern, bool))
        return self.comparable(model, rows, model.log_density(rows))


reference_of = once_for_each_model(ReferenceSample)


def table_p_values(model: TableModel, asked: Asked, log_density: Floats) -> Floats:
    reference = reference_of(model)
    found = p_values(reference.comparable(model, asked, log_density), plain_cells(asked), reference.typical)
    return np.where(np.isfinite(log_density), found, 0.0)


def _with_encoding(axis: Axis, values: Floats, surprise: Floats) -> Floats:
    """Adds what the network cannot see: the distance past a sharp edge, and a rare time of the week."""
    positions, half = axis.position(values), 0.5 * (axis.step is not None)
    for tail in axis.tails:
        beyond = tail.distance(positions) > 0
        surprise[beyond] -= np.log(np.maximum(tail.between(tail.distance(positions[beyond]) - half, np.inf), 1e-300))
    if (week := axis.week or axis.loose_week) and (known := ~np.isnan(values)).any():
        surprise[known] = np.maximum(surprise[known], -np.log(week.rarity(positions[known])))
    return surprise


def cell_surprises(model: TableModel, asked: Asked) -> CellSurprises:
    coded = model.layer.encode(asked)
    of_network = model.network.log_density(coded.evidence)
    (found, shifts), width = surprises(model.network, coded.evidence, of_network), len(model.columns)
    for column, axis in enumerate(model.layer.axes):
        found[:, column] = _with_encoding(axis, asked.values[:, column], found[:, column])
    for column, marker in model.layer.markers.items():
        found[:, column] = np.fmax(found[:, column], found[:, marker])
    shifts = np.where(np.isnan(asked.values), np.nan, shifts[:, :width])
    return CellSurprises(of_network + coded.log_scale, found[:, :width], shifts)
