"""Every error becomes an RFC 9457 problem document here."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from app.core.errors import Invalid, SpnError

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


def invalid_fields(errors: Sequence[Mapping[str, Any]], within: str = "") -> Invalid:
    """Names the fields and never echoes their values, which may be huge or not even JSON."""
    causes = []
    for error in errors[:5]:
        place = ".".join(str(part)[:100] for part in (within, *error["loc"]) if part != "") or "the body"
        causes.append(f"{place}: {'unknown field' if error['type'] == 'extra_forbidden' else error['msg'][:300]}")
    return Invalid("invalid_request", "; ".join(causes) + ".")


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
