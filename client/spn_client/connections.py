"""Kept-alive HTTP connections to one address, through the environment's proxy if it names one."""

import base64
import os
import re
import selectors
import ssl
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from http.client import HTTPConnection, HTTPException, HTTPMessage, HTTPSConnection
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from spn_client.errors import ServiceError

_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")
_LONGEST_CONNECT_SECONDS = 10


class NeverSent(Exception):
    """There was no connection, so the service cannot have acted."""


class Response(NamedTuple):
    status: int
    reason: str
    headers: HTTPMessage
    content: bytes


def _split(url: str) -> SplitResult | None:
    with suppress(ValueError):  # a bad port, or a host that cannot be spelt
        address = urlsplit(url)
        host = (address.hostname or "").encode("idna")
        if address.scheme in ("http", "https") and re.fullmatch(rb"[!-~]+", host) and address.port != 0:
            return address
    return None


def _login(address: SplitResult, header: str) -> dict[str, str]:
    if not (address.username or address.password):
        return {}
    pair = unquote(f"{address.username or ''}:{address.password or ''}")
    return {header: f"Basic {base64.b64encode(pair.encode()).decode()}"}


def _place(address: SplitResult) -> tuple[str, int]:
    return address.hostname or "", address.port or (443 if address.scheme == "https" else 80)


def _proxy_for(address: SplitResult) -> SplitResult | None:
    host, port = _place(address)
    if _LOOPBACK.fullmatch(host):  # a proxy cannot reach this machine's loopback
        return None
    proxies = getproxies()
    if not (url := proxies.get(address.scheme) or proxies.get("all")) or proxy_bypass(f"{host}:{port}"):
        return None
    proxy = _split(url if "://" in url else f"http://{url}")
    if proxy is None or proxy.scheme == address.scheme == "https":
        detail = f"The proxy's URL must look like http://HOST:PORT. To go without it, add {host} to NO_PROXY."
        raise ServiceError("invalid_url", detail)
    return proxy


@cache
def _trust() -> ssl.SSLContext:
    """The system's authorities or those of SSL_CERT_FILE. Python on macOS may come with none, and rely on certifi."""
    context = ssl.create_default_context()
    if not os.environ.keys() & {"SSL_CERT_FILE", "SSL_CERT_DIR"}:
        with suppress(ImportError):
            import certifi

            context.load_verify_locations(certifi.where())
    return context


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
        if (address := _split(url)) is None:
            raise ServiceError("invalid_url", "The service's URL must look like http://HOST:PORT.")
        origin, path = f"{address.scheme}://{address.netloc.rpartition('@')[2]}", quote(address.path.rstrip("/"), "/%")
        self.url, self.host = origin + path, address.hostname
        self._address, self._proxy, self._timeout = address, _proxy_for(address), timeout
        self._prefix, self._logins = path, _login(address, "Authorization")
        if self._proxy and address.scheme == "http":
            self._prefix = self.url
            self._logins |= _login(self._proxy, "Proxy-Authorization")
        self._idle: list[tuple[int, HTTPConnection]] = []  # each with the process that opened it
        weakref.finalize(self, _close_all, self._idle)

    def close(self) -> None:
        _close_all(self._idle)

    def request(self, method: str, path: str, headers: Mapping[str, str], body: Iterable[bytes] | None) -> Response:
        connection, is_reusable = self._take_idle() or self._connect(), False
        try:
            try:
                connection.request(method, self._prefix + path, body, {**headers, **self._logins})
            except (ConnectionError, ssl.SSLEOFError):  # a refusal may come before the body is all sent
                return self._read(connection)
            response = self._read(connection)
            is_reusable = connection.sock is not None
            return response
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
            connection = HTTPSConnection(*_place(nearest), timeout=patience, context=_trust())
        else:
            connection = HTTPConnection(*_place(nearest), timeout=patience)
        if self._proxy and self._address.scheme == "https":
            connection.set_tunnel(*_place(self._address), headers=_login(self._proxy, "Proxy-Authorization"))
        try:
            connection.connect()
        except (OSError, HTTPException) as cause:
            connection.close()
            raise NeverSent(cause) from None
        connection.sock.settimeout(self._timeout)
        return connection
