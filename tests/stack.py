"""PostgreSQL, Redis and an S3 server for one test, each behind a switch that can cut it off."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress

import httpx
import psycopg
from sqlalchemy import make_url

from tests.harness import skip_outside_ci, until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Switch:
    """A TCP relay. It can drop every connection, or stall one whose client sends `stall_on`."""

    def __init__(self, host, port):
        self._target, self._open, self.connected = (host, port), set(), True
        self.stall_on, self.stalled = None, threading.Event()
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
                    threading.Thread(target=self._relay, args=(source, sink), daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if self.stall_on and self.stall_on in data:
                    self.stall_on = None
                    self.stalled.set()
                    while source.recv(2**16):
                        pass
                    break
                sink.sendall(data)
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
    def __init__(self, command, port):
        self._command, self.port = [*command, str(port)], port

    def start(self):
        self._popen = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(lambda: _listens(self.port), what=self._command[0])
        return self

    def stop(self):
        self._popen.kill()
        self._popen.wait()


class Stack(ExitStack):
    """SPN_TEST_POSTGRES_URL names a server on which the tests may create databases."""

    def __enter__(self):
        url, redis = os.environ.get("SPN_TEST_POSTGRES_URL"), os.environ.get("SPN_TEST_REDIS_SERVER")
        if not url or not redis:
            skip_outside_ci("set SPN_TEST_POSTGRES_URL, and SPN_TEST_REDIS_SERVER to the redis-server program")
        name, address = f"spn_test_{os.urandom(6).hex()}", make_url(url)
        self._admin = self.enter_context(psycopg.connect(url, autocommit=True))
        self._admin.execute(f"CREATE DATABASE {name}")
        self.callback(self._admin.execute, f"DROP DATABASE {name} WITH (FORCE)")
        self.redis = Server([redis, "--bind", "127.0.0.1", "--save", "", "--port"], free_port()).start()
        self.callback(self.redis.stop)
        s3 = Server([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p"], free_port()).start()
        self.callback(s3.stop)
        httpx.put(f"http://127.0.0.1:{s3.port}/bucket", trust_env=False, timeout=60).raise_for_status()
        self.postgres, self.s3 = Switch(address.host, address.port or 5432), Switch("127.0.0.1", s3.port)
        self.callback(self.postgres.close)
        self.callback(self.s3.close)
        self.password = address.password or "a-database-password"
        through = address.set(host="127.0.0.1", port=self.postgres.port, database=name, password=self.password)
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
