"""Every error becomes an RFC 9457 problem document here."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from app.core.errors import SpnError
from app.library.validation import invalid_fields

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "10"}, 503: {"Retry-After": "2"}}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    code: str
    detail: str


def problem(status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    text = detail[:4000].encode(errors="replace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, code=code, detail=text).model_dump_json()
    return Response(body, status, headers or _HEADERS.get(status), MEDIA_TYPE)


def problem_of(error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = invalid_fields(error.errors())
    if isinstance(error, SpnError):
        return problem(error.status, error.code, error.detail)
    if isinstance(error, HTTPException):
        return problem(error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail, error.headers)
    return problem(400, "disconnected", "The connection closed before the request could be answered.")


async def _handle(_: Request, error: Exception) -> Response:
    return problem_of(error)


def handle_errors(app: FastAPI) -> None:
    for kind in (SpnError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _handle)
