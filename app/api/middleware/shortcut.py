"""Queries go straight to their routes. The framework's routing and dependencies would cost as much as one row does."""

from fastapi import APIRouter, Request
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.messages.problems import problem_of
from app.core.errors import SpnError


class Shortcut:
    """For POST routes that end in distinct names, take only the request, and return a response."""

    def __init__(self, app: ASGIApp, router: APIRouter) -> None:
        self._app = app
        self._routes = {route.path.rpartition("/")[2]: route for route in router.routes if isinstance(route, APIRoute)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = self._routes.get(scope["path"].rpartition("/")[2]) if scope.get("method") == "POST" else None
        if route is None or not (match := route.path_regex.match(scope["path"])):
            await self._app(scope, receive, send)
            return
        scope["route"], scope["path_params"] = route, match.groupdict()
        try:
            response = await route.endpoint(Request(scope, receive))
        except (SpnError, ClientDisconnect) as error:
            response = problem_of(error)
        await response(scope, receive, send)
