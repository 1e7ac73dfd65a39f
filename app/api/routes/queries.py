"""Queries: one route for each question, all alike. Only the very quickest are answered on the event loop."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool
from starlette.types import Receive

from app.api.messages import media
from app.api.messages.bodies import Upload, load_json, read_body, read_upload, temporary_file
from app.api.messages.disconnection import ClientWatch
from app.api.messages.replies import VARY, reply
from app.api.openapi import json_body, json_or_file_body, path_parameter, table_answers
from app.api.state.services import Services, services_of
from app.core.errors import TooLarge
from app.core.evaluations import Evaluation
from app.library.queries import questions as q
from app.library.queries.answers import BY_ROW, Answerer
from app.library.queries.rows import with_file

router = APIRouter(prefix="/v1/models/{model_id}", tags=["queries"])

_ANSWERS: dict[str, tuple[type[BaseModel], str]] = {
    "density": (q.Densities, "The log density of complete rows."),
    "marginal": (q.Densities, "The log density of rows, with absent or null columns integrated out."),
    "conditional": (q.Densities, "The log density of rows, given other columns."),
    "sample": (
        q.Samples,
        "Rows drawn from the model, under any evidence. The default model draws by rejection, "
        "which is approximate once 200 tries have failed.",
    ),
    "moments": (q.MomentsAnswer, "Means, variances, covariances and category probabilities."),
    "predict": (q.Predictions, "A number's median or a category's likeliest label, given the rest of its row."),
    "anomalies": (q.AnomaliesAnswer, "How unusual each row is, and which cells make it so."),
    "dependence": (q.Dependence, "The mutual information of each pair of columns."),
    "fill": (q.Filled, "The same rows with every column kept, and their gaps filled."),
    "synthesize": (q.Samples, "Rows that can stand in for the table. No guarantee of privacy."),
    "odd": (q.OddRows, "The rows with the highest anomaly scores, with what was seen and what was expected."),
    "evaluate": (Evaluation, "How well held-out rows are predicted, and the fidelity of synthetic rows."),
    "drift": (q.Drift, "Whether these rows are like the training rows, and if not, which columns and relations moved."),
}
_SHORT_BODY_BYTES = 8192  # which is parsed on the event loop
_LARGE_FILE_BYTES = 2**22  # of which only a few are read at once
_REQUEST = re.compile(
    rb'(?s)(\xef\xbb\xbf)?\s*\{\s*("(rows|data|columns|given|uncertainty|impossible|not_applicable|false_discovery_rate)"|\}'
    rb'|"(keep|probabilities|method|seed|top|mark|alpha)".*"(rows|data)"\s*:)'  # these may as well name a column
)
_ANOTHER_OBJECT = re.compile(rb"\}\s*\n\s*\{")


def _is_request(start: bytes, claims_json: bool) -> bool:
    """Rather than a table. JSON Lines also start with an object, but then another follows."""
    if not start or _REQUEST.match(start):
        return not _ANOTHER_OBJECT.search(start)
    return claims_json and not _ANOTHER_OBJECT.search(start) and not start.lstrip().startswith(b"[")


class _Call(NamedTuple):
    answerer: Answerer
    services: Services
    media_type: str
    receive: Receive

    async def in_thread(self, work: Callable[..., Response], *arguments: object) -> Response:
        with ClientWatch(self.receive, self.services.query_threads) as client:
            return await client.run(partial(work, self, *arguments))


class _Route:
    def __init__(self, name: str, question: type[BaseModel]) -> None:
        self._name = name
        self.takes_file = issubclass(question, q.RowsQuery)
        in_file = {"rows", "data"} if name in ("predict", "evaluate", "fill") else {"rows", "data", "columns"}
        self.beside = {"options", *question.model_fields} - in_file

    async def ask(self, request: Request) -> Response:
        services, model_id, headers = await services_of(request), request.path_params["model_id"], request.headers
        answerer = services.models.peek(model_id) or await run_in_threadpool(services.models.load, model_id)
        if request.scope.get("only_queries"):  # its key
            answerer = answerer.without_dataset
        media_type = media.preferred(",".join(headers.getlist("accept")))
        call = _Call(answerer, services, media_type, request.receive)
        kind, length = headers.get("content-type", ""), headers.get("content-length", "")
        claims_json = kind.startswith(media.JSON)
        is_short = length.isdecimal() and int(length) <= min(_SHORT_BODY_BYTES, services.settings.max_json_bytes)
        is_bare = claims_json or (is_short and not kind.lower().startswith("multipart/"))
        if self.takes_file and (request.scope["query_string"] or not is_bare):
            return await self._ask_with_upload(call, request)
        body = await read_body(request, services.settings)
        if self.takes_file and not _is_request(body[: 2**16], claims_json):
            return await call.in_thread(self._from_table, body)
        if len(body) > _SHORT_BODY_BYTES:
            return await call.in_thread(self._from_json, body)
        document = load_json(body or b"{}", services.settings)
        if answerer.usual_row.is_quick and (response := self._of_usual_row(call, document)):
            return response
        return await call.in_thread(self._from_document, document)

    async def _ask_with_upload(self, call: _Call, request: Request) -> Response:
        async with read_upload(request, call.services.settings) as upload:
            answer = partial(call.in_thread, self._from_file, upload)
            if upload.path.stat().st_size < _LARGE_FILE_BYTES:
                return await answer()
            async with call.services.query_readers:
                return await answer()

    def _respond(self, call: _Call, document: Any) -> Response:
        return reply(call.answerer.answer(self._name, document), call.media_type, call.services.query_threads)

    def _of_usual_row(self, call: _Call, document: Any) -> Response | None:
        body = call.answerer.usual_row.answer(self._name, document) if call.media_type == media.JSON else None
        return Response(body, headers=VARY, media_type=media.JSON) if body else None

    def _from_document(self, call: _Call, document: Any) -> Response:
        return self._of_usual_row(call, document) or self._respond(call, document)

    def _from_json(self, call: _Call, body: bytes) -> Response:
        return self._respond(call, load_json(body or b"{}", call.services.settings))

    def _from_table(self, call: _Call, body: bytes) -> Response:
        with temporary_file() as file:
            file.write(body)
            file.flush()
            return self._from_file(call, Upload(Path(file.name)))

    def _from_file(self, call: _Call, upload: Upload) -> Response:
        limits = call.services.settings
        for name in ("impossible", "method", "not_applicable"):
            if upload.fields.get(name, b"").isalpha():  # a word needs no quotes
                upload.fields[name] = b'"%s"' % upload.fields[name]
        fields = upload.json_fields(self.beside, limits)
        with upload.path.open("rb") as file:
            is_request = not upload.is_form and not fields and _is_request(file.read(2**16), claims_json=False)
        if is_request:
            limits.check("max_json_bytes", upload.path.stat().st_size, "bytes in the request", error=TooLarge)
            return self._from_json(call, upload.path.read_bytes())
        return self._respond(call, with_file(fields, upload.path))


def _add_route(name: str, question: type[BaseModel]) -> None:
    answer, summary = _ANSWERS[name]
    route = _Route(name, question)
    beside = dict.fromkeys(sorted(route.beside), "JSON.")
    body = json_or_file_body(question, beside) if route.takes_file else json_body(question)
    router.post(
        f"/{name}",
        name=name,
        description=summary,
        response_model=answer,
        responses=table_answers() if name in BY_ROW else None,
        openapi_extra=body | path_parameter("model_id"),
    )(route.ask)


for _name, _question in q.QUERIES.items():
    _add_route(_name, _question)
