"""Whether this process is starting, serving or draining."""

import logging

from app.core.errors import Unavailable
from app.spn.warm_up import warm_up_queries

log = logging.getLogger(__name__)


class Lifecycle:
    def __init__(self) -> None:
        self.is_draining = False
        self._lack: str | None = "This process is still loading its kernels. A first start compiles them."

    def load_kernels(self) -> None:
        try:
            warm_up_queries()
        except Exception:
            log.exception("the query kernels did not load")
            self._lack = "This process could not load its kernels. Its log has the cause."
        else:
            self._lack = None

    def check_serving(self) -> None:
        if self.is_draining:
            raise Unavailable("draining", "This process is finishing its requests, and will then stop.")
        if self._lack:
            raise Unavailable("starting", self._lack)
