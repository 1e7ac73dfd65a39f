"""How far jobs have come, from their tasks."""

from collections import defaultdict
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.store.database import now
from app.store.schema import JobRow, Json, TaskKind, TaskRow

_PUBLISHING = 0.03  # its share of the whole


class JobProgress(BaseModel):
    phase: Literal["queued", "tuning", "starting", "sampling", "publishing", "done"]
    fraction: float
    eta_seconds: float | None = Field(description="At the pace so far. Null until there is one.")


def _progress(job: JobRow, done: dict[str, float], time: float) -> JobProgress:
    training, trials = job.spec["training"], (job.spec["tuning"] or {}).get("trials", 0)
    fraction = (1 - _PUBLISHING) * (done.get("trial", 0) + done.get("chain", 0)) / (trials + training["chains"])
    if job.status == "succeeded":
        return JobProgress(phase="done", fraction=1, eta_seconds=0)
    if job.status != "running" or job.started_at is None:
        return JobProgress(phase="queued" if job.status == "queued" else "done", fraction=fraction, eta_seconds=None)
    elapsed = time - job.started_at
    eta = elapsed * (1 - fraction) / fraction if fraction else None
    if training["max_seconds"]:
        eta = min(eta or float("inf"), max(training["max_seconds"] - elapsed, 0))
    if "chain" not in done:
        return JobProgress(phase="tuning", fraction=fraction, eta_seconds=eta)
    if "publish" in done:
        return JobProgress(phase="publishing", fraction=fraction, eta_seconds=eta)
    return JobProgress(phase="sampling" if done["chain"] else "starting", fraction=fraction, eta_seconds=eta)


def progress_of(session: Session, jobs: list[JobRow]) -> list[JobProgress]:
    query = select(TaskRow.job_id, TaskRow.kind, func.sum(TaskRow.fraction)).group_by(TaskRow.job_id, TaskRow.kind)
    done: dict[str, dict[str, float]] = defaultdict(dict)
    for job_id, kind, total in session.execute(query.where(TaskRow.job_id.in_([job.id for job in jobs]))):
        done[job_id][kind] = total
    time = now(session)
    return [_progress(job, done[job.id], time) for job in jobs]


def reports_of(session: Session, job_id: str, kind: TaskKind, up_to: int | None = None) -> list[Json]:
    """What the job's chains or trials have reported so far, in order."""
    query = select(TaskRow.report).where(TaskRow.job_id == job_id, TaskRow.kind == kind).order_by(TaskRow.number)
    return [
        report for report in session.scalars(query if up_to is None else query.where(TaskRow.number <= up_to)) if report
    ]


def best_trial(trials: list[Json]) -> Json | None:
    """No trial wins by leaving hard rows out of its mean, and the untuned one, the first, wins a tie."""
    complete = (trial for trial in trials if trial["state"] == "complete")
    return max(complete, key=lambda trial: (-trial.get("impossible_rows", 0), trial["value"]), default=None)
