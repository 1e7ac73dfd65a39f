"""Which redirects are followed. None leaves the origin, so neither the key nor a table goes to an unnamed server."""

from contextlib import suppress
from string import punctuation
from urllib.parse import SplitResult, quote, urljoin, urlsplit

from spn_client.errors import ServiceError
from spn_client.urls import host_and_port, origin, split

REDIRECTS = (301, 302, 303, 307, 308)
_KEEP_THE_METHOD = (307, 308)


def redirect_target(method: str, url: str, route: str, status: int, location: str | None) -> str:
    """The path and query to ask next, or an error that says why not. `route` is the request's path in the API."""
    source = urlsplit(url)
    if (target := _resolved(url, location)) is None:
        raise ServiceError("http_error", f"{origin(source)} answered {status}, with no valid Location.", status)
    if (target.scheme, host_and_port(target)) != (source.scheme, host_and_port(source)):
        reason = "it leads to another scheme, host or port"
    elif method != "GET" and status not in _KEEP_THE_METHOD:
        reason = f"a {method} follows only a 307 or 308"
    else:
        return (target.path or "/") + (f"?{target.query}" if target.query else "")
    shown = origin(target) + target.path  # a sign-in page's query may hold a token
    base = shown.removesuffix(route.partition("?")[0])
    advice = "Is a sign-in page in the way?" if base == shown else f"If you trust it, use {base} as the service's URL."
    detail = f"{origin(source)} redirects to {shown} ({status}). That was not followed, since {reason}. {advice}"
    raise ServiceError("http_error", detail, status)


def _resolved(url: str, location: str | None) -> SplitResult | None:
    if location:
        with suppress(ValueError):  # http.client has decoded the header's bytes as Latin-1
            return split(urljoin(url, quote(location, punctuation, "latin-1")))
    return None
