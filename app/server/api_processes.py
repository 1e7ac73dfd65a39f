"""Several API processes that take their connections from one listening socket."""

import os
import signal
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial

from prometheus_client.multiprocess import mark_process_dead

from app.core.settings import Settings
from app.server.children import Child
from app.server.stopping import Stop

_EXIT_SECONDS = 3  # beyond its drain, before a process is killed


def run_api_processes(
    settings: Settings, listener: socket.socket, on_loopback: bool, stop: Stop, logs_requests: bool, count: int
) -> None:
    """Keeps them running until a signal comes, and then waits for them to drain."""
    arguments = (listener.fileno(), int(on_loopback), int(logs_requests))
    command = [sys.executable, "-P", "-m", "app.server.api_process", *map(str, arguments)]
    with ExitStack() as parts:
        metrics = parts.enter_context(tempfile.TemporaryDirectory(prefix="spn-metrics-"))
        child = partial(
            Child,
            command,
            {**os.environ, "SPN_DATA_DIR": str(settings.data_dir.resolve()), "PROMETHEUS_MULTIPROC_DIR": metrics},
            settings.drain_seconds + _EXIT_SECONDS,
            is_unwanted=stop.is_requested,
            on_death=partial(mark_process_dead, path=metrics),
            descriptors=[listener.fileno()],
        )
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda own, _: stop.request(own))
        children = [parts.enter_context(child()) for _ in range(count)]
        while not stop.is_requested():
            time.sleep(0.1)
        listener.close()  # or connections would wait on it after the last process has stopped taking them
        while not all(own.has_ended for own in children):
            for own in children if stop.is_interrupt else ():
                own.send_signal(signal.SIGINT)
            time.sleep(0.1)
