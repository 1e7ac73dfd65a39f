"""`fill`. Rows in memory are not rebuilt from the answer: only the cells that were gaps are taken from it."""

import json
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

from spn_client.asking import Asker, Options, Question
from spn_client.batches import Divisible, from_memory
from spn_client.bodies import dumps
from spn_client.cells import plain
from spn_client.connections import Response
from spn_client.forms import lists
from spn_client.forms.conforming import example_of
from spn_client.frames import FilePath, Frame, columns_of, is_polars, model_names, names_of, records_of
from spn_client.records import Column, native
from spn_client.transport import Json, Reader


def _decode(response: Response) -> Json:
    return {"text": response.content, "warnings": json.loads(response.headers.get("x-warnings", "[]"))}


def as_csv(asker: Asker, fields: Json, path: FilePath, options: Options) -> bytes:
    first, *others = asker.about(Question("fill", fields, reader=Reader("text/csv", _decode)), path, options).parts
    headers = {part["text"].partition(b"\n")[0].decode() for part in (first, *others)}
    if len(headers) > 1 and not fields.get("columns"):  # the parts have gaps in other columns, and so other marks
        marked = [name for name in asker.model.columns if any(f"{name}.filled" in header for header in headers)]
        return as_csv(asker, fields | {"columns": marked}, path, options)
    return b"".join([first["text"], *(part["text"].partition(b"\n")[2] for part in others)])


def of_records(asker: Asker, fields: Json, rows: Any) -> Any:
    records = records_of(rows)
    answered = _answered(asker, fields, from_memory(records))
    names = {own: name for name, own in model_names(names_of(records)).items()}
    changes = {}
    for own, column in asker.model.columns.items():
        name = names.get(own, own)
        changes[name] = _changes(column, [record.get(name) for record in records], answered)
    filled = lists.filled(records, changes)
    for name, flags in _marks(names_of(records), answered, asker.model.columns).items():
        for record, flag in zip(filled, flags, strict=True):
            record[name] = flag
    return filled[0] if isinstance(rows, Mapping) else filled


def of_frame(asker: Asker, fields: Json, frame: Frame, options: Options) -> Any:
    """It goes as a file, so that it is read as its upload was, and new text is spelt like the rest of its column."""
    given, modelled = columns_of(frame), asker.model.columns
    fields = fields | {"options": {**(options or {}), "format": "json"}}
    answered = _answered(asker, fields, _as_files(from_memory(frame), modelled)) if len(frame) else []
    changes = {
        name: _changes(modelled[own], given[name].to_list(), answered)
        for name, own in model_names(given).items()
        if own in modelled
    }
    marks = _marks(given, answered, modelled)
    if is_polars(frame):
        from spn_client.forms import of_polars

        return of_polars.marked(of_polars.filled(frame, changes), marks)
    from spn_client.forms import of_pandas

    return of_pandas.marked(of_pandas.filled(frame, changes), marks)


def _marks(given: Collection[Any], answered: list[Json], modelled: Collection[str]) -> dict[str, list[bool]]:
    """The columns that `mark` has added. A batch without gaps in a column lacks its mark."""
    known = {*model_names(given).values(), *modelled}
    added = [name for name in names_of(answered) if name not in known and name.rstrip("_").endswith(".filled")]
    return {name: [row.get(name, False) for row in answered] for name in added}


def _as_files(table: Divisible, modelled: Collection[str]) -> Divisible:
    """Of the other columns, the service need only know where their gaps are, to warn that those stay."""

    def part(start: int, stop: int) -> bytes:
        rows = table.part(start, stop)
        return dumps(
            [{name: cell if cell is None or name in modelled else 0 for name, cell in r.items()} for r in rows]
        )

    return Divisible(table.n_rows, part)


def _answered(asker: Asker, fields: Json, table: Divisible) -> list[Json]:
    return [row for part in asker.in_batches(Question("fill", fields), table) for row in part["rows"]]


def _changes(column: Column, before: list[Any], answered: list[Json]) -> dict[int, Any]:
    """By row. The service says what a gap is, since text such as "n/a" may be one."""
    changes = {}
    for row, (old, cells) in enumerate(zip(map(plain, before), answered, strict=True)):
        new = cells.get(column.name)  # in a column of mixed types, every cell comes back as text
        if new is not None and new != old and (old is None or str(new).lower() != str(old).lower()):
            changes[row] = new
    example = example_of(value for row, value in enumerate(before) if row not in changes)
    unit = column.unit if example is None or isinstance(example, date) else None
    return {row: native(new, unit) for row, new in changes.items()}
