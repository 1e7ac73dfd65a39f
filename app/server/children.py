"""Child processes that are started again whenever they die."""

import logging
import os
import subprocess
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from app.core.processes import end_with_parent, stop_all

log = logging.getLogger(__name__)


class Child:
    """Kept running while its block lasts, or until `is_unwanted`. Then it gets SIGTERM, and SIGKILL after the grace."""

    def __init__(
        self,
        command: list[str],
        environment: dict[str, str],
        grace_seconds: float,
        *,
        is_unwanted: Callable[[], bool] = lambda: False,
        on_death: Callable[[int], None] = lambda _: None,
        descriptors: Sequence[int] = (),
    ) -> None:
        self._command, self._environment, self._descriptors = command, environment, descriptors
        self._grace_seconds, self._is_unwanted, self._on_death = grace_seconds, is_unwanted, on_death
        self._process: subprocess.Popen[bytes] | None = None
        self._left = threading.Event()
        self._watcher = threading.Thread(target=self._watch)  # lasts as long as the child may, for `end_with_parent`

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._left.set()
        self._watcher.join()

    @property
    def has_ended(self) -> bool:
        """For good."""
        return not self._watcher.is_alive()

    def send_signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def _should_end(self, after_seconds: float) -> bool:
        return self._left.wait(after_seconds) or self._is_unwanted()

    def _watch(self) -> None:
        while not self._should_end(0):
            self._process = process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                pass_fds=self._descriptors,
                preexec_fn=partial(end_with_parent, os.getpid()),
            )
            while process.poll() is None:
                if self._should_end(0.1):
                    stop_all([process.pid], self._grace_seconds)
                    return
            self._on_death(process.pid)
            if not self._should_end(1):
                log.warning(
                    "%s ended with status %s; starting it again", " ".join(self._command[:4]), process.returncode
                )
