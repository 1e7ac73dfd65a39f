"""Loads the kernels once, then forks the runners and a keeper, and replaces any that dies.

It opens no connection and starts no thread itself, which is what makes forking safe.
"""

import logging
import os
import signal
import socket
import time
from collections.abc import Callable
from multiprocessing import get_context
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from app.core.processes import end_with_parent, stop_all
from app.core.settings import Settings
from app.spn.warm_up import warm_up_training
from app.store.store import Store
from worker.keeper import keep, take_back_from
from worker.runner import Runner

log = logging.getLogger(__name__)

_CHECKPOINT_GRACE_SECONDS = 8.0
_SHORTEST_LIFE_SECONDS = 1.0  # so that a child that cannot start does not spin


def _cause_of_death(exit_code: int) -> str:
    if exit_code >= 0:
        return f"its process exited with status {exit_code}"
    hint = ", as happens when memory runs out" if exit_code == -signal.SIGKILL else ""
    return f"its process was killed by signal {-exit_code} ({signal.strsignal(-exit_code)}){hint}"


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._pid, self._stopping = settings, os.getpid(), False
        self._children: dict[BaseProcess, tuple[Callable[[Store, str], None], float]] = {}

    def run(self, runners: int) -> None:
        log.info("loading the compiled kernels (the first start compiles them, which takes about a minute)")
        warm_up_training()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        self._fork(lambda store, _: keep(store))
        for _ in range(runners):
            self._fork(lambda store, name: Runner(store, name).work())
        log.info("worker ready", extra={"fields": {"runners": [child.pid for child in self._children][1:]}})
        while not self._stopping:
            wait([child.sentinel for child in self._children], timeout=0.2)
            for child in [child for child in self._children if not child.is_alive() and not self._stopping]:
                role, born = self._children.pop(child)
                time.sleep(max(0.0, born + _SHORTEST_LIFE_SECONDS - time.monotonic()))
                self._fork(role, child)
        stop_all([child.pid for child in self._children if child.pid], _CHECKPOINT_GRACE_SECONDS)
        os._exit(0)

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _fork(self, role: Callable[[Store, str], None], replacing: BaseProcess | None = None) -> None:
        name = f"{socket.gethostname()[:100]}-{os.urandom(6).hex()}"
        death = (replacing.name, _cause_of_death(replacing.exitcode or 0)) if replacing else None

        def live() -> None:
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, signal.SIG_DFL)
            end_with_parent(self._pid)
            store = Store(self._settings)
            if death:
                take_back_from(store, *death)
            try:
                role(store, name)
            except Exception:
                log.exception("a worker process failed, and will be replaced")

        child = get_context("fork").Process(target=live, name=name)
        child.start()
        self._children[child] = role, time.monotonic()
