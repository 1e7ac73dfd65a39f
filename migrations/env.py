"""Runs inside the transaction that `app.store.database.Database.migrate` hands over."""

from alembic import context

from app.store.database import VERSION_TABLE
from app.store.schema import Base

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    version_table=VERSION_TABLE,
    render_as_batch=True,
)
context.run_migrations()
