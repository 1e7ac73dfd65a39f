"""An answer as an HTTP response: whole if it is one batch, and otherwise sent while it is worked out."""

from concurrent.futures import Executor

from starlette.responses import Response

from app.api.messages import media
from app.api.messages.streaming import Body, Streamed
from app.api.messages.warning_header import WARNING_HEADER, warning_header
from app.library.queries.answers import Json
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.writing import json_text, pieces_of

VARY = {"Vary": "Accept"}


def reply(answer: RowAnswer | Json, media_type: str, threads: Executor) -> Response:
    """It works out the first batch, so that most faults are still answered with a problem document."""
    if not isinstance(answer, RowAnswer):
        return Response(json_text(answer), media_type=media.JSON)
    body = Body(*pieces_of(answer, media_type))
    headers = VARY if media_type == media.JSON else VARY | {WARNING_HEADER: warning_header(answer.warnings())}
    if len(answer.batches) == 1:
        return Response(b"".join([body.first, *body.rest]), headers=headers, media_type=media_type)
    return Streamed(body, headers, media_type, threads)
