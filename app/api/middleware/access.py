"""Who may ask what. Decided from the request line and headers, before any of the body is read."""

import hashlib
import re

from starlette.datastructures import Headers

from app.core.errors import Forbidden, Unauthorized
from app.core.settings import Settings

_PROBES = re.compile(r"/health/(live|serving|ready)")
_PUBLIC = re.compile(rf"/|/docs|/openapi\.json|/favicon\.ico|{_PROBES.pattern}|/static/.*", re.DOTALL)
_FOR_QUERY_KEYS = re.compile(r"GET (/metrics|/v1/(models|aliases)(/[^/]+)?)|POST /v1/models/[^/]+/[^/]+")
_LOOPBACK_NAMES = re.compile(r"localhost|127(\.\d{1,3}){3}|\[::1\]")
_ADDRESSES = re.compile(r"\d{1,3}(\.\d{1,3}){3}|\[[0-9a-f:.]+\]")
_READS = ("GET", "HEAD", "OPTIONS")


def _digest(key: str) -> bytes:
    """Keys are looked up by digest, so the time a look-up takes says nothing about them."""
    return hashlib.sha256(key.encode()).digest()


def _is_monitoring(method: str, path: str, host_name: str) -> bool:
    """Probes and scrapers name an instance that nobody can list beforehand. DNS rebinding cannot name an address."""
    is_scrape = path == "/metrics" and _ADDRESSES.fullmatch(host_name)
    return method in _READS and bool(is_scrape or _PROBES.fullmatch(path))


class AccessPolicy:
    def __init__(self, settings: Settings, on_loopback: bool) -> None:
        self._roles = {_digest(key): role for key, role in settings.keys.items()}
        self._hosts = {host.strip().lower() for host in settings.allowed_hosts.split(",") if host.strip()}
        self._checks_host = bool(self._hosts) or (on_loopback and not self._roles)
        self._origins = set(settings.origins)

    def check(self, method: str, path: str, headers: Headers) -> bool:
        """Returns whether the caller may only query."""
        host = headers.get("host", "").lower()
        name = re.sub(r":\d*$", "", host)
        is_served = not self._checks_host or name in self._hosts or _LOOPBACK_NAMES.fullmatch(name)
        if not is_served and not _is_monitoring(method, path, name):
            raise Forbidden("host_not_allowed", f"The host {name[:100]!r} is not served. List it in SPN_ALLOWED_HOSTS.")
        if self._roles:
            return self._check_key(method, path, headers)
        if method not in _READS and headers.get("origin") not in self._origins:
            foreign = headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}")
            if foreign or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
                detail = "Without API keys, pages of other sites may not write here unless SPN_CORS_ORIGINS lists them."
                raise Forbidden("cross_site_request", detail)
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
