"""Connections and transactions, alike on SQLite and PostgreSQL."""

import logging
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Double,
    Engine,
    create_engine,
    event,
    exc,
    literal_column,
    make_url,
    select,
    text,
)
from sqlalchemy.orm import Session

from app.errors import NotFound, Unavailable
from app.store.schema import Record

log = logging.getLogger(__name__)
Row = TypeVar("Row", bound=Record)

VERSION_TABLE = "spn_alembic_version"  # the default name may belong to another user of the database
_POSTGRES_OPTIONS = {
    "connect_timeout": 3,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
}


def new_id() -> str:
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


@contextmanager
def _outages() -> Iterator[None]:
    try:
        yield
    except (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError) as error:
        log.warning("the database is unavailable: %s", getattr(error, "orig", error))
        raise Unavailable("database_unavailable", "The database cannot be reached or written. Try again.") from error


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: Connection) -> None:
    """A writer locks at once: SQLite cannot make a reader wait for the lock later."""
    options = connection.get_execution_options()
    if options.get("isolation_level") != "AUTOCOMMIT":
        connection.exec_driver_sql("BEGIN" if options.get("read_only") else "BEGIN IMMEDIATE")


def _prepare_postgres(connection: Any, _: object) -> None:
    """A frozen process must not hold a job's lock for ever."""
    connection.execute("SET idle_in_transaction_session_timeout = '15s'")
    connection.execute("SET lock_timeout = '20s'")
    connection.commit()


class Database:
    def __init__(self, url: str | URL) -> None:
        address = make_url(url)
        self._is_sqlite = address.get_backend_name() == "sqlite"
        if address.drivername in ("postgres", "postgresql"):
            address = address.set(drivername="postgresql+psycopg")
        arguments = {"timeout": 10} if self._is_sqlite else _POSTGRES_OPTIONS
        self.engine = create_engine(
            address, connect_args=arguments, pool_pre_ping=not self._is_sqlite, pool_timeout=10, hide_parameters=True
        )
        event.listen(self.engine, "connect", _prepare_sqlite if self._is_sqlite else _prepare_postgres)
        if self._is_sqlite:
            event.listen(self.engine, "begin", _begin_sqlite)
        self._reader = self.engine.execution_options(read_only=True)

    @contextmanager
    def transaction(self, read_only: bool = False) -> Iterator[Session]:
        engine = self._reader if read_only else self.engine
        with _outages(), Session(engine, expire_on_commit=False) as session, session.begin():
            yield session

    @contextmanager
    def single_statement(self) -> Iterator[Connection]:
        """Commits as it executes, so a process that freezes around it holds no lock."""
        with _outages(), self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            yield connection

    def check(self) -> None:
        with self.transaction(read_only=True) as session:
            context = MigrationContext.configure(session.connection(), opts={"version_table": VERSION_TABLE})
            if context.get_current_revision() != _newest_revision():
                raise Unavailable("schema_outdated", "The schema is not that of this release. Run `spn migrate`.")

    def migrate(self) -> None:
        with self.transaction() as session:
            if not self._is_sqlite:  # several hosts may start at once
                session.execute(text("SELECT pg_advisory_xact_lock(7565422)"))
            config = _alembic()
            config.attributes["connection"] = session.connection()
            command.upgrade(config, "head")


def _alembic() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@cache
def _newest_revision() -> str | None:
    return ScriptDirectory.from_config(_alembic()).get_current_head()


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
