"""What every request passes through: an id, the access policy, a log line, metrics and a last resort for errors."""

import asyncio
import logging
import os
import re
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.messages.problems import problem
from app.api.middleware.access import AccessPolicy
from app.api.state.metrics import Metrics
from app.core.errors import SpnError
from app.core.logs import log_context

log = logging.getLogger(__name__)

_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")


class Gateway:
    def __init__(self, app: ASGIApp, policy: AccessPolicy, metrics: Metrics) -> None:
        self._app, self._policy, self._metrics = app, policy, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers, began, status = Headers(scope=scope), time.perf_counter(), 0
        offered = headers.get("x-request-id", "")
        request_id = offered if _REQUEST_ID.fullmatch(offered) else os.urandom(8).hex()

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        # HEAD is GET without the body, which the server leaves out because its own scope still says HEAD.
        method, scope = scope["method"], {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope
        with log_context(request_id=request_id):
            try:
                scope["only_queries"] = self._policy.check(scope["method"], scope["path"], headers)
                await self._app(scope, receive, send_marked)
            except SpnError as error:
                await problem(error.status, error.code, error.detail)(scope, receive, send_marked)
            except asyncio.CancelledError:  # by the server, as it stops; to pass it on would only log a traceback
                if not status:
                    detail = "The service stopped before it could answer. SPN_DRAIN_SECONDS sets how long it waits."
                    await problem(503, "draining", detail)(scope, receive, send_marked)
            except Exception:
                log.exception("unexpected error")
                if not status:
                    detail = f"The service failed. Its log has the cause under the request id {request_id}."
                    await problem(500, "internal_error", detail)(scope, receive, send_marked)
            seconds, method = time.perf_counter() - began, method if method in _METHODS else "other"
            self._metrics.latency.labels(method, getattr(scope.get("route"), "path", "other"), status).observe(seconds)
            fields = {"method": method, "path": scope["path"][:200], "status": status, "seconds": round(seconds, 6)}
            if "model_id" in scope:  # which the path does not tell, if it has an alias
                fields["model_id"] = scope["model_id"]
            log.info("request", extra={"fields": fields})
