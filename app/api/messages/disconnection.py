"""Work that is done in a thread for a client, and given up when that client leaves."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Self, TypeVar

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from app.core.cancellation import Cancelled, cancel_when, check_cancelled

Result = TypeVar("Result")

_UNWATCHED_SECONDS = 0.05  # most queries end sooner, and are spared the cost of a second task


class ClientWatch:
    """Listens for the client's leaving while its block lasts. The request's body must have been read."""

    def __init__(self, receive: Receive, threads: Executor) -> None:
        self._receive, self._threads, self._is_abandoned = receive, threads, False
        self._loop = asyncio.get_running_loop()
        self._listener: asyncio.TimerHandle | asyncio.Task[None]

    def __enter__(self) -> Self:
        self._listener = self._loop.call_later(_UNWATCHED_SECONDS, self._start_listening)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_abandoned = True  # work that still runs has lost its caller, as when the server shuts down
        self._listener.cancel()

    async def run(self, work: Callable[[], Result]) -> Result:
        """The work's result, or `ClientDisconnect` once it has stopped because the client left."""

        def cancellably() -> Result:
            with cancel_when(lambda: self._is_abandoned):
                check_cancelled()
                return work()

        try:
            return await self._loop.run_in_executor(self._threads, cancellably)
        except Cancelled:
            raise ClientDisconnect from None

    def _start_listening(self) -> None:
        self._listener = self._loop.create_task(self._listen())

    async def _listen(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._is_abandoned = True
