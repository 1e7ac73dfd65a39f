"""Queries: one route for each question, all alike. Everything but receiving the body happens off the event loop."""

import asyncio
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, TypeAdapter
from starlette.concurrency import run_in_threadpool

from app.api import questions as q
from app.api.answers import Answerer
from app.api.bodies import Upload, load_json, read_body, read_upload, temporary_file, validated
from app.api.openapi import json_body, json_or_file_body
from app.api.rows import RowsFile
from app.api.services import services_of
from app.errors import TooLarge
from app.limits import Limits
from app.tables.options import ReadOptions

router = APIRouter(prefix="/v1/models/{model_id}", tags=["queries"])

_QUESTIONS: dict[str, tuple[type[BaseModel], type[BaseModel], str]] = {
    "density": (q.DensityQuery, q.Densities, "The log density of complete rows."),
    "marginal": (q.DensityQuery, q.Densities, "The log density of rows, with absent or null columns integrated out."),
    "conditional": (q.ConditionalQuery, q.Densities, "The log density of rows, given other columns."),
    "sample": (q.SampleQuery, q.Samples, "Rows drawn from the model, exactly, under any evidence."),
    "moments": (q.MomentsQuery, q.MomentsAnswer, "Means, variances, covariances and category probabilities."),
    "predict": (q.PredictQuery, q.Predictions, "The value of a cell, given the rest of its row."),
    "anomalies": (q.RowsQuery, q.AnomaliesAnswer, "How unusual each row is, and which cells make it so."),
    "dependence": (q.DependenceQuery, q.Dependence, "The mutual information of each pair of columns."),
}
_OPTIONS = TypeAdapter(ReadOptions)
_REQUEST = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*("(rows|data|columns|given|uncertainty|impossible)"|\})')
_ANOTHER_OBJECT = re.compile(rb"\}\s*\n\s*\{")


def _is_request(start: bytes, claims_json: bool) -> bool:
    """Rather than a table. JSON Lines also start with an object, but then another follows."""
    if not start or _REQUEST.match(start):
        return not _ANOTHER_OBJECT.search(start)
    return claims_json and not _ANOTHER_OBJECT.search(start) and not start.lstrip().startswith(b"[")


def _add_route(name: str, question: type[BaseModel], answer: type[BaseModel], summary: str) -> None:
    schema, takes_file = TypeAdapter(question), issubclass(question, q.RowsQuery)
    beside = {"options", *question.model_fields} - {"rows", "data"} - (set() if name == "predict" else {"columns"})

    def respond(answerer: Answerer, document: Any) -> bytes:
        return orjson.dumps(getattr(answerer, name)(validated(schema, document)), option=orjson.OPT_SERIALIZE_NUMPY)

    def from_file(answerer: Answerer, upload: Upload, limits: Limits) -> bytes:
        if upload.fields.get("impossible", b"").isalpha():  # a word needs no quotes
            upload.fields["impossible"] = b'"%s"' % upload.fields["impossible"]
        fields = upload.json_fields(beside, limits)
        with upload.path.open("rb") as file:
            is_request = not upload.is_form and not fields and _is_request(file.read(2**16), claims_json=False)
        if is_request:
            limits.check("max_json_bytes", upload.path.stat().st_size, "bytes in the request", error=TooLarge)
            return respond(answerer, load_json(upload.path.read_bytes() or b"{}", limits))
        options = validated(_OPTIONS, fields.pop("options", {}), "options")
        return respond(answerer, {**fields, "rows": RowsFile(upload.path, options)})

    def from_body(answerer: Answerer, body: bytes, limits: Limits) -> bytes:
        if not takes_file or _is_request(body[: 2**16], claims_json=True):
            return respond(answerer, load_json(body or b"{}", limits))
        with temporary_file() as file:
            file.write(body)
            file.flush()
            return from_file(answerer, Upload(Path(file.name)), limits)

    async def ask(model_id: str, request: Request) -> Response:
        services = await services_of(request)
        limits, loop = services.settings, asyncio.get_running_loop()
        answerer = services.models.peek(model_id) or await run_in_threadpool(services.models.load, model_id)

        async def answered(handle: Callable[[Answerer, Any, Limits], bytes], source: object) -> Response:
            body = await loop.run_in_executor(services.query_threads, handle, answerer, source, limits)
            return Response(body, media_type="application/json")

        claims_json = request.headers.get("content-type", "").startswith("application/json")
        if not takes_file or (claims_json and not request.scope["query_string"]):
            return await answered(from_body, await read_body(request, limits))
        async with read_upload(request, limits) as upload:
            return await answered(from_file, upload)

    extra = json_or_file_body(question, dict.fromkeys(sorted(beside), "JSON.")) if takes_file else json_body(question)
    router.post(f"/{name}", name=name, description=summary, response_model=answer, openapi_extra=extra)(ask)


for _name, _parts in _QUESTIONS.items():
    _add_route(_name, *_parts)
