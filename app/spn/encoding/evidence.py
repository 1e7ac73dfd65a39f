"""What is known of each cell of a query's rows: nothing, one value, or a union of intervals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.spn.encoding.support import Support
from app.spn.numerics.jit import Flags, Floats, Ints, inline
from app.spn.numerics.references import by_reference

Intervals = list[tuple[float, float]]
LOG_WEIGHT = 2


@by_reference
class Evidence(NamedTuple):
    """A cell is `point` if that is no NaN, else region `region` if that is not -1, else unknown.

    Region r is the union of `pieces[first[r]:first[r + 1]]`: inside the support, and none if the cell is impossible.
    A piece is its two ends and the log of a weight. One of no width is a real column's value, and counts as a density.
    """

    point: Floats  # rows by columns
    region: Ints
    first: Ints
    pieces: Floats
    is_step: Flags = np.empty(0, bool)  # by region, as far as it goes: it is one recorded value, of several codes

    @property
    def n_rows(self) -> int:
        return len(self.point)

    @property
    def known(self) -> Flags:
        return np.asarray(~np.isnan(self.point) | (self.region >= 0))

    @property
    def has_value(self) -> Flags:
        """Which cells are one recorded value."""
        is_step = np.append(self.is_step, False)[np.where(self.region < len(self.is_step), self.region, -1)]
        return np.asarray(~np.isnan(self.point) | is_step)

    @property
    def impossible(self) -> Flags:
        return np.asarray(np.append(np.diff(self.first) == 0, False)[self.region])

    def take(self, rows: slice | np.ndarray) -> "Evidence":
        return self._replace(point=self.point[rows], region=self.region[rows])

    def without(self, hidden: Flags) -> "Evidence":
        return self._replace(point=np.where(hidden, np.nan, self.point), region=np.where(hidden, -1, self.region))

    def together(self, other: "Evidence") -> "Evidence":
        """Both at once. They know different cells, and `other` may have one row for all."""
        return Evidence(
            np.where(np.isnan(self.point), other.point, self.point),
            np.where(other.region >= 0, other.region + (len(self.first) - 1), self.region),
            np.concatenate([self.first, other.first[1:] + len(self.pieces)]),
            np.concatenate([_weighted(self.pieces), _weighted(other.pieces)]),
            np.concatenate([self.is_step, np.zeros(len(self.first) - 1 - len(self.is_step), bool), other.is_step]),
        )

    def pieces_of(self, row: int, column: int, support: Support) -> Floats:
        """Where the cell may lie."""
        return self.weighted_pieces_of(row, column, support)[:, :LOG_WEIGHT]

    def weighted_pieces_of(self, row: int, column: int, support: Support) -> Floats:
        point, region = self.point[row, column], self.region[row, column]
        if region >= 0:
            return _weighted(self.pieces[self.first[region] : self.first[region + 1]])
        if np.isnan(point):
            return np.array([[support.lower[column], support.upper[column], 0.0]])
        half = 0.5 * support.discrete[column]
        return np.array([[point - half, point + half, 0.0]])


def _weighted(pieces: Floats) -> Floats:
    return pieces if pieces.shape[1] > LOG_WEIGHT else np.column_stack([pieces, np.zeros(len(pieces))])


@inline
def log_weight_of(piece: Floats) -> float:
    """A piece may leave it out."""
    return float(piece[LOG_WEIGHT]) if len(piece) > LOG_WEIGHT else 0.0


def _pieces(intervals: Intervals, discrete: bool, lower: float, upper: float) -> Intervals:
    pieces = []
    for low, high in sorted(set(intervals)):
        is_value = low == high and not discrete
        if discrete:
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        low, high = max(low, lower), min(high, upper)
        if low < high or (is_value and low == high):
            pieces.append((low, high))
    return pieces


def evidence_from(
    support: Support, values: Floats, regions: Mapping[tuple[int, int], Intervals] | None = None
) -> Evidence:
    """`values` is NaN where unknown. `regions` gives disjoint closed intervals of values for some (row, column)."""
    point = np.array(values, dtype=float, order="C")
    region = np.full(point.shape, -1, np.int32)
    impossible = (point < support.lower) | (point > support.upper) | (support.discrete & (point > np.floor(point)))
    point[impossible], region[impossible] = np.nan, 0
    first, pieces = [0, 0], []
    for (row, column), intervals in (regions or {}).items():
        pieces += _pieces(intervals, bool(support.discrete[column]), support.lower[column], support.upper[column])
        point[row, column], region[row, column] = np.nan, len(first) - 1
        first.append(len(pieces))
    return Evidence(point, region, np.array(first, np.int32), np.array(pieces, dtype=float).reshape(-1, 2))


def no_evidence(support: Support) -> Evidence:
    return evidence_from(support, np.full((1, len(support.lower)), np.nan))
