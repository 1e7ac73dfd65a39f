"""`fill`. Rows in memory are not rebuilt from the answer: only the cells that were gaps are taken from it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from spn_client.asking import Asker, Options, Question
from spn_client.batches import from_memory
from spn_client.cells import plain
from spn_client.connections import Response
from spn_client.forms import lists
from spn_client.frames import FilePath, InMemory, columns_of, is_polars, model_names, names_of, records_of
from spn_client.records import Column, native
from spn_client.transport import Json, Reader


def _decode(response: Response) -> Json:
    return {"text": response.content, "warnings": json.loads(response.headers.get("x-warnings", "[]"))}


def as_csv(asker: Asker, fields: Json, path: FilePath, options: Options) -> bytes:
    first, *others = asker.about(Question("fill", fields, reader=Reader("text/csv", _decode)), path, options).parts
    return b"".join([first["text"], *(part["text"].partition(b"\n")[2] for part in others)])


def in_memory(asker: Asker, fields: Json, rows: InMemory) -> Any:
    answered = [row for part in asker.in_batches(Question("fill", fields), from_memory(rows)) for row in part["rows"]]
    columns, names = asker.model.columns, {own: name for name, own in model_names(names_of(rows)).items()}
    if isinstance(rows, Mapping | Sequence):
        records = records_of(rows)
        cells = {own: [record.get(names.get(own, own)) for record in records] for own in columns}
    else:
        given = columns_of(rows)
        cells = {own: given[names[own]].to_list() for own in columns if own in names}
    changes = {names.get(own, own): _changes(columns[own], before, answered) for own, before in cells.items()}
    if isinstance(rows, Mapping | Sequence):
        filled = lists.filled(records, changes)
        return filled[0] if isinstance(rows, Mapping) else filled
    if is_polars(rows):
        from spn_client.forms import of_polars

        return of_polars.filled(rows, changes)
    from spn_client.forms import of_pandas

    return of_pandas.filled(rows, changes)


def _changes(column: Column, before: list[Any], answered: list[Json]) -> dict[int, Any]:
    """By row. The service says what a gap is, since text such as "n/a" may be one."""
    pairs = enumerate(zip(before, (row.get(column.name) for row in answered), strict=True))
    return {row: native(new, column.unit) for row, (old, new) in pairs if new is not None and new != plain(old)}
