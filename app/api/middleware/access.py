"""Who may ask what. Decided from the request line and headers, before any of the body is read."""

import hashlib
import re

from starlette.datastructures import Headers

from app.core.errors import Forbidden, Unauthorized
from app.core.settings import Settings

_PUBLIC = re.compile(r"/|/docs|/openapi\.json|/favicon\.ico|/health/(live|ready)|/static/.*", re.DOTALL)
_FOR_QUERY_KEYS = re.compile(r"GET (/metrics|/v1/(models|aliases)(/[^/]+)?)|POST /v1/models/[^/]+/[^/]+")
_LOOPBACK_NAMES = re.compile(r"localhost|127(\.\d{1,3}){3}|\[::1\]")
_READS = ("GET", "HEAD", "OPTIONS")


def _digest(key: str) -> bytes:
    """Keys are looked up by digest, so the time a look-up takes says nothing about them."""
    return hashlib.sha256(key.encode()).digest()


class AccessPolicy:
    def __init__(self, settings: Settings, on_loopback: bool) -> None:
        self._roles = {_digest(key): role for key, role in settings.keys.items()}
        self._hosts = {host.strip().lower() for host in settings.allowed_hosts.split(",") if host.strip()}
        self._checks_host = bool(self._hosts) or (on_loopback and not self._roles)

    def check(self, method: str, path: str, headers: Headers) -> bool:
        """Returns whether the caller may only query."""
        host = headers.get("host", "").lower()
        name = re.sub(r":\d*$", "", host)
        if self._checks_host and name not in self._hosts and not _LOOPBACK_NAMES.fullmatch(name):
            raise Forbidden("host_not_allowed", f"The host {name[:100]!r} is not served. List it in SPN_ALLOWED_HOSTS.")
        if self._roles:
            return self._check_key(method, path, headers)
        if method not in _READS:
            foreign = headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}")
            if foreign or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
                raise Forbidden("cross_site_request", "Without API keys, pages of other sites may not write here.")
        return False

    def _check_key(self, method: str, path: str, headers: Headers) -> bool:
        if method in _READS and _PUBLIC.fullmatch(path):
            return False
        scheme, _, key = headers.get("authorization", "").partition(" ")
        role = self._roles.get(_digest(key.strip())) if scheme.lower() == "bearer" else None
        if role is None:
            raise Unauthorized("unauthorized", "Send a valid API key in the header `Authorization: Bearer KEY`.")
        if role == "query" and not _FOR_QUERY_KEYS.fullmatch(f"{method} {path}"):
            detail = "This key is query-only: it may list, read and query models, read aliases, and no more."
            raise Forbidden("forbidden", detail)
        return role == "query"
