"""Add aliases, and the alias that a job is to move."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

NAME = sa.String(128)


def upgrade() -> None:
    op.create_table(
        "aliases",
        sa.Column("id", NAME, primary_key=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("name", NAME, nullable=False, unique=True),
        sa.Column("model_id", NAME, sa.ForeignKey("models.id"), nullable=False, index=True),
        sa.Column("updated_at", sa.Double, nullable=False),
        sa.Column("history", sa.JSON, nullable=False),
    )
    op.add_column("jobs", sa.Column("alias", NAME))
