"""Files and many rows go and come back as tables, which is far quicker than JSON."""

import io
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from app.client.arrow_rows import as_arrow
from app.client.frames import as_file
from app.client.tables import AS_ARROW, AS_PARQUET, TableResults
from spn_client.asking import Asker, Question
from spn_client.batches import Divisible, from_memory
from spn_client.files import from_text
from spn_client.frames import FilePath, InMemory
from spn_client.transport import Json, Reader

MANY_ROWS = 500  # from which a table is quicker than JSON


def _for_table(question: Question) -> Question:
    return question._replace(fields={**question.fields, **question.table_fields}, reader=question.reader or AS_PARQUET)


class TableAsker(Asker):
    results = TableResults()
    as_file = staticmethod(as_file)

    def _later_seed(self, seed: int, start: int) -> int:
        """As released, so that a seed goes on giving the same rows."""
        return int(np.random.SeedSequence(seed, spawn_key=(start,)).generate_state(1, np.uint64)[0])

    def _reader_of(self, n_rows: int) -> Reader | None:
        return AS_ARROW if n_rows >= MANY_ROWS else None

    def _divided(self, path: Path, options: Mapping[str, Any], keeps_types: bool) -> Divisible | None:
        return from_file(path, [*self.model.columns], options, keeps_types)

    def _about_file(self, question: Question, path: FilePath, each: Divisible | None) -> list[Json]:
        return super()._about_file(_for_table(question), path, each)

    def _about_memory(self, question: Question, rows: InMemory, each: Divisible | None) -> list[Json]:
        table, modelled = from_memory(rows), self.model.columns
        if min(table.n_rows, self._batch_rows) < MANY_ROWS:
            return self.in_batches(question, table, each)
        if not isinstance(rows, Mapping | Sequence):
            table = as_arrow(rows, modelled, self.model.all_columns.keys() - modelled.keys()) or table
        return self.in_batches(_for_table(question), table, each)


def from_file(
    path: Path, names: Sequence[str], options: Mapping[str, Any], keeps_types: bool = False
) -> Divisible | None:
    """Parquet, JSON Lines, and text under a one-line header. None for files that only make sense whole."""
    if not path.is_file():  # a pipe, read to its end already
        return None
    with path.open("rb") as file:
        if file.read(4) != b"PAR1":
            return from_text(path, names, options)
    frame = pl.read_parquet(path, glob=False)
    return Divisible(len(frame), partial(_as_parquet, frame)) if keeps_types else from_memory(frame)


def _as_parquet(frame: pl.DataFrame, start: int, stop: int) -> bytes:
    frame[start:stop].write_parquet(out := io.BytesIO())
    return out.getvalue()
