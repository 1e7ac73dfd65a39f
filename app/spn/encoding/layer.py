"""The layer between the user's columns and the network. It is stored with the model, and every query goes through it.

The network has a column for each modelled one, in the same order, and then the markers of gaps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pydantic import Field

from app.core.columns import Column, bounds_of, modelled
from app.spn.encoding.asked import Asked, Choice
from app.spn.encoding.axes import HALF_UP, Axis, Interval, Points
from app.spn.encoding.checks import require
from app.spn.encoding.decoding import decode
from app.spn.encoding.evidence import Evidence
from app.spn.encoding.gaps import MISSING, PRESENT, marker_columns
from app.spn.encoding.stored import Stored
from app.spn.encoding.support import support_of
from app.spn.numerics.jit import Flags, Floats, Indices, Ints

_LARGEST_CODE = 2.0**52
_IMPOSSIBLE = 0  # the first region, which has no piece


class Encoding(Stored):
    axes: list[Axis]  # of each modelled column
    models_gaps: bool = False
    gapped: list[int] = Field(default_factory=list)  # the columns that have a marker


def plain_encoding(columns: tuple[Column, ...]) -> Encoding:
    """Under which the network sees the columns as they are."""
    return Encoding(axes=[Axis() if c.type == "real" else Axis(step=1.0, digits=0) for c in modelled(columns)])


class Coded(NamedTuple):
    """Rows as the network is asked. Their log density is the network's plus `log_scale`."""

    evidence: Evidence
    log_scale: Floats


def _network_column(column: Column, axis: Axis) -> Column:
    if column.type == "categorical":
        return column
    low, high = bounds_of(column)
    ends = list(axis.steps_within(low, high))
    if len(listed := axis.listed[1]):  # a value off the grid may lie in a step whose own value is out of bounds
        ends = [min(ends[0], listed[0] - 0.5), max(ends[1], listed[-1] + 0.5)]
    for tail in axis.tails:
        ends[tail.side > 0] = tail.sliver[tail.side > 0]
    ends = axis.code_edge(np.array(ends)).tolist()
    if axis.step is None:
        first, last = (end if math.isfinite(end) else None for end in ends)
        return Column(column.name, "real", column.missing, min=first, max=last)
    is_itself = column.type == "integer" and (axis.origin, axis.step) == (0, 1)  # and may be as large as it likes
    first, last = (
        int(end) if abs(end) < (math.inf if is_itself else _LARGEST_CODE) else None
        for end in (ends[0] + 0.5, ends[1] - 0.5)
    )
    return Column(column.name, "integer", column.missing, min=first, max=last)


class _Regions:
    """Collects the pieces of an `Evidence`."""

    def __init__(self) -> None:
        self._sizes: list[int] = [0]
        self._pieces: list[Floats] = [np.empty((0, 3))]
        self._known: dict[tuple[int, Choice], int] = {}

    def __len__(self) -> int:
        return len(self._sizes)

    def add(self, key: tuple[int, Choice], pieces_of: Callable[[int, Choice], Floats]) -> int:
        """Rows often share a range, which is worked out once."""
        if key not in self._known:
            self._known[key] = len(self._sizes)
            self._pieces.append(pieces_of(*key))
            self._sizes.append(len(self._pieces[-1]))
        return self._known[key]

    def add_each(self, low: Floats, high: Floats) -> Indices:
        self._sizes += [1] * len(low)
        self._pieces.append(np.column_stack([low, high, np.zeros(len(low))]))
        return np.arange(len(self._sizes) - len(low), len(self._sizes))

    def arrays(self) -> tuple[Ints, Floats]:
        return np.cumsum([0, *self._sizes], dtype=np.int32), np.concatenate(self._pieces)


