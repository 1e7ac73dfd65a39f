"""The parts of an HTTP URL."""

import base64
import re
from contextlib import suppress
from urllib.parse import SplitResult, unquote, urlsplit


def split(url: str) -> SplitResult | None:
    """None unless it is an HTTP or HTTPS URL that can be connected to."""
    with suppress(ValueError):  # a bad port, or a host that cannot be spelt
        address = urlsplit(url)
        host = (address.hostname or "").encode("idna")
        if address.scheme in ("http", "https") and re.fullmatch(rb"[!-~]+", host) and address.port != 0:
            return address
    return None


def origin(address: SplitResult) -> str:
    """The scheme, host and port. It has no login, so a message may show it."""
    return f"{address.scheme}://{address.netloc.rpartition('@')[2]}"


def host_and_port(address: SplitResult) -> tuple[str, int]:
    return address.hostname or "", address.port or (443 if address.scheme == "https" else 80)


def login_header(address: SplitResult, name: str) -> dict[str, str]:
    if not (address.username or address.password):
        return {}
    pair = unquote(f"{address.username or ''}:{address.password or ''}")
    return {name: f"Basic {base64.b64encode(pair.encode()).decode()}"}
