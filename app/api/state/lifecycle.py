"""Whether this process is starting, serving or draining."""

import logging

from app.client.progress import progress_lines
from app.core.errors import Unavailable
from app.library.tasks import run_tasks
from app.spn.warm_up import compiled_share, warm_up_queries

log = logging.getLogger(__name__)


class Lifecycle:
    def __init__(self) -> None:
        self.is_draining = False
        self._lack: str | None = "This process is still loading its kernels. A first start compiles them."

    def load_kernels(self) -> None:
        try:
            show = progress_lines(log.info)
            run_tasks([warm_up_queries], lambda: show("compiling", compiled_share(), None))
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
