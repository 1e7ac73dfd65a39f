"""Request bodies: JSON, and a form that streams a file."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from datetime import date
from typing import IO, Any

from spn_client.cells import plain

_CHUNK_BYTES = 2**20


def _simpler(value: object) -> Any:
    return value.isoformat() if isinstance(value, date) else plain(value)


_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_simpler)


def dumps(value: object) -> bytes:
    try:
        return _ENCODER.encode(value).encode()
    except ValueError:  # a setting such as {"max": inf} means no bound, which is null
        return dumps(json.loads(json.dumps(value, default=_simpler), parse_constant=lambda _: None))


class FileForm:
    """Each iteration reads the file from its start. Fields go as JSON, but for a dataset's name."""

    def __init__(self, file: IO[bytes], fields: Mapping[str, Any]) -> None:
        boundary = uuid.uuid4().hex

        def opening(disposition: str) -> bytes:
            return f"--{boundary}\r\nContent-Disposition: form-data; {disposition}\r\n\r\n".encode()

        texts = {name: value.encode() if name == "name" else dumps(value) for name, value in fields.items()}
        self._start = b"".join(opening(f'name="{name}"') + text + b"\r\n" for name, text in texts.items())
        self._start += opening('name="file"; filename="file"')
        self._file, self._size, self._end = file, file.seek(0, os.SEEK_END), f"\r\n--{boundary}--\r\n".encode()
        self.headers = {
            "Content-Type": f"multipart/form-data; boundary={boundary}",
            "Content-Length": str(len(self._start) + self._size + len(self._end)),
        }

    def __iter__(self) -> Iterator[bytes]:
        yield self._start
        self._file.seek(0)
        left = self._size  # as declared, though the file may grow
        while left:
            if not (chunk := self._file.read(min(left, _CHUNK_BYTES))):
                raise ValueError("The file became shorter while it was being sent.")
            left -= len(chunk)
            yield chunk
        yield self._end
