"""Putting a question about rows to the service: in which form, and in how many requests."""

import io
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from app.client.arrow_rows import as_arrow
from app.client.batches import Divisible, FilePath, Rows, from_file, from_memory, in_batches
from app.client.cells import Row, plain
from app.client.errors import ServiceError, warn
from app.client.frames import Frame
from app.client.keeping import InMemory, split_kept
from app.client.records import Column, caveats
from app.client.tables import AS_PARQUET
from app.client.transport import Json, Reader, Transport

Given = Row | Sequence[Row] | Frame
Options = Mapping[str, Any] | None

MANY_ROWS = 500  # from which a table is quicker than JSON


class Question(NamedTuple):
    path: str
    fields: Json
    given: Given | None = None
    table_fields: Mapping[str, Any] = {}  # which only go with a request for a table


class Answers(NamedTuple):
    """`parts` are JSON documents or decoded tables, one for each request."""

    parts: list[Json]
    kept: pl.DataFrame | None


class RowAsker:
    def __init__(
        self, transport: Transport, columns: Mapping[str, Column], ignored: Collection[str], batch_rows: int
    ) -> None:
        self._transport, self._columns, self._ignored, self._batch_rows = transport, columns, ignored, batch_rows

    def ask(self, question: Question, rows: Rows, options: Options, keep: Sequence[str] | bool) -> Answers:
        each = None
        if isinstance(question.given, Mapping):
            question = question._replace(fields={**question.fields, "given": plain(question.given)})
        elif question.given is not None:
            each = from_memory(question.given)
        if isinstance(rows, str | os.PathLike):
            beside = {**question.table_fields, "options": dict(options or {})} | ({"keep": keep} if keep else {})
            parts = self._about_file(question._replace(fields=question.fields | beside), rows, each)
            return Answers(parts, pl.concat([part["kept"] for part in parts], how="diagonal_relaxed") if keep else None)
        if not keep:
            return Answers(self._about_memory(question, rows, each), None)
        rest, kept = split_kept(rows, keep, self._columns)
        return Answers(self._about_memory(question, rest, each), kept)

    def _about_file(self, question: Question, path: FilePath, each: Divisible | None) -> list[Json]:
        fields = question.fields | ({"given": each.part(0, each.n_rows)} if each else {})
        try:  # whole if it can be, since the service judges a file's dialect by all of it
            with open(path, "rb") as file:
                return [with_warnings(self._transport.post_file(question.path, file, fields, True, AS_PARQUET))]
        except ServiceError as error:
            options, keeps = fields["options"], "keep" in fields
            if error.code != "limit_exceeded" or not (table := from_file(Path(path), [*self._columns], options, keeps)):
                raise
        return list(self._in_batches(question, table, each, AS_PARQUET))

    def _about_memory(self, question: Question, rows: InMemory, each: Divisible | None) -> list[Json]:
        table = from_memory(rows)
        if min(table.n_rows, self._batch_rows) < MANY_ROWS:
            return list(self._in_batches(question, table, each, None))
        if not isinstance(rows, Mapping | Sequence):
            table = as_arrow(rows, self._columns, self._ignored) or table
        question = question._replace(fields={**question.fields, **question.table_fields})
        return list(self._in_batches(question, table, each, AS_PARQUET))

    def _in_batches(
        self, question: Question, table: Divisible, each: Divisible | None, reader: Reader | None
    ) -> Iterator[Json]:
        if each and each.n_rows != table.n_rows:
            raise ValueError(f"There are {table.n_rows} rows, but `given` has {each.n_rows}.")

        def ask(start: int, stop: int) -> Json:
            fields = question.fields | ({"given": each.part(start, stop)} if each else {})
            if isinstance(part := table.part(start, stop), bytes):
                return self._transport.post_file(question.path, io.BytesIO(part), fields, True, reader)
            fields.pop("options", None)
            return self._transport.post(question.path, {"rows": part, **fields}, reader=reader)

        return in_batches(table.n_rows, self._batch_rows, ask)


def with_warnings(answer: Json) -> Json:
    for caveat in caveats(answer):
        warn(caveat.code, caveat.detail)
    return answer
