"""The proxy that the environment names for an address, and its refusals."""

import re
from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.parse import SplitResult
from urllib.request import getproxies, proxy_bypass

from spn_client.errors import ServiceError
from spn_client.urls import host_and_port, origin, split

_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")
_TUNNEL_FAILURE = re.compile(r"Tunnel connection failed: (\d{3})")


def proxy_for(address: SplitResult) -> SplitResult | None:
    host, port = host_and_port(address)
    if _LOOPBACK.fullmatch(host):  # a proxy cannot reach this machine's loopback
        return None
    proxies = getproxies()
    if not (url := proxies.get(address.scheme) or proxies.get("all")):
        return None
    if _is_in_a_range(host, proxies.get("no", "")) or proxy_bypass(f"{host}:{port}"):
        return None
    proxy = split(url if "://" in url else f"http://{url}")
    if proxy is None or proxy.scheme == address.scheme == "https":
        detail = f"The proxy's URL must look like http://HOST:PORT. To go without it, add {host} to NO_PROXY."
        raise ServiceError("invalid_url", detail)
    return proxy


def _is_in_a_range(host: str, no_proxy: str) -> bool:
    """A name is not looked up, since only the proxy may be able to."""
    for entry in re.split(r"[,\s]+", re.sub(r"[][]", "", no_proxy)):
        with suppress(ValueError):  # one of the two is a name
            if ip_address(host) in ip_network(entry, strict=False):
                return True
    return False


def tunnel_status(cause: Exception) -> int | None:
    """The proxy's answer to CONNECT, which http.client gives only in its message."""
    found = _TUNNEL_FAILURE.match(str(cause))
    return int(found[1]) if found else None


def proxy_refusal(proxy: SplitResult, address: SplitResult, status: int) -> ServiceError:
    if status != 407:
        what = f"refuses to connect to {origin(address)} ({status})."
    elif proxy.username or proxy.password:
        what = "does not accept the login in its URL (407)."
    else:
        what = "wants a login (407). Give its URL as http://USER:PASSWORD@HOST:PORT."
    detail = f"The proxy at {origin(proxy)} {what} To go without it, add {address.hostname} to NO_PROXY."
    return ServiceError("proxy_refused", detail, status)
