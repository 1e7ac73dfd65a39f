"""In front of the routes: puts a model's id in place of `@name`, and names the model in every answer about it."""

import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.state.alias_targets import AliasTargets, Target
from app.store.aliases import model_in_use

MODEL_HEADER, STALE_HEADER = "X-Model-Id", "X-Alias-Stale"
_ABOUT_MODEL = re.compile(r"/v1/models/(?:(?P<id>[0-9a-f]{24})|@(?P<alias>[^/]*))(?P<rest>/.*)?", re.DOTALL)
_GONE = (404, 410)  # its row, or its blob


def _naming(send: Send, target: Target) -> Send:
    marks = [(MODEL_HEADER.lower().encode(), target.model_id.encode())]
    if target.stale_seconds is not None:
        marks.append((STALE_HEADER.lower().encode(), b"%.1f" % target.stale_seconds))

    async def send_named(message: Message) -> None:
        if message["type"] == "http.response.start" and message["status"] != 404:
            message["headers"] = [*message["headers"], *marks]
        await send(message)

    return send_named


class ModelNames:
    def __init__(self, app: ASGIApp, aliases: AliasTargets) -> None:
        self._app, self._aliases = app, aliases

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        about = _ABOUT_MODEL.fullmatch(scope["path"]) if scope["type"] == "http" else None
        if about is None:
            await self._app(scope, receive, send)
        elif about["id"]:
            await self._app(scope, receive, _naming(send, Target(about["id"])))
        else:
            name, rest = about["alias"], about["rest"] or ""
            target: Target | None = await self._aliases.target(name, may_be_stale=scope["method"] == "POST")
            if scope["method"] == "DELETE" and not rest.strip("/"):  # passed on, it could hit a model just replaced
                raise model_in_use([name])
            while target:
                target = await self._ask(name, target, rest, scope, receive, send)

    async def _ask(
        self, name: str, target: Target, rest: str, scope: Scope, receive: Receive, send: Send
    ) -> Target | None:
        """Answers, unless the model was replaced and deleted under the request: then returns the one to ask instead.

        Only a request whose body is unread can be asked again, so a route must find its model before it reads.
        """
        successor: Target | None = None
        is_unread, send_named = True, _naming(send, target)

        async def receive_noted() -> Message:
            nonlocal is_unread
            is_unread = False
            return await receive()

        async def send_unless_replaced(message: Message) -> None:
            nonlocal successor
            if is_unread and message.get("status") in _GONE:
                present = await self._aliases.target(name, may_be_stale=True)
                successor = present if present.model_id != target.model_id else None
            if successor is None:
                await send_named(message)

        inner = {**scope, "path": f"/v1/models/{target.model_id}{rest}"}
        try:
            await self._app(inner, receive_noted, send_unless_replaced)
        finally:
            scope["route"], scope["model_id"] = inner.get("route"), target.model_id  # for the metrics and the log
        return successor
