"""Connections and transactions, alike on SQLite and PostgreSQL."""

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import TypeVar

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, ColumnElement, Connection, Double, Engine, literal_column, select, text
from sqlalchemy.orm import Session

from app.core.errors import Misconfigured, NotFound
from app.store.connections import database_faults, open_engine
from app.store.schema import Base, Record

log = logging.getLogger(__name__)
Row = TypeVar("Row", bound=Record)

VERSION_TABLE = "spn_alembic_version"  # the default name may belong to another user of the database
_LACKING_RIGHTS = text(
    "SELECT action || ' on ' || name FROM unnest(CAST(:tables AS text[])) AS name, "
    "unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS action WHERE NOT has_table_privilege(name, action)"
)


def new_id() -> str:
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


class Database:
    def __init__(self, url: str | URL) -> None:
        self.engine = open_engine(url)
        self._is_sqlite = self.engine.dialect.name == "sqlite"
        self._reader = self.engine.execution_options(read_only=True)

    @contextmanager
    def transaction(self, read_only: bool = False) -> Iterator[Session]:
        engine = self._reader if read_only else self.engine
        with database_faults(), Session(engine, expire_on_commit=False) as session, session.begin():
            yield session

    @contextmanager
    def single_statement(self) -> Iterator[Connection]:
        """Commits as it executes, so a process that freezes around it holds no lock."""
        with database_faults(), self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            yield connection

    def check(self) -> None:
        with self.transaction(read_only=True) as session:
            if _revision(session) != _revisions()[0]:
                raise Misconfigured("schema_outdated", "The schema is not that of this release. Run `spn migrate`.")
            if not self._is_sqlite:
                _check_writable(session)

    def migrate(self) -> None:
        with self.transaction() as session:
            take_turns(session, 7565422)  # several hosts may start at once
            _revision(session)
            config = _alembic()
            config.attributes["connection"] = session.connection()
            command.upgrade(config, "head")


def _alembic() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """The newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_alembic()).walk_revisions()]


def _revision(session: Session) -> str | None:
    """Refuses one that this release does not know."""
    found = MigrationContext.configure(
        session.connection(), opts={"version_table": VERSION_TABLE}
    ).get_current_revision()
    if found is not None and found not in _revisions():
        raise Misconfigured("schema_outdated", f"The schema {found} is that of a newer release. Install that release.")
    return found


def _check_writable(session: Session) -> None:
    if session.scalar(text("SHOW transaction_read_only")) == "on":
        raise Misconfigured("database_misconfigured", "The database is read-only, as a standby is.")
    if lacking := session.scalars(_LACKING_RIGHTS, {"tables": list(Base.metadata.tables)}).all():
        raise Misconfigured("database_misconfigured", f"The database user lacks the right to {', '.join(lacking)}.")


def take_turns(session: Session, turn: int) -> None:
    """Waits until no other transaction holds this number, and holds it to the end. SQLite has one writer anyway."""
    if session.get_bind().dialect.name != "sqlite":
        session.execute(text(f"SELECT pg_advisory_xact_lock({turn:d})"))


def clock(bind: Engine | Connection) -> ColumnElement[float]:
    """Leases go by the database's clock, so hosts need not agree on the time."""
    if bind.dialect.name == "sqlite":
        return literal_column("((julianday('now') - 2440587.5) * 86400.0)", Double)
    return literal_column("CAST(extract(epoch FROM clock_timestamp()) AS double precision)", Double)


def now(session: Session) -> float:
    return session.execute(select(clock(session.get_bind()))).scalar_one()


def fetch(session: Session, table: type[Row], id_: str, lock: bool = False) -> Row:
    row = session.get(table, id_, with_for_update=lock or None) if id_.isascii() and id_.isalnum() else None
    if row is None:
        kind = table.__tablename__.removesuffix("s")
        raise NotFound(f"{kind}_not_found", f"There is no {kind} with the id {id_[:80]!r}.")
    return row


def page(
    session: Session, table: type[Row], limit: int, after: str | None, *conditions: ColumnElement[bool]
) -> tuple[list[Row], str | None]:
    """Newest first, with the cursor of the next page."""
    query = select(table).where(*conditions).order_by(table.id.desc()).limit(limit + 1)
    rows = list(session.scalars(query.where(table.id < after) if after else query))
    return rows[:limit], rows[limit - 1].id if len(rows) > limit else None
