"""The three stores together, configured or embedded."""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import URL

from app.core.errors import Damaged, Unavailable
from app.core.settings import Settings
from app.store.blobs import open_blobs
from app.store.container import Bytes, Chunks
from app.store.database import Database
from app.store.ownership import Ownership, named_blobs
from app.store.queue import TaskQueue

_LONGEST_SOCKET_PATH = 100


def _suits_a_socket(path: Path) -> bool:
    return len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH and str(path).isascii() and not set(str(path)) & set("?#%")


def embedded_socket(data_dir: Path) -> Path:
    """In the data folder, unless that path is too long for a Unix socket. So may that of TMPDIR be."""
    path = data_dir.resolve() / "run" / "valkey.sock"
    elsewhere = Path(f"spn-{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}", path.name)
    return next(filter(_suits_a_socket, (path, tempfile.gettempdir() / elsewhere)), "/tmp" / elsewhere)


def open_database(settings: Settings) -> Database:
    if settings.database_url:
        return Database(settings.database_url.get_secret_value())
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    return Database(URL.create("sqlite", database=str(settings.data_dir.resolve() / "spn.sqlite")))


class Store:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = open_database(settings)
        blobs, redis = settings.blob_url, settings.redis_url
        self.blobs = open_blobs(blobs.get_secret_value() if blobs else str(settings.data_dir.resolve() / "blobs"))
        redis_url = redis.get_secret_value() if redis else f"unix://{embedded_socket(settings.data_dir)}"
        self.queue = TaskQueue(redis_url, settings.queue_name)
        self.ownership = Ownership(self.database, self.blobs)
        self.transaction, self.single_statement = self.database.transaction, self.database.single_statement

    def blobs_in_use(self, among: list[str] | None = None) -> set[str]:
        return named_blobs(self.database, among)

    def write(self, key: str, chunks: Chunks) -> None:
        """Never into another installation's store, which would in time delete the blob as an orphan."""
        self.ownership.check()
        self.blobs.put(key, chunks)

    def read(self, key: str) -> Bytes:
        try:
            return self.blobs.get(key)
        except Damaged:
            self.ownership.check()  # missing from the wrong store is not lost
            raise

    def discard(self, keys: Iterable[str | None]) -> None:
        """Delete those that no row names any more. What an outage leaves behind, the keeper collects."""
        if wanted := [key for key in keys if key]:
            with suppress(Unavailable):
                if unused := set(wanted) - self.blobs_in_use(wanted):
                    self.ownership.check()
                for key in unused:
                    self.blobs.delete(key)
