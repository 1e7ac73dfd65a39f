"""Lets the pages of the origins in SPN_CORS_ORIGINS call the API."""

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp

from app.api.messages.problems import problem
from app.api.messages.warning_header import WARNING_HEADER
from app.api.middleware.model_names import MODEL_HEADER, STALE_HEADER

_EXPOSED = (
    *("Content-Disposition", "Location", "Retry-After", "WWW-Authenticate", "X-Request-ID"),
    *(MODEL_HEADER, STALE_HEADER, WARNING_HEADER),
)


class Cors(CORSMiddleware):
    """Cookies are not allowed, since a key goes in a header that the page sets itself."""

    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        super().__init__(app, origins, allow_methods=["*"], allow_headers=["*"], expose_headers=_EXPOSED)

    def preflight_response(self, request_headers: Headers) -> Response:
        if self.is_allowed_origin(origin := request_headers["origin"]):
            return super().preflight_response(request_headers)
        detail = f"Pages of {origin[:100]!r} may not call the API. List that origin in SPN_CORS_ORIGINS."
        return problem(403, "origin_not_allowed", detail)
