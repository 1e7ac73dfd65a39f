"""`max_seconds` in a job, whose clock and whose other chains are known from SQL."""

import math
from contextlib import suppress

from sqlalchemy import select

from app.core.errors import Unavailable
from app.library import pacing
from app.store.progress import reports_of
from app.store.schema import TaskRow
from worker.lease import Lease


def deadline_of(lease: Lease, share: float = pacing.FOR_CHAINS) -> float:
    return pacing.deadline(lease.spec, lease.job_began, share)


def is_too_late(lease: Lease) -> bool:
    if not lease.spec.training.max_seconds:
        return False
    with lease.store.transaction(read_only=True) as session:
        starts = [report["seconds"][0] for report in reports_of(session, lease.job.id, "chain") if report["seconds"]]
    return pacing.is_too_late(lease.task.number, starts, deadline_of(lease))


class Pacer(pacing.ChainPacer):
    def __init__(self, lease: Lease, claimed: float) -> None:
        end, states = deadline_of(lease), list[str]()
        if end < math.inf:
            with suppress(Unavailable), lease.store.transaction(read_only=True) as session:
                states += session.scalars(select(TaskRow.state).where(TaskRow.job_id == lease.job.id))
        super().__init__(claimed, end, states.count("pending"), states.count("running"))
