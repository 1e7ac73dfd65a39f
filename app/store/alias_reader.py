"""Reading aliases once for every query: on connections that stay open, so that no busy pool is waited for."""

import sqlite3
from contextlib import suppress

from sqlalchemy import Connection, PoolProxiedConnection, bindparam, exc, select

from app.store.connections import database_faults
from app.store.database import Database
from app.store.schema import AliasRow

_ALL = select(AliasRow.name, AliasRow.model_id)
_ONE = _ALL.where(AliasRow.name == bindparam("name"))


class AliasReader:
    """`read` is for one thread, and `read_at_once` for one other."""

    def __init__(self, database: Database) -> None:
        self._engine = database.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._connection: Connection | None = None
        self._local: PoolProxiedConnection | None = None

    def read(self, name: str | None) -> dict[str, str]:
        """Model ids by alias: of that one if it exists, or of all."""
        if self._connection is not None:
            with suppress(exc.DBAPIError):  # it may have been closed while idle, which is no outage
                return self._read(name)
        with database_faults():
            targets = self._read(name)
        if self._local is None and self._engine.dialect.name == "sqlite":
            with suppress(sqlite3.Error, exc.TimeoutError):
                self._local = self._impatient_connection()
        return targets

    def read_at_once(self, name: str) -> str | None:
        """From SQLite, which takes less time than waking a thread does. None means: ask `read`."""
        if self._local is not None:
            with suppress(sqlite3.Error):
                cursor = self._local.cursor()
                cursor.execute("SELECT model_id FROM aliases WHERE name = ?", (name,))
                return next((model_id for (model_id,) in cursor.fetchall()), None)
        return None

    def _read(self, name: str | None) -> dict[str, str]:
        connection, self._connection = self._connection or self._engine.connect(), None
        try:
            found = connection.execute(_ALL) if name is None else connection.execute(_ONE, {"name": name})
            targets = dict(found.all())
        except BaseException:
            connection.invalidate()
            connection.close()
            raise
        self._connection = connection
        return targets

    def _impatient_connection(self) -> PoolProxiedConnection:
        """It fails rather than wait for a lock."""
        local = self._engine.raw_connection()
        local.detach()
        local.cursor().execute("PRAGMA busy_timeout = 0")
        return local
