"""The columns of a query that come back with its answer, as they were given."""

import json
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.errors import Invalid
from app.tables.flat_names import with_types
from app.tables.source import Block, Source
from app.tables.spelling import shown

_ROWS_AT_ONCE = 2**16


def series_as_given(name: str, values: list[Any]) -> pl.Series:
    """Of JSON values. If no one type holds them all, those that are not text are written as JSON."""
    kinds = set(map(type, values)) - {type(None)}
    largest = max((abs(value) for value in values if type(value) is int), default=0) if int in kinds else 0
    if kinds <= {bool} or (kinds == {int} and largest < 2**63):
        return pl.Series(name, values)
    if kinds <= {int, float} and largest <= 2**53:
        return pl.Series(name, values, pl.Float64)
    if kinds != {str}:
        values = [v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values]
    try:
        return pl.Series(name, values, pl.String)
    except UnicodeError:
        raise Invalid("invalid_value", f"Column {shown(name)} holds a lone surrogate, and cannot be kept.") from None


@dataclass(frozen=True)
class FileStyle:
    """How a file was written, so that it can be written back alike."""

    is_text: bool = False  # its cells have no types of their own
    delimiter: str | None = None
    decimal: str = "."
    missing: list[str] | None = None
    unnamed: frozenset[str] = frozenset()  # the names that were made up for empty headings


class KeptColumns:
    """Collected while a source is read. All blocks but the first wait in a temporary file."""

    def __init__(self, positions: Mapping[str, int]) -> None:
        self.names, self._positions = list(positions), positions
        self._lines: list[NDArray[np.int64]] = []  # of each block
        self._ends = [0]  # of each block in the file
        self._file: IO[bytes] | None = None
        self._first = self._empty = pl.DataFrame()
        self._latest = 0, self._first
        self._rows, self.style = np.empty(0, np.int64), FileStyle()

    def collecting(self, source: Source) -> Source:
        """The same source, whose first reading fills this."""

        def blocks() -> Iterator[Block]:
            is_first_reading = not self._lines
            for block in source.blocks():
                if is_first_reading and len(block.lines):
                    self.add(block)
                yield block

        return replace(source, blocks=blocks)

    def choose(self, lines: NDArray[np.int64], style: FileStyle) -> None:
        """The lines that turned out to be data."""
        self._rows, self.style = lines, style
        self._empty = self._empty.cast({pl.Null: pl.String})

    def take(self, rows: slice) -> pl.DataFrame:
        lines, parts = self._rows[rows], []
        for index, own in enumerate(self._lines):
            if len(wanted := lines[np.searchsorted(lines, own[0]) : np.searchsorted(lines, own[-1], side="right")]):
                parts.append(with_types(self._block(index)[np.searchsorted(own, wanted)], self._empty.dtypes))
        return pl.concat(parts or [self._empty])

    def has_gaps(self, name: str) -> bool:
        starts = range(0, len(self._rows), _ROWS_AT_ONCE)
        return any(self.take(slice(at, at + _ROWS_AT_ONCE)).get_column(name).has_nulls() for at in starts)

    def add(self, block: Block) -> None:
        frame = pl.DataFrame({name: block.originals.get(at, block.columns[at]) for name, at in self._positions.items()})
        if self._lines:
            self._empty = pl.concat([self._empty, frame.clear()], how="vertical_relaxed")
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="spn-kept-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(frame.write_ipc(None, compression="lz4").getbuffer())
        else:
            self._first, self._empty = frame, frame.clear()
        self._ends.append(self._file.tell() if self._file else 0)
        self._lines.append(block.lines)

    def _block(self, index: int) -> pl.DataFrame:
        if index == 0 or self._file is None:
            return self._first
        if self._latest[0] != index:
            self._file.seek(self._ends[index])
            self._latest = index, pl.read_ipc(self._file.read(self._ends[index + 1] - self._ends[index]))
        return self._latest[1]
