"""`keep`: cells of a query's rows that come back beside its answer, untouched."""

from collections.abc import Collection
from functools import cached_property
from itertools import chain
from typing import Any, Protocol

import orjson
import polars as pl

from app.columns import unknown_column
from app.tables.kept import KeptColumns, series_as_given
from app.tables.source import Keep
from app.tables.writers.text import as_iso, as_readable


class Kept(Protocol):
    names: list[str]

    def frame(self, rows: slice) -> pl.DataFrame: ...

    def json(self, rows: slice) -> bytes:
        """A list with an object for each row."""


class KeptOfRecords:
    def __init__(self, records: list[dict[str, Any]], keep: Keep, known: Collection[str]) -> None:
        """A row may lack a kept column, but a name that neither a row nor the model has is misspelt."""
        given = dict.fromkeys(chain.from_iterable(records))
        self.names = list(given if isinstance(keep, bool) else dict.fromkeys(keep))
        self._records, self._is_all = records, keep is True
        if records and (unknown := [name for name in self.names if name not in given and name not in known]):
            raise unknown_column(unknown[0], given)

    @cached_property
    def _whole(self) -> pl.DataFrame:
        columns = {name: series_as_given(name, [record.get(name) for record in self._records]) for name in self.names}
        return pl.DataFrame(columns).cast({pl.Null: pl.String})

    def frame(self, rows: slice) -> pl.DataFrame:
        return self._whole[rows]

    def json(self, rows: slice) -> bytes:
        records = self._records[rows]
        return orjson.dumps(records if self._is_all else [{name: r.get(name) for name in self.names} for r in records])


class KeptOfFile:
    def __init__(self, columns: KeptColumns) -> None:
        self.names, self._columns = columns.names, columns

    def frame(self, rows: slice) -> pl.DataFrame:
        return self._columns.take(rows)

    def json(self, rows: slice) -> bytes:
        return pl.DataFrame([as_iso(as_readable(cells)) for cells in self.frame(rows)]).write_json().encode()
