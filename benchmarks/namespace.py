"""A network namespace of a run's own, joined to the host by a link that can be cut. It takes root and iproute2."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager


def _ip(*arguments: str) -> None:
    subprocess.run(["ip", *arguments], check=True)


class Namespace:
    def __init__(self) -> None:
        self.name, subnet = f"spn{os.getpid()}", f"198.18.{os.getpid() % 256}"  # reserved for benchmarks
        self.host, self.own = f"{subnet}.1", f"{subnet}.2"  # the addresses at the link's two ends
        self.prefix = ["ip", "netns", "exec", self.name]  # of a command that is to run in it

    def set_link(self, is_up: bool) -> None:
        """While it is down, packets vanish, and no connection is told."""
        _ip("link", "set", self.name, "up" if is_up else "down")


@contextmanager
def own_namespace() -> Iterator[Namespace]:
    namespace = Namespace()
    name = namespace.name
    _ip("netns", "add", name)
    try:
        _ip("link", "add", name, "type", "veth", "peer", "name", "inner", "netns", name)
        _ip("address", "add", f"{namespace.host}/30", "dev", name)
        _ip("-n", name, "address", "add", f"{namespace.own}/30", "dev", "inner")
        for link in ("inner", "lo"):
            _ip("-n", name, "link", "set", link, "up")
        namespace.set_link(is_up=True)
        yield namespace
    finally:
        _ip("netns", "delete", name)  # and with it the link
