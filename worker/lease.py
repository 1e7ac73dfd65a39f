"""The right to work on one task: claimed in SQL, renewed by a heartbeat, and checked by every write."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import TypeVar

from sqlalchemy import case, select, update
from sqlalchemy.orm import Session

from app.core.errors import Misconfigured, Unavailable
from app.core.specs import JobSpec
from app.store.database import clock, fetch, now
from app.store.jobs import end_job, spec_of
from app.store.schema import UNFINISHED, JobRow, Json, TaskRow
from app.store.store import Store

log = logging.getLogger(__name__)
Result = TypeVar("Result")

shutting_down = threading.Event()
_BEAT_SECONDS = 0.4


class Stopped(BaseException):
    """The task must end now: its job is over, its worker is shutting down, or it was given to another."""


def lock_task(session: Session, task_id: str) -> tuple[JobRow, TaskRow] | None:
    job_id = session.scalar(select(TaskRow.job_id).where(TaskRow.id == task_id))
    if job_id is None:
        return None
    return fetch(session, JobRow, job_id, lock=True), session.get_one(TaskRow, task_id, with_for_update=True)


def hand_back(session: Session, job: JobRow, task: TaskRow, failure: str | None, max_attempts: int) -> None:
    """Return a running task to the queue. A `failure` counts against it, and too many fail the job."""
    task.state, task.worker, task.lease_until = "pending" if job.status in UNFINISHED else "dropped", None, None
    if failure and task.state == "pending":
        task.failures += 1
        log.warning("%s %d failed: %s", task.kind, task.number, failure, extra={"fields": {"job_id": job.id}})
        if task.failures >= max_attempts:
            detail = f"{task.kind.capitalize()} {task.number} failed {task.failures} times in a row. Last: {failure}."
            end_job(session, job, "failed", {"code": "too_many_attempts", "detail": detail})


class Lease:
    def __init__(self, store: Store, job: JobRow, task: TaskRow, claimed_at: float) -> None:
        self.store, self.job, self.task = store, job, task
        self.spec: JobSpec = spec_of(job)
        self.job_began = time.monotonic() - (claimed_at - (job.started_at or claimed_at))
        self.progress: dict[str, float | Json] = {}  # columns of the task, for the next heartbeat to write
        self._revoked, self._ended, self._interruptible = threading.Event(), threading.Event(), False

    @classmethod
    def claim(cls, store: Store, task_id: str, worker: str) -> "Lease | None":
        with store.transaction() as session:
            found = lock_task(session, task_id)
            if found is None or found[1].state != "pending":
                return None
            (job, task), time_ = found, now(session)
            task.state, task.worker, task.attempt = "running", worker, task.attempt + 1
            task.lease_until = time_ + store.settings.lease_seconds
            job.status, job.started_at = "running", job.started_at or time_
        return cls(store, job, task, time_)

    @property
    def must_stop(self) -> bool:
        return self._revoked.is_set() or shutting_down.is_set()

    @contextmanager
    def held(self) -> Iterator[None]:
        signal.signal(signal.SIGUSR1, self._interrupt)
        threading.Thread(target=copy_context().run, args=(self._beat,), daemon=True).start()
        try:
            yield
        finally:
            self._ended.set()

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For long computations that keep nothing: `Stopped` may be raised anywhere inside."""
        self._interruptible = True
        try:
            yield
        finally:
            self._interruptible = False

    @contextmanager
    def writing(self, even_if_ended: bool = False) -> Iterator[tuple[Session, JobRow, TaskRow]]:
        """A transaction that only the task's current attempt gets."""
        with self.store.transaction() as session:
            found = lock_task(session, self.task.id)
            assert found is not None
            job, task = found
            if (task.state, task.attempt) != ("running", self.task.attempt):
                raise Stopped
            if job.status not in UNFINISHED and not even_if_ended:
                raise Stopped
            yield session, job, task

    def patiently(self, action: Callable[[], Result]) -> Result:
        """Repeat `action` for as long as an outage lasts."""
        pause = 0.25
        while True:
            try:
                return action()
            except Misconfigured:
                raise
            except Unavailable:
                if self._revoked.is_set() or shutting_down.wait(pause):
                    raise Stopped from None
                pause = min(2 * pause, 2.0)

    def give_up(self, failure: str | None = None) -> None:
        with suppress(Stopped, Unavailable):  # if SQL cannot be told, the lease runs out
            with self.writing(even_if_ended=True) as (session, job, task):
                hand_back(session, job, task, failure, self.store.settings.max_attempts)
            self.store.queue.offer([task.id] if task.state == "pending" else [], urgent=True)

    def _interrupt(self, *_: object) -> None:
        if self._interruptible:
            self._interruptible = False
            raise Stopped

    def _beat(self) -> None:
        while not self._ended.wait(_BEAT_SECONDS):
            with suppress(Unavailable):
                if not self._renew():
                    self._revoked.set()
            if self.must_stop and self._interruptible:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    def _renew(self) -> bool:
        progress, self.progress = self.progress, {}
        mine = TaskRow.id == self.task.id, TaskRow.attempt == self.task.attempt, TaskRow.state == "running"
        columns: dict[str, object] = dict(progress)
        if "sweeps" in progress:  # it feeds a counter, which must not fall when a chain goes back to a checkpoint
            columns["sweeps"] = case((TaskRow.sweeps > progress["sweeps"], TaskRow.sweeps), else_=progress["sweeps"])
        with self.store.single_statement() as connection:
            until = clock(connection) + self.store.settings.lease_seconds
            renewed = connection.execute(update(TaskRow).where(*mine).values(lease_until=until, **columns)).rowcount
            return (
                renewed > 0 and connection.scalar(select(JobRow.status).where(JobRow.id == self.job.id)) in UNFINISHED
            )
