"""Give the installation an id, count a resumed chain's old sweeps apart, and drop checkpoints without a dataset."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    installation = op.create_table(
        "spn_installation",
        sa.Column("id", sa.String(128), primary_key=True),
        sa.Column("worker_until", sa.Double, nullable=False),
    )
    op.bulk_insert(installation, [{"id": secrets.token_hex(16), "worker_until": 0.0}])
    # Earlier resumes stay counted as they were: a counter that falls looks to Prometheus like a restart.
    op.add_column("tasks", sa.Column("inherited_sweeps", sa.BigInteger, nullable=False, server_default="0"))
    without_dataset = "SELECT id FROM jobs WHERE dataset_id NOT IN (SELECT id FROM datasets)"
    op.execute(f"DELETE FROM checkpoints WHERE job_id IN ({without_dataset})")
