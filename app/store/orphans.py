"""Blobs that no row names: set aside, then deleted or brought back.

A blob is set aside by a note in the blob store, and stays where it is. So it is whole for a database that names it
after all, and restoring a database does not turn the note's clock.
"""

import logging
import re
import time
from contextlib import suppress
from dataclasses import dataclass

from app.core.errors import NotFound
from app.store.blobs import NOTES, PROBE_TEXT, CannotList
from app.store.container import MAGIC
from app.store.database import now
from app.store.datasets import dataset_row
from app.store.formats import read_model, unpack_table
from app.store.models import model_row
from app.store.ownership import is_service_file, origin_of
from app.store.schema import DatasetRow, ModelRow
from app.store.store import Store

log = logging.getLogger(__name__)

_PROBE = re.compile(r"probes/[0-9a-f]{16}(\.[0-9a-f]{8})?")
_UNFINISHED_WRITE = re.compile(r"(.+)\.[0-9a-f]{8}")


@dataclass(frozen=True)
class Orphan:
    key: str
    written: float
    set_aside: float | None

    @property
    def is_restorable(self) -> bool:
        return self.key.startswith(("datasets/", "models/"))


def _note_of(key: str) -> str:
    return f"{NOTES}/{key.replace('/', '-')}"


def _notes_among(stored: dict[str, float]) -> set[str]:
    notes = {key: key.removeprefix(f"{NOTES}/") for key in stored if key.startswith(f"{NOTES}/")}
    return {note for note, name in notes.items() if origin_of(name.replace("-", "/", 1))}


def _is_scrap(store: Store, key: str) -> bool:
    """A readiness probe, or a file that was never finished."""
    if (unfinished := _UNFINISHED_WRITE.fullmatch(key)) and origin_of(unfinished[1]):
        return store.blobs.beginning(key, len(MAGIC)) in (b"", MAGIC)
    return bool(_PROBE.fullmatch(key)) and store.blobs.beginning(key, 8) in (b"", PROBE_TEXT)


def _orphans_among(store: Store, stored: dict[str, float]) -> list[Orphan]:
    unnamed = sorted(stored.keys() - store.blobs_in_use())
    return [Orphan(key, stored[key], stored.get(_note_of(key))) for key in unnamed if is_service_file(store.blobs, key)]


def find_orphans(store: Store) -> list[Orphan]:
    return _orphans_among(store, store.blobs.written())


def collect_orphans(store: Store) -> None:
    if not store.ownership.check():
        return
    settings, stored, time_ = store.settings, store.blobs.written(), time.time()
    old = {key for key, written in stored.items() if written < time_ - settings.orphan_seconds}
    orphans = _orphans_among(store, stored)
    for orphan in (orphan for orphan in orphans if orphan.key in old):  # a young one's row may be on its way
        is_due = orphan.set_aside is not None and orphan.set_aside < time_ - settings.set_aside_seconds
        if is_due or orphan.key.startswith("draws/"):  # draws are a step on the way, which a chain can make again
            log.info("deleting the orphaned blob %s", orphan.key)
            store.discard([orphan.key])
        elif orphan.set_aside is None:
            store.write(_note_of(orphan.key), [b"No row names this blob. See `spn blobs list`.\n"])
            log.warning("set aside the orphaned blob %s; see `spn blobs list`", orphan.key)
    stale_notes = _notes_among(stored) - {_note_of(orphan.key) for orphan in orphans}
    store.discard([*stale_notes, *(key for key in old if _is_scrap(store, key))])


def adopt_store(store: Store) -> None:
    """Whatever another database set aside gets its full time again."""
    with suppress(CannotList):
        for note in _notes_among(store.blobs.written()):
            store.blobs.delete(note)
    store.ownership.adopt()


def restore_orphan(store: Store, key: str) -> None:
    """Give a dataset or model its row again, under its old id. A dataset's name and a model's job were in SQL."""
    store.ownership.check()
    kind, id_ = key.partition("/")[0], origin_of(key)
    if kind not in ("datasets", "models") or id_ is None or store.blobs_in_use([key]):
        raise NotFound("orphan_not_found", "It is no orphaned dataset or model. See `spn blobs list`.")
    data = store.blobs.get(key)
    if kind == "models":
        row: ModelRow | DatasetRow = model_row(id_, read_model(data), len(data))
    else:
        row = dataset_row(id_, unpack_table(data), {"name": None, "detected": {}, "warnings": []})
    with store.transaction() as session:
        row.created_at = now(session)
        session.add(row)
    store.discard([_note_of(key)])
