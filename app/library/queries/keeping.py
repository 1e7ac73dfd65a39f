"""`keep`: cells of a query's rows that come back beside its answer, untouched."""

from collections.abc import Collection
from functools import cached_property
from itertools import chain, count, takewhile
from typing import Any, Protocol

import numpy as np
import orjson
import polars as pl

from app.core.columns import unknown_column
from app.spn.numerics.jit import Indices
from app.tables.kept import FileStyle, KeptColumns, series_as_given
from app.tables.source import Keep
from app.tables.writers.text import as_json

_ROWS_AT_ONCE = 2**16


class Kept(Protocol):
    names: list[str]
    style: FileStyle | None  # of a file

    @property
    def records(self) -> list[dict[str, Any]] | None:
        """The rows as they came, if that was as JSON."""

    def has_gaps(self, name: str) -> bool: ...

    def frame(self, rows: slice) -> pl.DataFrame: ...

    def json(self, rows: slice) -> bytes:
        """A list with an object for each row."""


class KeptOfRecords:
    def __init__(self, records: list[dict[str, Any]], keep: Keep, known: Collection[str]) -> None:
        """A row may lack a kept column, but a name that neither a row nor the model has is misspelt."""
        given = dict.fromkeys(chain.from_iterable(records))
        self.names = list(given if isinstance(keep, bool) else dict.fromkeys(keep))
        self.records, self._is_all = records, keep is True
        self.style: FileStyle | None = None
        if records and (unknown := [name for name in self.names if name not in given and name not in known]):
            raise unknown_column(unknown[0], given)

    @cached_property
    def _whole(self) -> pl.DataFrame:
        columns = {name: series_as_given(name, [record.get(name) for record in self.records]) for name in self.names}
        return pl.DataFrame(columns).cast({pl.Null: pl.String})

    def has_gaps(self, name: str) -> bool:
        return any(record.get(name) is None for record in self.records)

    def frame(self, rows: slice) -> pl.DataFrame:
        return self._whole[rows]

    def json(self, rows: slice) -> bytes:
        records = self.records[rows]
        return orjson.dumps(records if self._is_all else [{name: r.get(name) for name in self.names} for r in records])


class KeptOfFile:
    def __init__(self, columns: KeptColumns) -> None:
        self.names, self._columns = columns.names, columns
        self.style: FileStyle | None = columns.style
        self.records = None

    @cached_property
    def _gapped(self) -> set[str]:
        """The columns that have gaps, all found in one pass."""
        blocks = (self.frame(slice(start, start + _ROWS_AT_ONCE)) for start in count(0, _ROWS_AT_ONCE))
        return {cells.name for block in takewhile(len, blocks) for cells in block if cells.has_nulls()}

    def has_gaps(self, name: str) -> bool:
        return name in self._gapped

    def frame(self, rows: slice) -> pl.DataFrame:
        return self._columns.take(rows)

    def json(self, rows: slice) -> bytes:
        return as_json(self.frame(rows))


class KeptAt:
    """Some columns of some rows, in a new order. They are fetched once, batch by batch, as a file's are stored."""

    def __init__(self, kept: Kept, names: list[str], batches: list[slice], rows: Indices) -> None:
        self.names, self.style, self._kept = names, kept.style, kept
        self.records = None if kept.records is None else [kept.records[row] for row in rows.tolist()]
        ordered, self._order = np.sort(rows), rows.argsort().argsort()
        within = ((batch, ordered[(ordered >= batch.start) & (ordered < batch.stop)]) for batch in batches)
        self._parts = [(batch, own - batch.start) for batch, own in within if len(own) or not batch.start]

    @cached_property
    def _whole(self) -> pl.DataFrame:
        parts: list[pl.DataFrame] = [self._kept.frame(batch)[own] for batch, own in self._parts]
        return pl.concat(parts)[self._order]

    @cached_property
    def cells(self) -> list[dict[str, Any]]:
        """The JSON values of these rows, in all of their columns."""
        return orjson.loads(as_json(self._whole)) if self.records is None else self.records

    def has_gaps(self, name: str) -> bool:
        return self._kept.has_gaps(name)

    def frame(self, rows: slice) -> pl.DataFrame:
        return pl.DataFrame(list(map(self._whole[rows].get_column, self.names)))

    def json(self, rows: slice) -> bytes:
        return orjson.dumps([{name: row.get(name) for name in self.names} for row in self.cells[rows]])
