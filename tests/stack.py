"""PostgreSQL, Redis and an S3 server for one test, each behind a switch that can cut it off."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import httpx
from sqlalchemy import make_url

from benchmarks.servers import free_port, new_database
from tests.harness import skip_outside_ci, until


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Switch:
    """A TCP relay. It can drop every connection, stall one whose client sends `stall_on`, or alter the answers."""

    def __init__(self, host, port):
        self._target, self._open, self.connected = (host, port), set(), True
        self.stall_on, self.stalled = None, threading.Event()
        self.alter, self.bytes_per_second = lambda answer: answer, None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                if not self.connected:
                    client.close()
                    continue
                server = socket.create_connection(self._target)
                for source, sink in ((client, server), (server, client)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._open.add(source)
                    threading.Thread(target=self._relay, args=(source, sink, source is server), daemon=True).start()

    def _relay(self, source, sink, answers):
        with suppress(OSError):
            while data := source.recv(2**16):
                if self.stall_on and self.stall_on in data:
                    self.stall_on = None
                    self.stalled.set()
                    while source.recv(2**16):
                        pass
                    break
                sink.sendall(self.alter(data) if answers else data)
                if answers and self.bytes_per_second:
                    time.sleep(len(data) / self.bytes_per_second)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        self._open.discard(source)
        source.close()

    @contextmanager
    def cut(self):
        self.connected = False
        for connection in list(self._open):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        yield
        self.connected = True

    def close(self):
        self._listener.close()


class Server:
    def __init__(self, command, port, **options):
        self._command, self.port, self._options = [str(part) for part in command], port, options

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._popen = subprocess.Popen(self._command, **quiet, **self._options)
        until(lambda: _listens(self.port), what=self._command[0])
        return self

    def stop(self):
        self._popen.kill()
        self._popen.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


def redis_server(*options):
    path = os.environ.get("SPN_TEST_REDIS_SERVER") or skip_outside_ci("set SPN_TEST_REDIS_SERVER to redis-server")
    port = free_port()
    return Server([path, "--bind", "127.0.0.1", "--save", "", "--port", port, *options], port)


@contextmanager
def scratch_database():
    """The URL of a new database. SPN_TEST_POSTGRES_URL names a server on which the tests may create some, and roles."""
    url = os.environ.get("SPN_TEST_POSTGRES_URL") or skip_outside_ci("set SPN_TEST_POSTGRES_URL")
    with new_database(url) as created:
        yield make_url(created)


@contextmanager
def s3_server():
    """With an empty bucket named `bucket`."""
    port = free_port()
    with Server([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], port) as server:
        httpx.put(f"http://127.0.0.1:{port}/bucket", trust_env=False, timeout=60).raise_for_status()
        yield server


class Stack(ExitStack):
    def __enter__(self):
        self.redis = redis_server()
        address = self.enter_context(scratch_database())
        self.enter_context(self.redis)
        s3 = self.enter_context(s3_server())
        self.postgres, self.s3 = Switch(address.host, address.port or 5432), Switch("127.0.0.1", s3.port)
        self.callback(self.postgres.close)
        self.callback(self.s3.close)
        self.password = address.password or "a-database-password"
        through = address.set(host="127.0.0.1", port=self.postgres.port, password=self.password)
        self.settings = {
            "database_url": through.render_as_string(hide_password=False),
            "redis_url": f"redis://127.0.0.1:{self.redis.port}/0",
            "blob_url": "s3://bucket/spn",
            "environment": {
                "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.s3.port}",
                "AWS_ACCESS_KEY_ID": "testing",
                "AWS_SECRET_ACCESS_KEY": "an-s3-secret",
                "AWS_REGION": "us-east-1",
            },
        }
        return self
