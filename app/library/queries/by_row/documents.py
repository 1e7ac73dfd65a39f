"""Such an answer as JSON: as Python values, or as text a batch at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.shapes import Shape, as_text, as_values


def document(answer: RowAnswer) -> dict[str, Any]:
    lists: dict[str, Any] = {}
    for rows in answer.batches:
        for key, shape in answer.shapes(rows).items():
            lists.setdefault(key, []).extend(as_values(shape, rows.stop - rows.start))
    if "log_density" in lists:
        lists["log_density"] = np.array(lists["log_density"], float)
    if answer.kept:
        lists["kept"] = [row for rows in answer.batches for row in orjson.loads(answer.kept.json(rows))]
    return lists | {"warnings": answer.warnings()}


def json_pieces(answer: RowAnswer) -> Iterator[bytes]:
    """The first list is written as it is worked out, and any other waits as numbers."""
    waiting: dict[str, list[Shape]] = {}
    for rows in answer.batches:
        (key, shape), *others = answer.shapes(rows).items()
        for other, later in others:
            waiting.setdefault(other, []).append(later)
        yield (b"," if rows.start else b'{"%s":[' % key.encode()) + as_text(shape, rows.stop - rows.start)
    for key, shapes in waiting.items():
        for rows, shape in zip(answer.batches, shapes, strict=True):
            yield (b"," if rows.start else b'],"%s":[' % key.encode()) + as_text(shape, rows.stop - rows.start)
    if answer.kept:
        for rows in answer.batches:
            yield (b"," if rows.start else b'],"kept":[') + answer.kept.json(rows)[1:-1]
    yield b'],"warnings":%s}' % orjson.dumps(answer.warnings())
