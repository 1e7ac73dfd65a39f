"""Create the tables of datasets, jobs, tasks, checkpoints and models."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

NAME, WORD = sa.String(128), sa.String(16)


def _record() -> list[sa.Column[Any]]:
    return [sa.Column("id", NAME, primary_key=True), sa.Column("created_at", sa.Double, nullable=False)]


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, type_, nullable=False) for name, type_ in types.items()]


def _optional(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, type_) for name, type_ in types.items()]


def upgrade() -> None:
    op.create_table("datasets", *_record(), *_required(blob=NAME, description=sa.JSON))
    op.create_table(
        "jobs",
        *_record(),
        *_required(dataset_id=NAME, status=WORD, request=sa.JSON, spec=sa.JSON, fingerprint=NAME),
        *_optional(idempotency_key=NAME, resumed_from=NAME, started_at=sa.Double, finished_at=sa.Double),
        *_optional(error=sa.JSON, outcome=sa.JSON, model_id=NAME),
        sa.UniqueConstraint("idempotency_key"),
    )
    op.create_table(
        "tasks",
        sa.Column("id", NAME, primary_key=True),
        *_required(job_id=NAME, kind=WORD, number=sa.BigInteger, state=WORD),
        *_required(attempt=sa.BigInteger, failures=sa.BigInteger, fraction=sa.Double, sweeps=sa.BigInteger),
        *_optional(worker=NAME, lease_until=sa.Double, report=sa.JSON, blob=NAME),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"]),
        sa.UniqueConstraint("job_id", "kind", "number"),
    )
    op.create_table(
        "checkpoints",
        *_record(),
        *_required(job_id=NAME, chain=sa.BigInteger, sweep=sa.BigInteger, n_bytes=sa.BigInteger, blob=NAME),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"]),
    )
    op.create_table(
        "models", *_record(), *_required(blob=NAME, description=sa.JSON), *_optional(job_id=NAME, dataset_id=NAME)
    )
    indexed = {"jobs": ("dataset_id", "status"), "tasks": ("state",), "checkpoints": ("job_id", "blob")}
    for table, columns in indexed.items():
        for column in columns:
            op.create_index(f"ix_{table}_{column}", table, [column])
