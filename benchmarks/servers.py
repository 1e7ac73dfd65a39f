"""PostgreSQL and Redis servers of a run's own, which it may take away. They listen on loopback, and perhaps on the
host's end of a link to a namespace.
"""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
from redis import Redis, RedisError
from sqlalchemy import make_url

_START_SECONDS = 120


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def unprivileged_user() -> str | None:
    """For servers that refuse to run as root."""
    return "nobody" if os.geteuid() == 0 else None


@contextmanager
def new_database(url: str) -> Iterator[str]:
    name = f"spn_scratch_{os.urandom(6).hex()}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
    try:
        yield make_url(url).set(database=name).render_as_string(hide_password=False)
    finally:
        with psycopg.connect(url, autocommit=True) as admin:  # anew, since the server may have been restarted
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


class OwnServer:
    def __init__(self, url: str, command: list[str], ping: Callable[[], object], crash: signal.Signals) -> None:
        self.url, self._command, self._ping, self._crash = url, command, ping, crash

    def start(self) -> None:
        self._process = subprocess.Popen(
            self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, user=unprivileged_user(), cwd="/"
        )
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(psycopg.OperationalError, RedisError):
                self._ping()
                return
            time.sleep(0.1)
        raise RuntimeError(f"{' '.join(self._command)} did not start.")

    def crash(self) -> None:
        self._process.send_signal(self._crash)
        self._process.wait()

    @contextmanager
    def running(self) -> Iterator["OwnServer"]:
        try:
            self.start()
            yield self
        finally:
            self.crash()


def _program(name: str) -> str:
    folders = [os.environ["PATH"], *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))]
    if path := shutil.which(name, path=os.pathsep.join(folders)):
        return path
    raise SystemExit(f"{name} is not on PATH. Install it, or name a running server with --postgres or --redis.")


@contextmanager
def own_postgres(also_on: str | None = None) -> Iterator[OwnServer]:
    """Its crash is an immediate shutdown, so each start replays the write-ahead log."""
    with tempfile.TemporaryDirectory() as folder:
        if user := unprivileged_user():
            shutil.chown(folder, user)
        initdb = [_program("initdb"), "--auth=trust", "--username=spn", "--no-sync", "--no-locale", "-EUTF8", folder]
        subprocess.run(initdb, check=True, stdout=subprocess.DEVNULL, user=user, cwd="/")
        port = free_port()
        url = f"postgresql://spn@127.0.0.1:{port}/postgres"
        if also_on:
            with Path(folder, "pg_hba.conf").open("a") as rules:
                rules.write(f"host all all {also_on}/30 trust\n")
        command = [
            _program("postgres"),
            "-D",
            folder,
            "-h",
            f"127.0.0.1,{also_on}" if also_on else "127.0.0.1",
            "-p",
            str(port),
            "-k",
            "",
        ]
        with OwnServer(url, command, lambda: psycopg.connect(url).close(), signal.SIGQUIT).running() as server:
            yield server


@contextmanager
def own_redis(also_on: str | None = None) -> Iterator[OwnServer]:
    """It comes back empty from a crash."""
    port = free_port()
    url = f"redis://127.0.0.1:{port}"
    beside = [also_on, "--protected-mode", "no"] if also_on else []
    command = [_program("redis-server"), "--bind", "127.0.0.1", *beside, "--port", str(port), "--save", ""]
    with OwnServer(url, command, Redis.from_url(url).ping, signal.SIGKILL).running() as server:
        yield server
