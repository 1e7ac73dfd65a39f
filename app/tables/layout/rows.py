"""Questions about the rows of a gathered table. For an ordinary table, none of them costs a pass over its text."""

from functools import cached_property
from itertools import count

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.tables.gather import Grid
from app.tables.layout.looks import Row, column, filled, is_rule, value_positions
from app.tables.spelling import number_text

Mask = NDArray[np.bool_]

_SAMPLE_ROWS = 50
_VALUE = r"(?i)^[^\pL]{0,4}[0-9]|^\s*(true|false)\s*$"


def matching(cells: pl.Series, pattern: str) -> Mask:
    if cells.dtype == pl.String:
        return cells.str.contains(pattern).fill_null(False).to_numpy()
    if not cells.dtype.is_numeric():
        labels = cells.unique().drop_nulls()
        if len(chosen := labels.filter(labels.cast(pl.String).str.contains(pattern))):
            return cells.to_physical().is_in(chosen.to_physical().implode()).fill_null(False).to_numpy()
    return np.zeros(len(cells), dtype=np.bool_)


class Rows:
    """`keep` is the rows that have not been found to be something other than data."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.width = len(grid.columns)
        self.keep: Mask = ~grid.is_empty
        self._frame = pl.DataFrame({str(position): cells for position, cells in enumerate(grid.columns)})
        self._labels: dict[int, set[str]] = {}
        self._most_words: dict[int, int] = {}

    def none(self) -> Mask:
        return np.zeros(len(self.keep), dtype=np.bool_)

    def cells(self, row: int) -> Row:
        found = self._frame.row(int(row))
        return [cell.strip() if isinstance(cell, str) else "" if cell is None else number_text(cell) for cell in found]

    def text(self, row: int) -> str:
        return ", ".join(filter(None, self.cells(row)))

    def is_ragged(self, row: int) -> bool:
        return self.grid.widths is not None and self.grid.widths[row] != self.width

    @cached_property
    def filled(self) -> NDArray[np.intp]:
        return np.flatnonzero(~self.grid.is_empty)

    @cached_property
    def sample(self) -> list[Row]:
        """The first rows that are not ragged and have more than one cell."""
        rows = (self.cells(row) for row in self.filled[:_SAMPLE_ROWS] if not self.is_ragged(row))
        return [row for row in rows if filled(row) >= min(2, self.width) and not is_rule(row)]

    @cached_property
    def texts(self) -> list[int]:
        return [position for position, cells in enumerate(self.grid.columns) if not cells.dtype.is_numeric()]

    @cached_property
    def valued(self) -> list[int]:
        """The columns of numbers, booleans or dates."""
        texts = [[row[position] for position in self.texts] for row in self.sample]
        in_text = {self.texts[index] for index in value_positions(texts, len(self.texts))}
        return [
            position
            for position, cells in enumerate(self.grid.columns)
            if position in in_text or (cells.dtype.is_numeric() and cells.count())
        ]

    @cached_property
    def labelled(self) -> list[int]:
        return [position for position in self.texts if position not in self.valued]

    @cached_property
    def lacks_values(self) -> Mask:
        """The filled rows that have no value in any column of values."""
        lacking = ~self.grid.is_empty
        for cells in sorted(
            (self.grid.columns[p] for p in self.valued), key=lambda cells: not cells.dtype.is_numeric()
        ):
            if cells.dtype.is_numeric() and not cells.has_nulls():
                return self.none()
            lacking &= cells.is_null().to_numpy() if cells.dtype.is_numeric() else ~matching(cells, _VALUE)
            if not lacking.any():
                break
        return lacking

    @cached_property
    def is_odd(self) -> Mask:
        """The rows that lack values and have one cell only, too many, a word for a value, or no known label."""
        if not self.lacks_values.any():
            return self.none()
        odd = self.none()
        if self.width > 1 and sum(not cells.has_nulls() for cells in self.grid.columns) < 2:
            odd |= self._frame.select(pl.sum_horizontal(pl.all().is_not_null()) == 1).to_series().to_numpy()
        for position in set(self.valued) & set(self.texts):
            odd |= matching(self.grid.columns[position], r"\pL")
        if self.grid.widths is not None:
            odd |= self.grid.widths > self.width
        if self.width > 1:
            suspects = self.gaps if self.grid.widths is None else self.gaps | (self.grid.widths < self.width)
            suspects = (suspects | matching(self.grid.columns[0], "^#")) & self.lacks_values & ~odd
            for row in np.flatnonzero(suspects)[-_SAMPLE_ROWS:]:
                is_apart = self.has_few_labels(0) or (self.gaps[row] and self.is_ragged(row))
                odd[row] = is_apart and not any(map(self.recurs, count(), self.cells(row)))
        return odd & self.lacks_values

    def recurs(self, position: int, text: str) -> bool:
        return (
            bool(text) and matching(self.grid.columns[position], rf"^\s*{pl.escape_regex(text[:1_000])}\s*$").sum() > 1
        )

    def has_few_labels(self, position: int) -> bool:
        labels = column(self.sample, position)
        return len(set(labels)) <= 0.7 * len(labels)

    @cached_property
    def are_often_odd(self) -> bool:
        """Whether odd rows are this table's own, and not only at its end."""
        ordinary = np.flatnonzero(~self.is_odd & ~self.grid.is_empty)
        return not len(ordinary) or self.is_odd[: ordinary[-1]].sum() > max(3, 0.6 * len(ordinary))

    def labels(self, position: int) -> set[str]:
        """What a column of text holds in the rows that are not odd."""
        if position not in self._labels:
            cells = self.grid.columns[position].filter(~self.is_odd).drop_nulls().unique()
            self._labels[position] = set(cells.cast(pl.String).str.strip_chars())
        return self._labels[position]

    def most_words(self, position: int) -> int:
        if position not in self._most_words:
            self._most_words[position] = max((len(label.split()) for label in self.labels(position)), default=0)
        return self._most_words[position]

    @cached_property
    def gaps(self) -> Mask:
        """The rows that follow a blank one, unless the whole file is spaced so."""
        gaps, lines = self.none(), self.grid.places.lines
        if len(self.filled) > 1 and lines[self.filled[-1]] - lines[self.filled[0]] >= len(self.filled):
            steps = np.diff(lines[self.filled])
            found = np.flatnonzero(steps > steps.min())
            for index in found if len(found) <= min(200, len(steps) / 2) else found[-1:]:
                line_breaks = self.text(self.filled[index]).count("\n")
                gaps[self.filled[index + 1]] = steps[index] - line_breaks > steps.min()
        return gaps
