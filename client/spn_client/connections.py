"""Kept-alive HTTP connections to one origin, through the environment's proxy if it names one."""

import os
import selectors
import socket
import ssl
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPMessage, HTTPSConnection
from typing import NamedTuple
from urllib.parse import quote

from spn_client.errors import ServiceError
from spn_client.proxies import proxy_for, proxy_refusal, tunnel_status
from spn_client.redirects import REDIRECTS, redirect_target
from spn_client.tls import tls_context, tls_failure
from spn_client.urls import host_and_port, login_header, origin, split

_LONGEST_CONNECT_SECONDS = 10
_MOST_REDIRECTS = 5


class NeverSent(Exception):
    """There was no connection, so the service cannot have acted. There may be one later."""


class Response(NamedTuple):
    status: int
    reason: str
    headers: HTTPMessage
    content: bytes


def _is_usable(connection: HTTPConnection) -> bool:
    """An idle connection has something to read only if the other side has closed it."""
    with selectors.DefaultSelector() as selector:
        selector.register(connection.sock, selectors.EVENT_READ)
        return not selector.select(0)


def _close_all(idle: list[tuple[int, HTTPConnection]]) -> None:
    with suppress(IndexError):
        while True:
            idle.pop()[1].close()


class Connections:
    """Threads may share it, and so may forked processes: each request has a connection to itself."""

    def __init__(self, url: str, timeout: float) -> None:
        if (address := split(url)) is None:
            raise ServiceError("invalid_url", "The service's URL must look like http://HOST:PORT.")
        self._origin, self._prefix = origin(address), quote(address.path.rstrip("/"), "/%")
        self.url, self.host = self._origin + self._prefix, address.hostname
        self._address, self._proxy, self._timeout = address, proxy_for(address), timeout
        self._logins = login_header(address, "Authorization")
        self.has_login = bool(self._logins)
        self._absolute = ""  # a proxy that does not tunnel needs the whole URL
        if self._proxy and address.scheme == "http":
            self._absolute = self._origin
            self._logins |= login_header(self._proxy, "Proxy-Authorization")
        self._tls_peer = origin(self._proxy if self._proxy and address.scheme == "http" else address)
        self._idle: list[tuple[int, HTTPConnection]] = []  # each with the process that opened it
        weakref.finalize(self, _close_all, self._idle)

    def close(self) -> None:
        _close_all(self._idle)

    def request(self, method: str, path: str, headers: Mapping[str, str], body: Iterable[bytes] | None) -> Response:
        """Follows redirects, for each of which `body` is iterated anew."""
        target = self._prefix + path
        for _ in range(1 + _MOST_REDIRECTS):
            response = self._exchange(method, target, headers, body)
            if response.status == 407 and self._proxy:
                raise proxy_refusal(self._proxy, self._address, response.status)
            if response.status not in REDIRECTS:
                return response
            target = redirect_target(method, self._origin + target, path, response.status, response.headers["Location"])
        raise ServiceError("http_error", f"{self.url} redirects too many times.", response.status)

    def _exchange(self, method: str, target: str, headers: Mapping[str, str], body: Iterable[bytes] | None) -> Response:
        connection, is_reusable = self._take_idle() or self._connect(), False
        try:
            try:
                connection.request(method, self._absolute + target, body, {**headers, **self._logins})
            except (ConnectionError, ssl.SSLEOFError):  # a refusal may come before the body is all sent
                return self._read(connection)
            response = self._read(connection)
            is_reusable = connection.sock is not None
            return response
        except ssl.SSLError as cause:  # TLS 1.3 reports a server's refusal only after the handshake
            raise tls_failure(cause, self._tls_peer) or cause from None
        finally:
            if is_reusable:
                self._idle.append((os.getpid(), connection))
            else:
                connection.close()

    @staticmethod
    def _read(connection: HTTPConnection) -> Response:
        with connection.getresponse() as answer:
            return Response(answer.status, answer.reason, answer.headers, answer.read())

    def _take_idle(self) -> HTTPConnection | None:
        with suppress(IndexError):
            while True:
                owner, connection = self._idle.pop()
                if owner == os.getpid() and _is_usable(connection):
                    return connection
                connection.close()
        return None

    def _connect(self) -> HTTPConnection:
        nearest, patience = self._proxy or self._address, min(self._timeout, _LONGEST_CONNECT_SECONDS)
        connection: HTTPConnection
        if "https" in (self._address.scheme, nearest.scheme):
            connection = HTTPSConnection(*host_and_port(nearest), timeout=patience, context=tls_context())
        else:
            connection = HTTPConnection(*host_and_port(nearest), timeout=patience)
        if self._proxy and self._address.scheme == "https":
            login = login_header(self._proxy, "Proxy-Authorization")
            connection.set_tunnel(*host_and_port(self._address), headers=login)
        try:
            connection.connect()
        except (OSError, HTTPException) as cause:
            connection.close()
            raise tls_failure(cause, self._tls_peer) or self._not_connected(cause) from None
        connection.sock.settimeout(self._timeout)
        return connection

    def _not_connected(self, cause: Exception) -> ServiceError | NeverSent:
        start = f"Cannot reach the service at {self.url}"
        if self._proxy is None:
            is_unknown = isinstance(cause, socket.gaierror)
            advice = "Is the host's name right?" if is_unknown else "Is `spn serve` running there?"
            return NeverSent(f"{start}: {cause}. {advice}")
        if (status := tunnel_status(cause)) and status < 500 and status not in (408, 429):
            return proxy_refusal(self._proxy, self._address, status)
        advice = f"To go without the proxy, add {self.host} to NO_PROXY."
        return NeverSent(f"{start} through the proxy at {origin(self._proxy)}: {cause}. {advice}")
