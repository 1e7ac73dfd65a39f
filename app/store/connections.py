"""Engines for SQLite and PostgreSQL, and which of their errors are worth waiting out."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from app.core.errors import Misconfigured, Unavailable

log = logging.getLogger(__name__)

_POSTGRES_SCHEMES = ("postgres", "postgresql", "postgresql+psycopg", "postgresql+psycopg2")
_POSTGRES_DEFAULTS = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 5, "keepalives_interval": 2}
# Lost connections, deadlocks, lack of resources, shutdowns, failed I/O, and the two timeouts of `_begin_postgres`.
_PASSING_SQLSTATES = ("08", "40", "53", "57", "58", "55P03", "25P03")
_PASSING_SQLITE_ERRORS = re.compile(r"SQLITE_(BUSY|LOCKED|NOMEM|INTERRUPT|IOERR|FULL|CANTOPEN|PROTOCOL)")
# libpq gives a failed login no SQLSTATE, only words.
_REFUSED_LOGIN = re.compile(
    r"authentication failed|no password supplied|does not exist|no such (database|user)|permission denied for"
    r"|pg_hba\.conf|not permitted to log in|invalid \S+ value|does not support SSL|certificate"
    r"|unsupported startup parameter"
)


def _is_passing(error: exc.DBAPIError) -> bool:
    if isinstance(error.orig, sqlite3.Error):
        return bool(_PASSING_SQLITE_ERRORS.match(getattr(error.orig, "sqlite_errorname", "")))
    if _REFUSED_LOGIN.search(str(error.orig)):
        return False
    if state := getattr(error.orig, "sqlstate", None):
        return bool(state.startswith(_PASSING_SQLSTATES))
    return isinstance(error, exc.OperationalError | exc.InterfaceError)


@contextmanager
def database_faults() -> Iterator[None]:
    try:
        yield
    except (exc.IntegrityError, exc.DataError):  # these concern one statement, not the database
        raise
    except (exc.DBAPIError, exc.TimeoutError) as error:
        if isinstance(error, exc.DBAPIError) and not _is_passing(error):
            log.error("the database refuses: %s", error.orig)
            cause = str(error.orig).partition("\n")[0].rpartition("failed: ")[2].removeprefix("FATAL:").strip(" .")
            raise Misconfigured("database_misconfigured", f"The database cannot be used: {cause}.") from error
        log.warning("the database is unavailable: %s", getattr(error, "orig", error))
        raise Unavailable("database_unavailable", "The database cannot be reached or written. Try again.") from error


def _require_writable(path: Path) -> None:
    """SQLite has one error for this and for passing troubles, such as too many open files."""
    if not os.access(path.parent, os.W_OK) or path.is_dir() or (path.exists() and not os.access(path, os.W_OK)):
        detail = f"The database cannot be used: {path} must be a writable file in a writable folder."
        log.error(detail)
        raise Misconfigured("database_misconfigured", detail)


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: Connection) -> None:
    """A writer locks at once: SQLite cannot make a reader wait for the lock later."""
    options = connection.get_execution_options()
    if options.get("isolation_level") != "AUTOCOMMIT":
        connection.exec_driver_sql("BEGIN" if options.get("read_only") else "BEGIN IMMEDIATE")


def _begin_postgres(connection: Connection) -> None:
    """A frozen process must not hold a job's lock for ever. LOCAL, since a pooler lends the connection to others."""
    if connection.get_execution_options().get("isolation_level") != "AUTOCOMMIT":
        connection.exec_driver_sql(
            "SET LOCAL idle_in_transaction_session_timeout = '15s'; SET LOCAL lock_timeout = '20s'"
        )


def _sqlite_engine(address: URL) -> Engine:
    if address.database in (None, "", ":memory:"):
        raise ValueError("SPN_DATABASE_URL must name a file for SQLite, since several processes share the database.")
    arguments = {} if "timeout" in address.query else {"timeout": 10}
    engine = create_engine(address, connect_args=arguments, pool_timeout=10, hide_parameters=True)
    if "uri" not in address.query:
        event.listen(engine, "do_connect", lambda *_: _require_writable(Path(str(address.database))))
    event.listen(engine, "connect", _prepare_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _postgres_engine(address: URL) -> Engine:
    chosen = {*address.query, *(["connect_timeout"] if "PGCONNECT_TIMEOUT" in os.environ else [])}
    defaults = {name: value for name, value in _POSTGRES_DEFAULTS.items() if name not in chosen}
    engine = create_engine(
        address.set(drivername="postgresql+psycopg"),
        connect_args={**defaults, "prepare_threshold": None},  # a pooler does not carry prepared statements along
        pool_pre_ping=True,
        pool_timeout=10,
        hide_parameters=True,
    )
    event.listen(engine, "begin", _begin_postgres)
    return engine


def open_engine(url: str | URL) -> Engine:
    advice = "SPN_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST:PORT/NAME or sqlite:///FILE"
    try:
        address = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise exc.ArgumentError(f"{advice}.") from None
    if address.drivername in _POSTGRES_SCHEMES:
        return _postgres_engine(address)
    if address.drivername in ("sqlite", "sqlite+pysqlite"):
        return _sqlite_engine(address)
    raise exc.ArgumentError(f"{advice}; {address.drivername}:// is not supported.")
