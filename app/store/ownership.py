"""Which database a blob store belongs to. Both hold one installation id; while they differ, no blob is touched."""

import logging
import re

from sqlalchemy import select, union

from app.core.errors import Damaged, Misconfigured
from app.store.blobs import Blobs, CannotList
from app.store.container import MAGIC
from app.store.database import Database
from app.store.schema import CheckpointRow, DatasetRow, InstallationRow, JobRow, ModelRow, TaskRow

log = logging.getLogger(__name__)

MARKER = "spn-installation"
_BLOB_KEY = re.compile(r"(?:datasets|models)/([0-9a-f]{24})|(?:checkpoints|draws)/([0-9a-f]{24})-[0-9a-f]{24}")
_WAY_OUT = (
    "Nothing is written to it or deleted from it. Correct SPN_DATABASE_URL or SPN_BLOB_URL or, "
    "if the two do belong together, run `spn blobs adopt`."
)


def origin_of(key: str) -> str | None:
    """The id of the dataset, model or job that a blob is named after. None if the service gives no such name."""
    return (found[1] or found[2]) if (found := _BLOB_KEY.fullmatch(key)) else None


def is_service_file(blobs: Blobs, key: str) -> bool:
    """By its name and its first bytes: other programs also name files with 24 hexadecimal digits."""
    return origin_of(key) is not None and blobs.beginning(key, len(MAGIC)) == MAGIC


def named_blobs(database: Database, among: list[str] | None = None) -> set[str]:
    columns = (DatasetRow.blob, CheckpointRow.blob, TaskRow.blob, ModelRow.blob)
    queries = [select(key).where(key.is_not(None) if among is None else key.in_(among)) for key in columns]
    with database.transaction(read_only=True) as session:
        return set(session.scalars(union(*queries)))


class Ownership:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database, self._blobs, self._last_complaint = database, blobs, ""

    def check(self) -> bool:
        """Raises on a mismatch, and marks an unmarked store that is plainly ours. False if there is no telling.

        Nothing is remembered: a database can be restored, or a volume unmounted, under a running process.
        """
        ours, owner, doubt = self._installation(), self._owner(), None
        if owner is None:
            try:
                doubt = self._doubt()
            except CannotList:
                self._complain("The blob store has no installation id and cannot be listed, so orphans stay in it.")
                return False
            owner = self._owner()  # another process may have marked it, and begun to write, meanwhile
        if owner is None and doubt is None:
            self._mark(owner := ours)
        if owner == ours:
            self._last_complaint = ""
            return True
        reason = doubt if owner is None else f"it is marked as installation {owner!r}, and the database as {ours!r}"
        self._complain(detail := f"The blob store is not this database's: {reason}. {_WAY_OUT}")
        raise Misconfigured("store_mismatch", detail)

    def adopt(self) -> None:
        """On an operator's word, whatever the store holds."""
        self._mark(self._installation())

    def _installation(self) -> str:
        with self._database.transaction(read_only=True) as session:
            return session.scalars(select(InstallationRow.id)).one()

    def _owner(self) -> str | None:
        try:
            return self._blobs.get(MARKER)[:64].tobytes().decode(errors="replace").strip()
        except Damaged:
            return None

    def _mark(self, installation: str) -> None:
        self._blobs.put(MARKER, [f"{installation}\n".encode()])
        log.info("marked the blob store as that of installation %s", installation)

    def _doubt(self) -> str | None:
        """Why an unmarked store may be another's, judged by what it holds.

        A crash or a backup leaves the right database with a few blobs that it does not know. One that was pointed
        at the store by mistake knows only its own uploads, which are few or came late. Ids begin with the time.
        """
        named = named_blobs(self._database)
        stored = {key: origin for key in sorted(self._blobs.written()) if (origin := origin_of(key))}
        if named and named.isdisjoint(stored):
            return "it holds none of the files that the database names"
        columns = (DatasetRow.id, ModelRow.id, JobRow.id, JobRow.dataset_id, JobRow.model_id)
        with self._database.transaction(read_only=True) as session:
            known = set(filter(None, session.scalars(union(*map(select, columns)))))
        unknown, n_known, oldest_known = set[str](), len(known & set(stored.values())), min(known, default="")
        for key, origin in stored.items():  # each look is a request, so stop as soon as the answer is plain
            if origin not in known and is_service_file(self._blobs, key):
                unknown.add(origin)
                if len(unknown) > n_known or origin < oldest_known:
                    return f"it holds files that the database does not know, such as {key}"
        return None

    def _complain(self, detail: str) -> None:
        if detail != self._last_complaint:
            log.error(detail)
        self._last_complaint = detail
