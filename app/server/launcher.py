"""`spn serve`: the API, with an embedded Valkey server and workers beside it."""

import ipaddress
import logging
import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack, suppress

from app.core.errors import Invalid, Unavailable
from app.core.processes import worker_command
from app.core.settings import Settings
from app.server.api_processes import run_api_processes
from app.server.children import Child
from app.server.http_server import run_api
from app.server.stopping import Stop
from app.server.valkey import embedded_valkey
from app.store.store import Store

log = logging.getLogger(__name__)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise Invalid(
            "address", f"Cannot listen on {host} port {port}: {error.strerror}. Try another --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _prepared_store(settings: Settings) -> Store:
    store = Store(settings)
    store.database.migrate()
    with suppress(Unavailable):  # it is logged now, and readiness goes on saying it
        store.ownership.check()
    with suppress(Unavailable):
        store.queue.check()
    return store


def _start_demo(url: str, settings: Settings) -> None:
    from app.server.demo import run_demo

    key = next((key for key, role in settings.keys.items() if role == "full"), None)
    threading.Thread(target=run_demo, args=(url, key), daemon=True).start()


def serve(settings: Settings, host: str, port: int, workers: int, demo: bool, api_processes: int = 1) -> None:
    """Ends in `SystemExit`, once a signal has come and everything has stopped."""
    on_loopback, stop = is_loopback(host), Stop(settings.drain_seconds)
    if not (settings.keys or settings.allow_anonymous or on_loopback):
        detail = f"Serving on {host} without keys would let anyone in. Set SPN_API_KEYS, or SPN_ALLOW_ANONYMOUS=true."
        raise Invalid("no_keys", detail)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # until there are requests to drain
        signal.signal(number, lambda *_: sys.exit(0))
    with ExitStack() as parts:
        listener = parts.enter_context(_listen(host, port))
        if not settings.redis_url:
            parts.enter_context(embedded_valkey(settings.data_dir))
        store = _prepared_store(settings)
        if workers:  # they write their checkpoints while the API drains, since SIGKILL may come before it has
            environment = {**os.environ, "SPN_DATA_DIR": str(settings.data_dir.resolve())}
            parts.enter_context(
                Child(worker_command(workers), environment, grace_seconds=8.5, is_unwanted=stop.is_requested)
            )
        shown = "127.0.0.1" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        url = f"http://{shown}:{listener.getsockname()[1]}"
        log.info("serving at %s", url, extra={"fields": {"url": url}})
        if demo:
            _start_demo(url, settings)
        logs_requests = not demo  # they would bury its answers
        if api_processes > 1:
            run_api_processes(settings, listener, on_loopback, stop, logs_requests, api_processes)
        else:
            run_api(store, listener, on_loopback, stop, logs_requests)
    sys.exit(0)
