"""An answer as an HTTP response: whole if it is one batch, and otherwise sent while it is worked out."""

from collections.abc import Iterator
from concurrent.futures import Executor

import orjson
from starlette.responses import Response

from app.api.messages import media
from app.api.messages.streaming import Body, Streamed
from app.api.messages.warning_header import WARNING_HEADER, warning_header
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.documents import json_pieces
from app.tables.flat_names import with_types
from app.tables.writers.arrow import ArrowWriter
from app.tables.writers.csv import CsvWriter
from app.tables.writers.interface import Writer
from app.tables.writers.parquet import ParquetWriter

VARY = {"Vary": "Accept"}


def reply(answer: RowAnswer, media_type: str, threads: Executor) -> Response:
    """It works out the first batch, so that most faults are still answered with a problem document."""
    if media_type == media.JSON:
        pieces = json_pieces(answer)
        body = Body(next(pieces), pieces, abandon=bytes)
        headers = VARY
    else:
        body = _table(answer, media_type)
        headers = VARY | {WARNING_HEADER: warning_header(answer.warnings())}
    if len(answer.batches) == 1:
        return Response(b"".join([body.first, *body.rest]), headers=headers, media_type=media_type)
    return Streamed(body, headers, media_type, threads)


def _writer(answer: RowAnswer, media_type: str, names: list[str]) -> Writer:
    if media_type == media.CSV:
        return CsvWriter(answer.as_read(names), style=answer.csv_style)
    return ArrowWriter() if media_type == media.ARROW else ParquetWriter()


def _table(answer: RowAnswer, media_type: str) -> Body:
    kept = answer.kept.names if answer.kept else []

    def metadata() -> dict[str, str]:
        return {"warnings": orjson.dumps(answer.warnings()).decode(), "kept": orjson.dumps(kept).decode()}

    for rows in answer.batches[1:]:  # the header goes out before them
        answer.foresee(rows)
    frame_of = answer.csv_frame if media_type == media.CSV else answer.frame
    frame = frame_of(answer.batches[0])
    dtypes, writer = frame.dtypes, _writer(answer, media_type, frame.columns)

    def rest() -> Iterator[bytes]:
        for rows in answer.batches[1:]:
            yield writer.write(with_types(frame_of(rows), dtypes), {})
        yield writer.finish(metadata())

    return Body(writer.write(frame, metadata()), rest(), writer.abandon)
