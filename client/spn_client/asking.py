"""Putting one call's question to the service: in which form, and in how many requests."""

import hashlib
import io
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spn_client.batches import Divisible, from_memory, in_batches
from spn_client.cells import plain
from spn_client.errors import ServiceError, warn
from spn_client.files import as_file, from_text
from spn_client.flat import Cells
from spn_client.frames import FilePath, InMemory, Rows, records_of
from spn_client.keeping import split_kept
from spn_client.records import caveats
from spn_client.results import Results
from spn_client.targets import AnyTarget
from spn_client.transport import Json, Reader

Given = InMemory
Options = Mapping[str, Any] | None

BATCH_ROWS = 10_000
_CELLS_PER_BATCH = 500_000


class Question(NamedTuple):
    name: str
    fields: Json
    given: Given | None = None
    table_fields: Mapping[str, Any] = {}  # which only go with a request for a table
    reader: Reader | None = None


class Answers(NamedTuple):
    """`parts` has a document for each request."""

    parts: list[Json]
    kept: list[Cells] | None


class Asker:
    """It speaks JSON. A subclass that has the libraries may send and ask for tables, and read them with `results`."""

    results = Results()
    as_file = staticmethod(as_file)

    def __init__(self, target: AnyTarget, batch_rows: int) -> None:
        self._target, self.model = target, target.model
        self._batch_rows = max(1, min(batch_rows, _CELLS_PER_BATCH // len(self.model.columns)))

    def once(self, question: str, fields: Json) -> Json:
        return _with_warnings(self._target.post(question, fields))

    def for_rows(self, question: str, n_rows: int, fields: Callable[[int], Json]) -> list[Json]:
        """Rows that the model makes up. `fields` go with the batch that starts at a row."""

        def ask(start: int, stop: int) -> Json:
            return self._target.post(question, {"n": stop - start, **fields(start)}, self._reader_of(stop - start))

        return list(in_batches(n_rows, self._batch_rows, ask))

    def about(self, question: Question, rows: Rows, options: Options, keep: Sequence[str] | bool = False) -> Answers:
        """A question that has an answer for each row."""
        each = None
        if isinstance(question.given, Mapping):
            question = question._replace(fields={**question.fields, "given": plain(question.given)})
        elif question.given is not None:
            each = from_memory(question.given)
        if isinstance(rows, str | os.PathLike):
            beside = {"options": dict(options or {})} | ({"keep": keep} if keep else {})
            parts = self._about_file(question._replace(fields=question.fields | beside), rows, each)
            return Answers(parts, self.results.kept(parts) if keep else None)
        rest, kept = split_kept(rows, keep, self.model.columns) if keep else (rows, None)
        return Answers(self._about_memory(question, rest, each), kept)

    def about_all(self, question: str, fields: Json, rows: Rows, options: Options) -> Json:
        """A question about the rows together. A frame goes as a file, so that it is read as its upload was."""
        if isinstance(rows, Mapping | Sequence) and not isinstance(rows, str):
            table = from_memory(rows)
            try:
                return self.once(question, {"rows": table.part(0, table.n_rows), **fields})
            except ServiceError as error:
                if error.status != 413:  # a file may be far larger than a JSON request
                    raise
        with self.as_file(records_of(rows) if isinstance(rows, Mapping) else rows) as file:
            beside = {**fields, "options": dict(options or {})}
            return _with_warnings(self._target.post_file(question, file, beside, None))

    def in_batches(self, question: Question, table: Divisible, each: Divisible | None = None) -> list[Json]:
        if each and each.n_rows != table.n_rows:
            raise ValueError(f"There are {table.n_rows} rows, but `given` has {each.n_rows}.")

        def ask(start: int, stop: int) -> Json:
            fields = question.fields | ({"given": each.part(start, stop)} if each else {})
            if "seed" in fields:
                fields["seed"] = self.seed_at(fields["seed"], start)
            if isinstance(part := table.part(start, stop), bytes):
                return self._target.post_file(question.name, io.BytesIO(part), fields, question.reader)
            fields.pop("options", None)
            return self._target.post(question.name, {"rows": part, **fields}, question.reader)

        return list(in_batches(table.n_rows, self._batch_rows, ask))

    def seed_at(self, seed: int | None, start: int) -> int | None:
        """The first batch is what a single request would give. The others neither repeat it nor another seed's."""
        return seed if seed is None or start == 0 else self._later_seed(seed, start) >> 1

    def _later_seed(self, seed: int, start: int) -> int:
        return int.from_bytes(hashlib.sha256(f"{seed} {start}".encode()).digest()[:8])

    def _reader_of(self, n_rows: int) -> Reader | None:
        return None

    def _divided(self, path: Path, options: Mapping[str, Any], keeps_types: bool) -> Divisible | None:
        return from_text(path, [*self.model.columns], options)

    def _about_memory(self, question: Question, rows: InMemory, each: Divisible | None) -> list[Json]:
        return self.in_batches(question, from_memory(rows), each)

    def _about_file(self, question: Question, path: FilePath, each: Divisible | None) -> list[Json]:
        fields = question.fields | ({"given": each.part(0, each.n_rows)} if each else {})
        try:  # whole if it can be, since the service judges a file's dialect by all of it
            with open(path, "rb") as file:
                return [_with_warnings(self._target.post_file(question.name, file, fields, question.reader))]
        except ServiceError as error:
            options, returns_cells = fields["options"], "keep" in fields or question.name == "fill"
            if error.code != "limit_exceeded" or not (table := self._divided(Path(path), options, returns_cells)):
                raise
        return self.in_batches(question, table, each)


def _with_warnings(answer: Json) -> Json:
    for caveat in caveats(answer):
        warn(caveat.code, caveat.detail)
    return answer
