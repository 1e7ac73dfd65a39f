"""Training jobs."""

import asyncio
import logging
import time
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import TypeAdapter
from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool

from app.api.messages import schemas
from app.api.messages.bodies import read_json
from app.api.messages.schemas import After, Job, JobRequest, Limit, Page, ResumeRequest
from app.api.openapi import json_body
from app.api.state.services import Using
from app.core.errors import Caveat, Invalid
from app.core.specs import JobSpec
from app.spn.engines.choice import linked_by_default
from app.spn.training.planning import check_limits, plan_job
from app.store import jobs
from app.store.database import fetch, page
from app.store.datasets import summary_of
from app.store.presence import has_worker
from app.store.progress import best_trial, progress_of, reports_of
from app.store.schema import UNFINISHED, CheckpointRow, DatasetRow, JobRow, JobStatus
from app.store.store import Store

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

IdempotencyKey = Annotated[str | None, Header(max_length=255, description="A repeat gets the first request's job.")]
Wait = Annotated[float, Query(ge=0, le=600, description="Seconds to wait for the job to end before answering.")]
_JOB, _RESUME = TypeAdapter(JobRequest), TypeAdapter(ResumeRequest)
_WIND_DOWN_SECONDS = 5
_NO_WORKER = Caveat(
    "no_worker",
    "No worker is ready to run this job. If one was started, it is still loading, or its log says what it lacks.",
)


def _shown(session: Session, rows: list[JobRow]) -> list[Job]:
    unattended = any(row.status in UNFINISHED for row in rows) and not has_worker(session)

    def fields(row: JobRow) -> dict[str, Any]:
        warnings = [_NO_WORKER] if unattended and row.status in UNFINISHED else (row.outcome or {}).get("warnings", [])
        spec = {**row.spec, "dataset_id": row.dataset_id, "alias": row.alias}
        return {**vars(row), "spec": spec, "warnings": warnings}

    progress = progress_of(session, rows)
    return [Job.model_validate({**fields(row), "progress": done}) for row, done in zip(rows, progress, strict=True)]


def _current(store: Store, job_id: str) -> Job:
    with store.transaction(read_only=True) as session:
        return _shown(session, [fetch(session, JobRow, job_id)])[0]


def _accepted(store: Store, row: JobRow, response: Response) -> Job:
    log.info("job accepted", extra={"fields": {"job_id": row.id}})
    response.headers["Location"] = f"/v1/jobs/{row.id}"
    return _current(store, row.id)


def _spec(asked: JobRequest) -> JobSpec:
    return JobSpec(spn=asked.spn, training=asked.training, tuning=asked.tuning)


@router.post("", status_code=202, openapi_extra=json_body(JobRequest))
async def submit_job(
    request: Request, response: Response, services: Using, idempotency_key: IdempotencyKey = None
) -> Job:
    asked, store = await read_json(request, _JOB, services.settings), services.store
    row = await run_in_threadpool(jobs.submit_job, store, asked.dataset_id, _spec(asked), idempotency_key, asked.alias)
    return await run_in_threadpool(_accepted, store, row, response)


def _estimate(store: Store, asked: JobRequest) -> schemas.Estimate:
    with store.transaction(read_only=True) as session:
        table = summary_of(fetch(session, DatasetRow, asked.dataset_id))
    plan, warnings = plan_job(linked_by_default(_spec(asked)), table), []
    try:
        check_limits(plan, store.settings)
    except Invalid as refusal:
        warnings.append(Caveat(refusal.code, refusal.detail))
    counts = {name: getattr(plan.size, name) for name in ("sum_nodes", "product_nodes", "leaves", "nodes")}
    return schemas.Estimate(**counts, memory_bytes=plan.memory_bytes, warnings=warnings)


@router.post("/estimate", openapi_extra=json_body(JobRequest))
async def estimate_job(request: Request, services: Using) -> schemas.Estimate:
    """One chain's size (upper bounds for `learned`) and a worker's peak memory, without building anything."""
    return await run_in_threadpool(_estimate, services.store, await read_json(request, _JOB, services.settings))


@router.get("")
def list_jobs(services: Using, limit: Limit = 100, after: After = None, status: JobStatus | None = None) -> Page[Job]:
    with services.store.transaction(read_only=True) as session:
        rows, cursor = page(session, JobRow, limit, after, *([JobRow.status == status] if status else []))
        return Page(items=_shown(session, rows), next=cursor)


@router.get("/{job_id}")
async def get_job(job_id: str, services: Using, wait: Wait = 0) -> Job:
    patience = time.monotonic() + wait
    while True:
        job = await run_in_threadpool(_current, services.store, job_id)
        if job.status not in UNFINISHED or time.monotonic() >= patience:
            return job
        await asyncio.sleep(0.1)
        if services.lifecycle.is_draining:  # the job as it stands is a better answer than a cut connection
            patience = 0


@router.get("/{job_id}/trace")
def get_trace(job_id: str, services: Using) -> schemas.Trace:
    """Each chain's trace and diagnostics so far."""
    with services.store.transaction(read_only=True) as session:
        outcome = fetch(session, JobRow, job_id).outcome or {"diagnostics": None, "warnings": []}
        return schemas.Trace.model_validate({**outcome, "chains": reports_of(session, job_id, "chain")})


@router.get("/{job_id}/trials")
def list_trials(job_id: str, services: Using, limit: Limit = 1000, after: After = None) -> schemas.Trials:
    """The finished tuning trials, in order."""
    with services.store.transaction(read_only=True) as session:
        trials = reports_of(session, fetch(session, JobRow, job_id).id, "trial")
    rest = [trial for trial in trials if f"{trial['number']:05}" > (after or "")]
    cursor = f"{rest[limit - 1]['number']:05}" if len(rest) > limit else None
    return schemas.Trials.model_validate({"items": rest[:limit], "next": cursor, "best": best_trial(trials)})


@router.get("/{job_id}/checkpoints")
def list_checkpoints(
    job_id: str, services: Using, limit: Limit = 1000, after: After = None
) -> Page[schemas.Checkpoint]:
    with services.store.transaction(read_only=True) as session:
        own = CheckpointRow.job_id == fetch(session, JobRow, job_id).id
        rows, cursor = page(session, CheckpointRow, limit, after, own)
    return Page(items=[schemas.Checkpoint.model_validate(vars(row)) for row in rows], next=cursor)


@router.post("/{job_id}/cancel")
def cancel_job(job_id: str, services: Using) -> Job:
    """Running chains write a last checkpoint and stop, so the job can be resumed."""
    return _current(services.store, jobs.cancel_job(services.store, job_id).id)


@router.post("/{job_id}/resume", status_code=202, openapi_extra=json_body(ResumeRequest))
async def resume_job(
    job_id: str, request: Request, response: Response, services: Using, idempotency_key: IdempotencyKey = None
) -> Job:
    """A new job that goes on from this one's last checkpoints."""
    asked, store = await read_json(request, _RESUME, services.settings), services.store

    def resume() -> Job:
        patience = time.monotonic() + _WIND_DOWN_SECONDS
        while jobs.is_winding_down(store, job_id) and time.monotonic() < patience:
            time.sleep(0.1)
        return _accepted(store, jobs.resume_job(store, job_id, asked.sweeps, idempotency_key, asked.alias), response)

    return await run_in_threadpool(resume)
