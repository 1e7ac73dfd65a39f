"""Whether any worker is there to run a job. It is kept in SQL, so that every API process knows."""

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.store.database import clock
from app.store.schema import InstallationRow, TaskRow
from app.store.store import Store

REPORT_SECONDS = 3.0


def report_worker(store: Store) -> None:
    """Only a worker that can reach its tasks and their blobs counts."""
    store.ownership.check()
    store.queue.check()
    with store.single_statement() as connection:
        until = clock(connection) + REPORT_SECONDS + store.settings.lease_seconds
        connection.execute(update(InstallationRow).values(worker_until=until))


def has_worker(session: Session) -> bool:
    time = clock(session.get_bind())
    at_work = select(TaskRow.id).where(TaskRow.state == "running", TaskRow.lease_until > time).exists()
    return bool(session.scalar(select((InstallationRow.worker_until > time) | at_work)))
