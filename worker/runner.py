"""A process that takes tasks from RQ, one at a time."""

import logging
import os
import signal
from collections.abc import Callable
from contextlib import suppress

from rq import SimpleWorker
from rq.serializers import JSONSerializer

from app.core.errors import Damaged, Misconfigured, NotFound, Unavailable
from app.core.logs import log_context, redact, secrets_of
from app.store.jobs import end_job
from app.store.queue import connect
from app.store.schema import TaskKind
from app.store.store import Store
from worker.chains import run_chain
from worker.lease import Lease, Stopped, shutting_down
from worker.publish import publish
from worker.tuning import run_trial

log = logging.getLogger(__name__)

_TASKS: dict[TaskKind, Callable[[Lease], None]] = {"trial": run_trial, "chain": run_chain, "publish": publish}
_POLL_SECONDS = 5


class _Worker(SimpleWorker):
    """Runs jobs in this process: kernels stay loaded, and a chain cannot outlive its worker.

    RQ's stop signals and commands are off. They wait for the whole job, and we stop between kernel calls.
    """

    max_connection_wait_time = 2.0

    @property
    def dequeue_timeout(self) -> int:
        return _POLL_SECONDS

    def _install_signal_handlers(self) -> None:
        return

    def subscribe(self) -> None:
        return


class Runner:
    current: "Runner"  # RQ calls `run_task` by name, and it finds its runner here

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self._busy = store, name, False

    def work(self) -> None:
        Runner.current = self
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._shut_down)
        while True:
            queue = connect(self._store.queue.url, self._store.queue.name, timeout=3 * _POLL_SECONDS)
            with suppress(Exception):  # RQ has logged it; most likely Redis is away
                worker = _Worker([queue], connection=queue.connection, serializer=JSONSerializer)
                worker.work(logging_level="WARNING")
            shutting_down.wait(0.5)

    def run(self, task_id: str) -> None:
        self._busy = True
        try:
            with suppress(Unavailable):  # unclaimed, it will be offered again
                self._store.ownership.check()  # the wrong blob store must not fail a job
                if lease := Lease.claim(self._store, task_id, self._name):
                    with log_context(job_id=lease.job.id, task=f"{lease.task.kind} {lease.task.number}"), lease.held():
                        self._attempt(lease)
        finally:
            self._busy = False
            if shutting_down.is_set():
                os._exit(0)

    def _attempt(self, lease: Lease) -> None:
        log.info("task started", extra={"fields": {"attempt": lease.task.attempt}})
        try:
            _TASKS[lease.task.kind](lease)
            log.info("task finished")
        except Stopped:
            lease.give_up()
            log.info("task stopped")
        except (Damaged, NotFound) as error:
            with suppress(Stopped), lease.writing() as (session, job, _):
                end_job(session, job, "failed", {"code": error.code, "detail": error.detail})
            lease.give_up()
        except Misconfigured as error:  # another worker may be set up better
            lease.give_up(redact(error.detail.removesuffix("."), secrets_of(self._store.settings)))
        except Exception as error:
            log.exception("task raised an error")
            lease.give_up(redact(f"{type(error).__name__}: {error}", secrets_of(self._store.settings))[:500])

    def _shut_down(self, *_: object) -> None:
        if not self._busy:
            os._exit(0)
        shutting_down.set()


def run_task(task_id: str) -> None:
    Runner.current.run(task_id)
