"""`max_seconds`: each chain gets a share of the time that is left."""

import math
import time
from contextlib import suppress

from sqlalchemy import select

from app.core.errors import Unavailable
from app.spn.training.course import Course
from app.store.progress import reports_of
from app.store.schema import TaskRow
from worker.lease import Lease

_FOR_CHAINS = 0.85  # the rest is for writing and publishing
_WORTH_STARTING = 2.5  # a chain gets at least this many times what its start cost; fewer chains run instead


def deadline_of(lease: Lease, share: float = _FOR_CHAINS) -> float:
    return lease.job_began + share * (lease.spec.training.max_seconds or math.inf)


def is_too_late(lease: Lease) -> bool:
    """The first chain always runs, so that there is a model."""
    if lease.task.number == 0 or not lease.spec.training.max_seconds:
        return False
    with lease.store.transaction(read_only=True) as session:
        starts = [report["seconds"][0] for report in reports_of(session, lease.job.id, "chain") if report["seconds"]]
    return time.monotonic() + min(starts, default=0) > deadline_of(lease)


class Pacer:
    """Made once the chain has started."""

    def __init__(self, lease: Lease, claimed: float) -> None:
        self._began, self._end, self._replanned = time.monotonic(), deadline_of(lease), False
        if self._end == math.inf:
            return
        with suppress(Unavailable), lease.store.transaction(read_only=True) as session:
            states = list(session.scalars(select(TaskRow.state).where(TaskRow.job_id == lease.job.id)))
            rounds = 1 + math.ceil(states.count("pending") / max(states.count("running"), 1))
            share = max((self._end - claimed) / rounds, _WORTH_STARTING * (self._began - claimed))
            self._end = min(self._end, claimed + share)

    def pace(self, chain: Course) -> None:
        now, progress = time.monotonic(), chain.progress
        if now >= self._end:
            chain.shorten(0)
        elif not self._replanned and progress.sweep and now > (self._began + self._end) / 2:
            self._replanned = True  # half-way: end the burn-in if the plan will not fit, so that draws still differ
            chain.shorten(1 + int((self._end - now) * progress.sweep / progress.sampler_seconds))
