"""Blobs in a folder or an S3 bucket. A key is written once, whole or not at all."""

import errno
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import obstore
from obstore.exceptions import BaseError

from app.core.errors import Damaged, Misconfigured, Unavailable
from app.store import s3
from app.store.container import Bytes, Chunks

log = logging.getLogger(__name__)

NOTES = "set-aside"
KINDS = ("datasets", "checkpoints", "draws", "models", "probes", NOTES)  # a key is "kind/id"
PROBE_TEXT = b"ready"
_LASTING_ERRNOS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ELOOP)
_PART_BYTES = 8 * 2**20


class CannotList(Misconfigured):
    """All but the collection of orphans works without listing."""


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except (OSError, BaseError) as error:
        system = error if isinstance(error, OSError) and error.errno else None
        lasting = system.strerror if system and system.errno in _LASTING_ERRNOS else s3.lasting_cause(error)
        said = str(error).partition("\n\nDebug source")[0]
        if lasting:
            log.error("the blob store refuses: %s", said)
            raise Misconfigured("blobs_misconfigured", f"The blob store cannot be used: {lasting}.") from error
        log.warning("the blob store is unavailable: %s", error)
        reason = f" ({system.strerror})" if system else ""
        raise Unavailable("blobs_unavailable", f"The blob store cannot be reached or written{reason}.") from error


class Blobs(ABC):
    def put(self, key: str, chunks: Chunks) -> None:
        with _faults():
            self._put(key, chunks)

    def get(self, key: str) -> Bytes:
        with _faults():
            try:
                return self._get(key)
            except FileNotFoundError:
                self.check()  # a store that is away loses every key, and that is no damage
                raise Damaged("blob_missing", f"The stored file {key} is missing.") from None

    def beginning(self, key: str, length: int) -> bytes | None:
        """None if the blob is gone."""
        with _faults(), suppress(FileNotFoundError):
            return self._beginning(key, length)
        return None

    def delete(self, key: str) -> None:
        with _faults(), suppress(FileNotFoundError):
            self._delete(key)

    def written(self) -> dict[str, float]:
        """When each key was written."""
        with _faults():
            return {key: time for kind in KINDS for key, time in self._list(kind)}

    def check(self) -> None:
        key = f"probes/{os.urandom(8).hex()}"
        self.put(key, [PROBE_TEXT])
        try:
            if self.beginning(key, len(PROBE_TEXT)) != PROBE_TEXT:
                raise Misconfigured("blobs_misconfigured", "The blob store does not let us read what we wrote to it.")
        finally:
            self.delete(key)

    def _beginning(self, key: str, length: int) -> bytes:
        return self._get(key)[:length].tobytes()

    @abstractmethod
    def _put(self, key: str, chunks: Chunks) -> None: ...
    @abstractmethod
    def _get(self, key: str) -> Bytes: ...
    @abstractmethod
    def _delete(self, key: str) -> None: ...
    @abstractmethod
    def _list(self, kind: str) -> Iterator[tuple[str, float]]: ...


class FolderBlobs(Blobs):
    """Not obstore's local store, which does not sync: SQL must never name a file that a power cut can take."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._root_error: OSError | None = None
        try:  # only now: a root that goes away later is an unmounted volume, not a new store
            root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            self._root_error = error

    def _put(self, key: str, chunks: Chunks) -> None:
        if self._root_error and not self._root.is_dir():
            raise OSError(self._root_error.errno, self._root_error.strerror, str(self._root))
        path = self._root / key
        partial = path.with_suffix(f".{os.urandom(4).hex()}")
        if path.parent != self._root:
            path.parent.mkdir(exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.writelines(chunks)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _get(self, key: str) -> Bytes:
        return np.fromfile(self._root / key, np.uint8)

    def _beginning(self, key: str, length: int) -> bytes:
        with (self._root / key).open("rb") as file:
            return file.read(length)

    def _delete(self, key: str) -> None:
        (self._root / key).unlink()

    def _list(self, kind: str) -> Iterator[tuple[str, float]]:
        try:  # not `glob`, to which a folder that cannot be read is empty
            paths = list((self._root / kind).iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return
        for path in paths:
            with suppress(FileNotFoundError):
                if path.is_file():
                    yield f"{kind}/{path.name}", path.stat().st_mtime


class S3Blobs(Blobs):
    """Credentials, region and endpoint come from the usual AWS_ variables."""

    def __init__(self, url: str, request_seconds: float = 120) -> None:
        self._store = s3.open_bucket(url, request_seconds)
        self._slow_store = s3.open_bucket(url, 10 * request_seconds)  # an upload cannot go on where it broke off

    def _put(self, key: str, chunks: Chunks) -> None:
        size = sum(map(len, chunks))
        parts = (bytes(chunk[at : at + _PART_BYTES]) for chunk in chunks for at in range(0, len(chunk), _PART_BYTES))
        store = self._store if size <= 2**20 else self._slow_store
        obstore.put(store, key, b"".join(chunks) if size <= _PART_BYTES else parts, max_concurrency=4)

    def _get(self, key: str) -> Bytes:
        with self._reading(key):
            return s3.download(self._store, key)

    def _beginning(self, key: str, length: int) -> bytes:
        try:
            with self._reading(key):
                return bytes(obstore.get_range(self._store, key, start=0, end=length))
        except BaseError as error:
            if s3.status_of(error) == 416:  # an empty object has no range
                return b""
            raise

    def _delete(self, key: str) -> None:
        obstore.delete(self._store, key)

    def _list(self, kind: str) -> Iterator[tuple[str, float]]:
        try:  # not into subfolders, which can only be someone else's
            items = obstore.list_with_delimiter(self._store, kind)["objects"]
        except BaseError as error:
            if s3.status_of(error) == 403:
                raise CannotList("blobs_misconfigured", "Listing the blob store needs s3:ListBucket.") from error
            raise
        return ((item["path"], item["last_modified"].timestamp()) for item in items)

    @contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        """To those who may not list, S3 says "forbidden" for "missing". `get` then probes that we may read at all."""
        try:
            yield
        except BaseError as error:
            if s3.status_of(error) == 403:
                try:
                    self._list("probes")
                except CannotList:
                    raise FileNotFoundError(key) from error
            raise


def open_blobs(url: str) -> Blobs:
    if url.startswith("s3://"):
        return S3Blobs(url)
    if url.startswith("file://"):
        return FolderBlobs(Path(unquote(urlsplit(url).path)))
    if "://" in url:
        raise ValueError("SPN_BLOB_URL must be a folder, a file:// URL or an s3:// URL")
    return FolderBlobs(Path(url))
