"""The SQL tables. Alembic owns the schema: a change here needs a migration. Times are the database's epoch seconds."""

from typing import Any, ClassVar, Literal

from sqlalchemy import JSON, BigInteger, Double, ForeignKey, Index, String, UniqueConstraint, true
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
TaskKind = Literal["trial", "chain", "publish"]
TaskState = Literal["waiting", "pending", "running", "done", "dropped"]
UNFINISHED: tuple[JobStatus, ...] = ("queued", "running")
Json = dict[str, Any]


class Base(DeclarativeBase):
    type_annotation_map: ClassVar = {
        Json: JSON(none_as_null=True),
        list[Json]: JSON,
        str: String(128),
        int: BigInteger,
        float: Double,
        JobStatus: String(16),
        TaskKind: String(16),
        TaskState: String(16),
    }


class Record(Base):
    """Ids begin with the time, so they also order lists."""

    __abstract__ = True
    id: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[float]


class InstallationRow(Base):
    """The only row of its table."""

    __tablename__ = "spn_installation"
    id: Mapped[str] = mapped_column(primary_key=True)  # the blob store holds it too
    worker_until: Mapped[float]  # a worker vouches for being there until then


class DatasetRow(Record):
    __tablename__ = "datasets"
    blob: Mapped[str]
    description: Mapped[Json]  # users' text lives only in JSON, which can hold any character


class JobRow(Record):
    __tablename__ = "jobs"
    dataset_id: Mapped[str] = mapped_column(index=True)  # no foreign key: a finished job outlives its dataset
    status: Mapped[JobStatus] = mapped_column(index=True)
    request: Mapped[Json]  # the spec as posted; tuning may vary only what it leaves open
    spec: Mapped[Json]
    idempotency_key: Mapped[str | None] = mapped_column(unique=True)
    fingerprint: Mapped[str]
    resumed_from: Mapped[str | None]
    started_at: Mapped[float | None]
    finished_at: Mapped[float | None]
    error: Mapped[Json | None]
    outcome: Mapped[Json | None]
    model_id: Mapped[str | None]
    plain: Mapped[bool] = mapped_column(default=False, server_default=true())  # begun in format version 1: no encoding
    alias: Mapped[str | None]  # to be moved to its model


class TaskRow(Base):
    """One RQ job's worth of work. It runs under a lease, and only its current attempt may write."""

    __tablename__ = "tasks"
    __table_args__ = (UniqueConstraint("job_id", "kind", "number"), Index("ix_tasks_state", "state"))
    id: Mapped[str] = mapped_column(primary_key=True)
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    kind: Mapped[TaskKind]
    number: Mapped[int]
    state: Mapped[TaskState]
    attempt: Mapped[int] = mapped_column(default=0)
    failures: Mapped[int] = mapped_column(default=0)  # since it last made progress
    worker: Mapped[str | None]
    lease_until: Mapped[float | None]
    fraction: Mapped[float] = mapped_column(default=0.0)
    sweeps: Mapped[int] = mapped_column(default=0)  # the furthest that any attempt came
    inherited_sweeps: Mapped[int] = mapped_column(server_default="0")  # those of them that a resumed job began with
    report: Mapped[Json | None] = mapped_column(deferred=True)
    blob: Mapped[str | None]  # a finished chain's draws, until they are published


class CheckpointRow(Record):
    __tablename__ = "checkpoints"
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"), index=True)
    chain: Mapped[int]
    sweep: Mapped[int]
    n_bytes: Mapped[int]
    blob: Mapped[str] = mapped_column(index=True)  # a resumed job shares its parent's


class ModelRow(Record):
    __tablename__ = "models"
    job_id: Mapped[str | None]
    dataset_id: Mapped[str | None]
    blob: Mapped[str]
    description: Mapped[Json]


class AliasRow(Record):
    __tablename__ = "aliases"
    name: Mapped[str] = mapped_column(unique=True)
    model_id: Mapped[str] = mapped_column(ForeignKey("models.id"), index=True)
    updated_at: Mapped[float]
    history: Mapped[list[Json]]  # its earlier models, the newest first; they may be deleted
