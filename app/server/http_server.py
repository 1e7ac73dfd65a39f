"""The HTTP server of one API process, which drains its requests before it stops."""

import asyncio
import logging
import signal
import socket
import sys
import time
from types import FrameType

import uvicorn
from fastapi import FastAPI

from app.api.application import create_app
from app.api.state.lifecycle import Lifecycle
from app.server.stopping import Stop
from app.store.store import Store

log = logging.getLogger(__name__)


class _DrainingServer(uvicorn.Server):
    """Listens until the requests under way have ended, so that a balancer can learn of the stop from a probe."""

    def __init__(self, application: FastAPI, stop: Stop) -> None:
        super().__init__(
            uvicorn.Config(application, log_config=None, access_log=False, timeout_keep_alive=75, ws="none")
        )
        self._stop = stop
        self._lifecycle: Lifecycle = application.state.services.lifecycle

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._lifecycle.is_draining = self.should_exit = True
        self._stop.request(sig)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if under_way := set(self.server_state.tasks):
            log.info("draining", extra={"fields": {"requests": len(under_way)}})
        while under_way and time.monotonic() < self._stop.deadline:
            _, under_way = await asyncio.wait(under_way, timeout=0.1)
        # The deadline is watched here, not by uvicorn, because a second signal may bring it forward.
        closing = asyncio.create_task(super().shutdown(sockets))
        while not closing.done() and time.monotonic() < self._stop.deadline:
            await asyncio.wait([closing], timeout=0.1)
        if late := set(self.server_state.tasks):
            log.warning("cutting off the requests that did not end in time", extra={"fields": {"requests": len(late)}})
            for request in late:
                request.cancel()
            await asyncio.wait(late, timeout=0.5)  # for each to tell its client
        for connection in list(self.server_state.connections):
            connection.transport.abort()  # a client that reads nothing would hold it open
        await asyncio.wait([closing], timeout=1)


def run_api(store: Store, listener: socket.socket, on_loopback: bool, stop: Stop, logs_requests: bool) -> None:
    """Answers on the listener until a signal comes, and then drains."""
    if not logs_requests:
        logging.getLogger("app.api.middleware.gateway").setLevel(logging.WARNING)
    server = _DrainingServer(create_app(store, on_loopback), stop)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # uvicorn takes only the first two, and only later
        signal.signal(number, server.handle_exit)
    sys.setswitchinterval(0.001)  # so long may a small query wait for the interpreter, each time that it needs it
    server.run([listener])