class Layer:
    def __init__(self, all_columns: tuple[Column, ...], encoding: Encoding) -> None:
        self.all_columns, self.columns = all_columns, modelled(all_columns)
        self.encoding, self.axes = encoding, encoding.axes
        self.markers = {column: len(self.columns) + place for place, column in enumerate(encoding.gapped)}
        own = tuple(map(_network_column, self.columns, self.axes))
        self.network_columns = own + marker_columns(self.columns, encoding.gapped)
        self.support = support_of(self.network_columns)
        self._low, self._high = np.array([bounds_of(column) for column in self.columns]).T
        self._whole = np.array([column.type in ("integer", "categorical") for column in self.columns])
        # For the usual cell, which is one code, all columns are encoded at once.
        self._stepped = np.array([axis.step is not None for axis in self.axes])
        self._origin, self._step = np.array([(axis.origin, axis.step or 1.0) for axis in self.axes]).T
        self._log_scale = np.where(self._whole, 0.0, -np.log(self._step))
        first, last = np.array([_usual_positions(*pair) for pair in zip(self.axes, self._whole, strict=True)]).T
        self._first = np.maximum(first, self.support.lower[: len(own)])
        self._last = np.minimum(last, self.support.upper[: len(own)])

    def encode(self, asked: Asked) -> Coded:
        values, width = asked.values, len(self.columns)
        present = ~np.isnan(values)
        point = np.full((asked.n_rows, len(self.network_columns)), np.nan)
        region = np.full(point.shape, -1, np.int32)
        point[:, :width] = np.where(self._stepped, np.floor((values - self._origin) / self._step + HALF_UP), values)
        impossible = self.out_of_bounds(values)
        unusual = ((point[:, :width] < self._first) | (point[:, :width] > self._last)) & ~impossible
        log_scale, regions = np.asarray((present & ~unusual) @ self._log_scale, float), _Regions()
        for column in np.flatnonzero(unusual.any(axis=0)).tolist():
            rows = np.flatnonzero(unusual[:, column])
            low, high, scale = self._points(column, values[rows, column])
            point[rows, column], wide = low, low < high
            log_scale[rows] += scale
            half = 0.5 * self._stepped[column]
            region[rows[wide], column] = regions.add_each(low[wide] - half, high[wide] + half)
        region[:, :width][impossible], is_step = _IMPOSSIBLE, np.arange(len(regions)) != _IMPOSSIBLE
        for column, marker in self.markers.items():
            point[present[:, column], marker] = PRESENT
        for (row, column), choice in asked.choices.items():
            if column in self.markers:
                point[row, self.markers[column]] = MISSING if choice.kind == "missing" else PRESENT
            if choice.kind in ("range", "set"):
                region[row, column] = regions.add((column, choice), self._pieces)
            elif choice.kind == "missing" and column not in self.markers:
                region[row, column] = _IMPOSSIBLE
        point[region >= 0] = np.nan
        return Coded(Evidence(point, region, *regions.arrays(), is_step), log_scale)

    def out_of_bounds(self, values: Floats) -> Flags:
        return np.asarray((values < self._low) | (values > self._high) | (self._whole & (values > np.floor(values))))

    def allowed(self, column: int, given: Asked | None = None) -> list[Interval]:
        """The ranges in which the column's value may lie, given the first row."""
        choice = given.choices.get((0, column)) if given else None
        value = math.nan if given is None else float(given.values[0, column])
        intervals = (
            choice.intervals
            if choice and choice.values
            else [(-math.inf, math.inf) if math.isnan(value) else (value, value)]
        )
        return [within for interval in intervals if (within := self._bounded(column, *interval))]

    def decode(self, column: int, codes: Floats, shares: Floats, given: Asked | None = None) -> Floats:
        """`shares` choose among the values of one code, the least at zero."""
        if self.columns[column].type == "categorical":
            return codes
        return decode(self.axes[column], codes, shares, self.allowed(column, given))

    def _bounded(self, column: int, low: float, high: float) -> Interval | None:
        low, high = max(low, float(self._low[column])), min(high, float(self._high[column]))
        if self._whole[column]:
            low, high = float(np.ceil(low)), float(np.floor(high))
        return (low, high) if low <= high else None

    def _points(self, column: int, values: Floats) -> Points:
        low, high, log_scale = self.axes[column].points(values, as_density=not self._whole[column])
        # A value between a bound and the grid's next one belongs to that one's step.
        half = 0.5 * self._stepped[column]
        ends = self.support.lower[column] + half, self.support.upper[column] - half
        return Points(low.clip(*ends), high.clip(*ends), log_scale)

    def _pieces(self, column: int, choice: Choice) -> Floats:
        intervals = [
            within for interval in sorted(set(choice.intervals)) if (within := self._bounded(column, *interval))
        ]
        if not intervals:
            return np.empty((0, 3))
        if choice.kind == "set" or (self._whole[column] and intervals[0][0] == intervals[0][1]):
            low, high, log_scale = self._points(column, np.array(intervals)[:, 0])
            half = 0.5 * self._stepped[column]
            return np.column_stack([low - half, high + half, log_scale])
        low, high, shares = np.array(self.axes[column].pieces(*intervals[0])).reshape(-1, 3).T
        low, high = (ends.clip(self.support.lower[column], self.support.upper[column]) for ends in (low, high))
        return np.asarray(np.column_stack([low, high, np.log(shares)])[low < high])


def _usual_positions(axis: Axis, whole: bool) -> Interval:
    """Those at which a value is one code, and has all of its probability."""
    if axis.week or (whole and axis.step != 1):
        return math.inf, -math.inf
    inner = {tail.side: tail.sliver[tail.side < 0] for tail in axis.tails}
    return inner.get(-1, -math.inf), inner.get(1, math.inf)


def check_encoding(encoding: Encoding, columns: tuple[Column, ...]) -> None:
    """Of an imported model, whose modelled columns these are."""
    require(len(encoding.axes) == len(columns), "its encoding is for other columns")
    require(encoding.gapped == sorted(set(encoding.gapped) & set(range(len(columns)))), "its gaps are in no column")
    for column, axis in zip(columns, encoding.axes, strict=True):
        where, step = f"column {column.name!r}", axis.step or 0.5
        require(column.type != "categorical" or axis == Axis(step=1.0, digits=0), f"{where} has an axis")
        require(column.type != "integer" or step % 1 == axis.origin % 1 == 0, f"{where} has steps that are not whole")
        low, high = axis.steps_within(*bounds_of(column))
        require(axis.core[0] < axis.core[1] and low <= high, f"{where} has crossed edges")
        for tail in axis.tails:
            inner = tail.sliver[(tail.side < 0) == (tail.share == 1)]
            aligned = axis.step is None or tail.sliver[0] % 1 == tail.sliver[1] % 1 == 0.5
            require(tail.sliver[0] < tail.sliver[1] and inner == tail.edge and aligned, f"{where} has a broken edge")
