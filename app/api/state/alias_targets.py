"""Which model an alias names. The database is asked for every request, so a move needs no word between processes."""

import asyncio
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from app.api.state.cache import ModelCache
from app.core.errors import Unavailable
from app.store.alias_reader import AliasReader
from app.store.aliases import NAME, no_such_alias
from app.store.database import Database

_RECHECK_SECONDS = 0.5
_PATIENCE_SECONDS, _PATIENCE_IN_OUTAGE = 3.0, 0.25


class Target(NamedTuple):
    model_id: str
    stale_seconds: float | None = None  # since the database last confirmed it, if it could not now


class AliasTargets:
    def __init__(self, database: Database) -> None:
        self._reader, self._thread = AliasReader(database), ThreadPoolExecutor(1, thread_name_prefix="aliases")
        self._not_begun: dict[str | None, Future[dict[str, str]]] = {}
        self._lock = threading.Lock()
        self._last_read: dict[str, tuple[str, float]] = {}  # a model's id, and when it was read
        self._is_out = False

    async def target(self, name: str, may_be_stale: bool) -> Target:
        """What it named at some moment during this call or, if allowed and the database is out, when last read."""
        if not NAME.fullmatch(name):
            raise no_such_alias(name)
        if model_id := self._reader.read_at_once(name):
            return Target(model_id)
        reading = self.look_up(name)
        has_fallback = may_be_stale and name in self._last_read
        patience = _PATIENCE_IN_OUTAGE if self._is_out else _PATIENCE_SECONDS
        await _done(reading, patience if has_fallback else None)
        last = self._last_read.get(name) if has_fallback else None
        if last and (not reading.done() or isinstance(reading.exception(), Unavailable)):
            self._is_out = True
            return Target(last[0], time.monotonic() - last[1])
        if not reading.done():  # the alias was found to be deleted meanwhile
            raise no_such_alias(name)
        if model_id := reading.result().get(name):
            return Target(model_id)
        raise no_such_alias(name)

    def look_up(self, name: str | None) -> Future[dict[str, str]]:
        """Callers share a reading only if it has not begun: one that has may be from before a move."""
        with self._lock:
            if name not in self._not_begun:
                self._not_begun[name] = self._thread.submit(self._read, name)
            return self._not_begun[name]

    def follow(self, stopping: threading.Event, models: ModelCache) -> None:
        """Keeps what an outage falls back on up to date, also in a process that nobody asks."""
        while not stopping.wait(_RECHECK_SECONDS):
            if not models.is_empty:
                self.look_up(None)

    def _read(self, name: str | None) -> dict[str, str]:
        with self._lock:
            del self._not_begun[name]
        began, targets = time.monotonic(), self._reader.read(name)
        read, self._is_out = {alias: (model_id, began) for alias, model_id in targets.items()}, False
        if name is None:
            self._last_read = read
        elif read:
            self._last_read |= read
        else:
            self._last_read.pop(name, None)
        return targets


async def _done(reading: Future[dict[str, str]], seconds: float | None) -> None:
    """Waits at most that long. Unlike `asyncio.wrap_future`, it never cancels a reading that others wait for."""
    loop, done = asyncio.get_running_loop(), asyncio.Event()
    reading.add_done_callback(lambda _: loop.call_soon_threadsafe(done.set))
    timer = loop.call_later(seconds, done.set) if seconds else None
    await done.wait()
    if timer:
        timer.cancel()
