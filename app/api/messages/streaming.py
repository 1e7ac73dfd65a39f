"""A response that is sent while it is made, and stops being made when nobody waits for it."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import NamedTuple

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.api.messages.disconnection import ClientWatch

log = logging.getLogger(__name__)

_STALLED_SECONDS = 600  # a client that reads nothing for so long loses its answer, and frees the rows' memory


class Body(NamedTuple):
    """`abandon` gives the bytes that mark it as broken, should the `rest` fail."""

    first: bytes
    rest: Iterator[bytes]
    abandon: Callable[[], bytes]


class Streamed(Response):
    """Each piece is made in one of the `threads` once the last was taken, and none after the client has left."""

    def __init__(self, body: Body, headers: dict[str, str], media_type: str, threads: Executor) -> None:
        self._pieces, self._threads = body, threads
        self.status_code, self.media_type, self.background = 200, media_type, None
        self.init_headers(headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_piece(piece: bytes, is_last: bool = False) -> None:
            async with asyncio.timeout(_STALLED_SECONDS):
                await send({"type": "http.response.body", "body": piece, "more_body": not is_last})

        piece: bytes | None = self._pieces.first
        try:
            with ClientWatch(receive, self._threads) as client:
                await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
                while piece is not None:
                    await send_piece(piece)
                    piece = await client.run(lambda: next(self._pieces.rest, None))
            await send_piece(b"", is_last=True)
        except ClientDisconnect:
            log.info("the client left before its answer was complete")
        except TimeoutError:
            log.warning("the client stopped reading its answer")
        except (Exception, asyncio.CancelledError):
            # The status is sent already. Without the body's last chunk, the client knows that it is cut short.
            await send_piece(self._pieces.abandon())
            raise
