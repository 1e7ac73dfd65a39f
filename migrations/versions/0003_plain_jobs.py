"""Mark the jobs that exist: their checkpoints hold networks over columns that are not encoded."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("plain", sa.Boolean, nullable=False, server_default=sa.true()))
