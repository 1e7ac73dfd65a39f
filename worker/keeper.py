"""Recovery: takes back tasks whose worker is gone, refills the queue from SQL, and collects orphaned blobs."""

import logging
import time
from contextlib import suppress

from sqlalchemy import ColumnElement, select

from app.core.errors import Unavailable
from app.store.database import clock
from app.store.orphans import collect_orphans
from app.store.presence import REPORT_SECONDS, report_worker
from app.store.schema import TaskRow
from app.store.store import Store
from worker.lease import hand_back, lock_task

log = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
_GRACE_SECONDS = 5.0  # after an outage, live workers get this long to renew their leases


def _take_back(store: Store, lost: ColumnElement[bool], reason: str) -> None:
    query = select(TaskRow.id).where(TaskRow.state == "running", lost)
    with store.transaction(read_only=True) as session:
        task_ids = list(session.scalars(query))
    for task_id in task_ids:
        with store.transaction() as session:
            found = lock_task(session, task_id)
            if found is None or not session.scalar(query.where(TaskRow.id == task_id)):
                continue
            hand_back(session, *found, reason, store.settings.max_attempts)
        store.queue.offer([task_id], urgent=True)


def take_back_from(store: Store, worker: str, reason: str) -> None:
    """For a worker known to be dead there is no need to wait until its lease runs out."""
    with suppress(Unavailable):
        _take_back(store, TaskRow.worker == worker, reason)


def _refill(store: Store, missed: set[str]) -> set[str]:
    """Offer what was missing from the queue twice running; once may only mean that it was just being handed over."""
    waiting = store.queue.waiting()
    with store.transaction(read_only=True) as session:
        pending = session.scalars(select(TaskRow.id).where(TaskRow.state == "pending").order_by(TaskRow.id))
        missing = [task_id for task_id in pending if task_id not in waiting]
    store.queue.offer(task_id for task_id in missing if task_id in missed)
    return set(missing) - missed


def keep(store: Store) -> None:
    missed, trusted_from, next_report, next_collection = set[str](), 0.0, 0.0, 0.0
    while True:
        try:
            expired = TaskRow.lease_until < clock(store.database.engine)
            if time.monotonic() >= trusted_from:
                _take_back(store, expired, "its worker died, froze or lost the database")
            missed = _refill(store, missed)
            if time.monotonic() >= next_report:
                next_report = time.monotonic() + REPORT_SECONDS
                report_worker(store)
            if time.monotonic() >= next_collection:
                next_collection = time.monotonic() + min(store.settings.orphan_seconds, 600)
                collect_orphans(store)
        except Unavailable as outage:
            if outage.code.startswith("database_"):
                trusted_from = time.monotonic() + _GRACE_SECONDS
        time.sleep(_ROUND_SECONDS)
