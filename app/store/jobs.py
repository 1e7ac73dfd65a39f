"""Jobs as users see them: submitted, cancelled and resumed. Every change to a job or its tasks locks its row first."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict

from sqlalchemy import func, select, update
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from app.core.errors import Busy, Conflict, Invalid, NotFound
from app.core.specs import MOST_SWEEPS, JobSpec
from app.library.planning import TRIAL_WINDOW, planned_spec
from app.spn.engines.choice import linked_by_default
from app.store.aliases import move_for_job
from app.store.database import fetch, new_id, now
from app.store.datasets import summary_of
from app.store.schema import UNFINISHED, CheckpointRow, DatasetRow, JobRow, JobStatus, Json, TaskKind, TaskRow
from app.store.store import Store


def spec_of(job: JobRow) -> JobSpec:
    return JobSpec.model_validate(job.spec)


def add_tasks(session: Session, job: JobRow, kind: TaskKind, count: int) -> list[str]:
    """Returns those that can start now."""
    ready = TRIAL_WINDOW if kind == "trial" else count
    tasks = [
        TaskRow(id=new_id(), job_id=job.id, kind=kind, number=number, state="pending" if number < ready else "waiting")
        for number in range(count)
    ]
    session.add_all(tasks)
    return [task.id for task in tasks[:ready]]


def end_job(session: Session, job: JobRow, status: JobStatus, error: Json | None = None) -> None:
    """Running tasks notice at their next heartbeat. Unpublished draws become orphans, for the keeper to collect."""
    job.status, job.error, job.finished_at = status, error, now(session)
    own = update(TaskRow).where(TaskRow.job_id == job.id)
    session.execute(own.where(TaskRow.state.in_(("waiting", "pending"))).values(state="dropped"))
    session.execute(own.where(TaskRow.blob.is_not(None)).values(blob=None))
    if status == "succeeded" and job.alias and job.model_id:
        outcome, warning = job.outcome or {}, move_for_job(session, job.alias, job.model_id, job.created_at)
        if warning:
            job.outcome = {**outcome, "warnings": [*outcome.get("warnings", []), asdict(warning)]}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _create(
    store: Store, key: str | None, asked: list[object], alias: str | None, make: Callable[[Session], JobRow]
) -> JobRow:
    """Queue the job that `make` returns, or return the one that this idempotency key already made."""
    asked = [*asked, alias] if alias else asked  # jobs from before aliases keep their fingerprints

    def earlier(session: Session) -> JobRow | None:
        job = session.scalar(select(JobRow).where(JobRow.idempotency_key == _digest(key))) if key else None
        if job is not None and job.fingerprint != _digest(asked):
            raise Conflict("idempotency_key_reused", f"This Idempotency-Key made job {job.id} from another request.")
        return job

    try:
        with store.transaction() as session:
            if job := earlier(session):
                return job
            job = make(session)
            job.fingerprint, job.idempotency_key = _digest(asked), _digest(key) if key else None
            job.alias = alias
            session.add(job)
            session.flush()
            unfinished = session.scalar(select(func.count()).where(JobRow.status.in_(UNFINISHED))) or 0
            store.settings.check("max_queued_jobs", unfinished, "unfinished jobs", "Try again later.", Busy)
            spec = spec_of(job)
            if spec.tuning:
                ready = add_tasks(session, job, "trial", spec.tuning.trials)
            else:
                ready = add_tasks(session, job, "chain", spec.training.chains or 0)
            if job.resumed_from:
                _share_checkpoints(session, job.resumed_from, job)
    except IntegrityError:  # a concurrent request with the same key won
        with store.transaction(read_only=True) as session:
            if job := earlier(session):
                return job
        raise
    store.queue.offer(ready)
    return job


def _planned(store: Store, session: Session, dataset_id: str, request: JobSpec) -> JobRow:
    spec = planned_spec(request, summary_of(fetch(session, DatasetRow, dataset_id, lock=True)), store.settings)
    return JobRow(
        id=new_id(),
        created_at=now(session),
        dataset_id=dataset_id,
        status="queued",
        request=request.model_dump(mode="json"),
        spec=spec.model_dump(mode="json"),
    )


def submit_job(store: Store, dataset_id: str, request: JobSpec, key: str | None, alias: str | None = None) -> JobRow:
    def make(session: Session) -> JobRow:
        return _planned(store, session, dataset_id, linked_by_default(request))

    return _create(store, key, [dataset_id, request.model_dump(mode="json", exclude_defaults=True)], alias, make)


def checkpoints_of(session: Session, job_id: str, chain: int | None = None) -> list[CheckpointRow]:
    """By chain, the newest first."""
    query = select(CheckpointRow).where(CheckpointRow.job_id == job_id)
    query = query if chain is None else query.where(CheckpointRow.chain == chain)
    order = CheckpointRow.chain, CheckpointRow.created_at.desc(), CheckpointRow.id.desc()
    return list(session.scalars(query.order_by(*order)))


def _share_checkpoints(session: Session, parent_id: str, job: JobRow) -> None:
    for old in reversed(checkpoints_of(session, parent_id)):  # so that each chain's newest has the last word
        shared = {name: getattr(old, name) for name in ("created_at", "chain", "sweep", "n_bytes", "blob")}
        session.add(CheckpointRow(id=new_id(), job_id=job.id, **shared))
        chain = update(TaskRow).where(TaskRow.job_id == job.id, TaskRow.number == old.chain)
        session.execute(chain.values(sweeps=old.sweep, inherited_sweeps=old.sweep))


def resume_job(store: Store, job_id: str, more_sweeps: int, key: str | None, alias: str | None = None) -> JobRow:
    """The sweeps already made become burn-in, and all draws are kept anew from the sweeps that follow.

    The parent's alias is not inherited: it may long since name a model of newer rows.
    """

    def make(session: Session) -> JobRow:
        parent = fetch(session, JobRow, job_id)
        if parent.status in UNFINISHED:
            raise Conflict("job_unfinished", f"The job is {parent.status}. Wait for it, or cancel it, to resume it.")
        spec, reached = spec_of(parent), max((row.sweep for row in checkpoints_of(session, job_id)), default=0)
        if reached + more_sweeps > MOST_SWEEPS:
            raise Invalid("invalid_spec", f"A chain can make at most {MOST_SWEEPS:,} sweeps in all.")
        burn_in = max(reached, min(spec.training.burn_in or 0, reached + more_sweeps // 2))
        spec.training = spec.training.model_copy(update={"sweeps": reached + more_sweeps, "burn_in": burn_in})
        spec.tuning = None
        try:
            job = _planned(store, session, parent.dataset_id, spec)
        except NotFound:
            raise Conflict("dataset_deleted", "The job's dataset was deleted, so it cannot be resumed.") from None
        job.resumed_from, job.plain = parent.id, parent.plain
        return job

    return _create(store, key, ["resume", job_id, more_sweeps], alias, make)


def cancel_job(store: Store, job_id: str) -> JobRow:
    with store.transaction() as session:
        job = fetch(session, JobRow, job_id, lock=True)
        if job.status in UNFINISHED:
            end_job(session, job, "cancelled")
        elif job.status != "cancelled":
            raise Conflict("job_finished", f"The job has already {job.status}.")
        return job


def is_winding_down(store: Store, job_id: str) -> bool:
    """Whether a chain of a cancelled job may still be writing its last checkpoint."""
    with store.transaction(read_only=True) as session:
        running = select(TaskRow.id).where(TaskRow.job_id == job_id, TaskRow.state == "running").limit(1)
        return fetch(session, JobRow, job_id).status == "cancelled" and session.scalar(running) is not None
