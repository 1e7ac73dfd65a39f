"""Blobs in a folder or an S3 bucket. A key is written once, whole or not at all."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import obstore
from numpy.typing import NDArray
from obstore.exceptions import BaseError
from obstore.store import S3Store

from app.errors import Damaged, Unavailable

log = logging.getLogger(__name__)

Bytes = NDArray[np.uint8]
Chunks = Sequence[bytes | memoryview]
KINDS = ("datasets", "checkpoints", "draws", "models", "probes")  # a key is "kind/id"


@contextmanager
def _outages() -> Iterator[None]:
    try:
        yield
    except (OSError, BaseError) as error:
        log.warning("the blob store is unavailable: %s", error)
        reason = f" ({error.strerror})" if isinstance(error, OSError) and error.strerror else ""
        raise Unavailable("blobs_unavailable", f"The blob store cannot be reached or written{reason}.") from error


class Blobs(ABC):
    def put(self, key: str, chunks: Chunks) -> None:
        with _outages():
            self._put(key, chunks)

    def get(self, key: str) -> Bytes:
        with _outages():
            try:
                return self._get(key)
            except FileNotFoundError:
                self.check()  # a store that is away loses every key, and that is no damage
                raise Damaged("blob_missing", f"The stored file {key} is missing.") from None

    def delete(self, key: str) -> None:
        with _outages(), suppress(FileNotFoundError):
            self._delete(key)

    def written(self) -> dict[str, float]:
        """When each key was written."""
        with _outages():
            return {key: time for kind in KINDS for key, time in self._list(kind)}

    def check(self) -> None:
        key = f"probes/{os.urandom(8).hex()}"
        self.put(key, [b"ready"])
        self.delete(key)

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
        with suppress(OSError):  # only now: a root that goes away later is an unmounted volume, not a new store
            root.mkdir(parents=True, exist_ok=True)

    def _put(self, key: str, chunks: Chunks) -> None:
        path = self._root / key
        partial = path.with_suffix(f".{os.urandom(4).hex()}")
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

    def _delete(self, key: str) -> None:
        (self._root / key).unlink()

    def _list(self, kind: str) -> Iterator[tuple[str, float]]:
        for path in (self._root / kind).glob("*"):
            with suppress(FileNotFoundError):
                yield f"{kind}/{path.name}", path.stat().st_mtime


class S3Blobs(Blobs):
    """Credentials, region and endpoint come from the usual AWS_ variables."""

    def __init__(self, url: str) -> None:
        endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT", "")
        self._store = S3Store.from_url(
            url,
            client_options={"allow_http": endpoint.startswith("http://"), "connect_timeout": "3s", "timeout": "120s"},
            retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=5)},
        )

    def _put(self, key: str, chunks: Chunks) -> None:
        size = 8 * 2**20
        parts = (bytes(chunk[start : start + size]) for chunk in chunks for start in range(0, len(chunk), size))
        obstore.put(self._store, key, b"".join(chunks) if sum(map(len, chunks)) <= size else parts)

    def _get(self, key: str) -> Bytes:
        result = obstore.get(self._store, key)
        data, filled = np.empty(result.meta["size"], np.uint8), 0
        for part in result.stream():
            data[filled : filled + len(part)] = np.frombuffer(part, np.uint8)
            filled += len(part)
        return data[:filled]

    def _delete(self, key: str) -> None:
        obstore.delete(self._store, key)

    def _list(self, kind: str) -> Iterator[tuple[str, float]]:
        for batch in obstore.list(self._store, kind):
            yield from ((item["path"], item["last_modified"].timestamp()) for item in batch)


def open_blobs(url: str) -> Blobs:
    if url.startswith("s3://"):
        return S3Blobs(url)
    if url.startswith("file://"):
        return FolderBlobs(Path(unquote(urlsplit(url).path)))
    if "://" in url:
        raise ValueError("SPN_BLOB_URL must be a folder, a file:// URL or an s3:// URL")
    return FolderBlobs(Path(url))
