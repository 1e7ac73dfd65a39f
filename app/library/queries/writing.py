"""An answer as bytes, in JSON or a flat table, and a batch at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import orjson

from app.core.cancellation import check_cancelled
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.documents import json_pieces
from app.library.queries.media_types import ARROW, CSV, JSON
from app.tables.flat_names import with_types
from app.tables.writers.arrow import ArrowWriter
from app.tables.writers.csv import CsvWriter
from app.tables.writers.interface import Writer
from app.tables.writers.parquet import ParquetWriter

# The first batch, which is worked out at once; the rest; and the bytes that mark it as broken, should the rest fail.
Pieces = tuple[bytes, Iterator[bytes], Callable[[], bytes]]


def json_text(answer: dict[str, Any]) -> bytes:
    """An answer that has no rows. Numbers that are not finite are null."""
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


def pieces_of(answer: RowAnswer, media_type: str) -> Pieces:
    """An answer that has rows, in the form that the media type names."""
    if media_type != JSON:
        return _table(answer, media_type)
    pieces = json_pieces(answer)
    return next(pieces), pieces, bytes


def _writer(answer: RowAnswer, media_type: str, names: list[str]) -> Writer:
    if media_type == CSV:
        return CsvWriter(answer.as_read(names), style=answer.csv_style)
    return ArrowWriter() if media_type == ARROW else ParquetWriter()


def _table(answer: RowAnswer, media_type: str) -> Pieces:
    kept = answer.kept.names if answer.kept else []

    def metadata() -> dict[str, str]:
        return {"warnings": orjson.dumps(answer.warnings()).decode(), "kept": orjson.dumps(kept).decode()}

    for rows in answer.batches[1:]:  # the warnings may have to go out before them
        check_cancelled()
        answer.foresee(rows)
    frame_of = answer.csv_frame if media_type == CSV else answer.frame
    frame = frame_of(answer.batches[0])
    dtypes, writer = frame.dtypes, _writer(answer, media_type, frame.columns)

    def rest() -> Iterator[bytes]:
        for rows in answer.batches[1:]:
            yield writer.write(with_types(frame_of(rows), dtypes), {})
        yield writer.finish(metadata())

    return writer.write(frame, metadata()), rest(), writer.abandon
