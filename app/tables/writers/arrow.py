"""One Arrow stream out of the streams that Polars writes for each frame."""

import io
from collections.abc import Mapping

import polars as pl

from app.tables.writers.arrow_schema import PREFIX_BYTES, amended_message

_END = b"\xff\xff\xff\xff\0\0\0\0"
_HELD_BYTES = 72  # more than a message's padding, which a reader would not miss


class ArrowWriter:
    def __init__(self) -> None:
        # Readers accept a stream that stops between two messages, so the end of each waits for the next one.
        self._held_back = b""

    def write(self, frame: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
        out = io.BytesIO()
        frame.write_ipc_stream(out, compat_level=pl.CompatLevel.oldest())  # many readers lack views of strings
        stream = out.getbuffer()
        schema_end = PREFIX_BYTES + int.from_bytes(stream[4:PREFIX_BYTES], "little")
        start = self._held_back or amended_message(bytes(stream[PREFIX_BYTES:schema_end]), frame.dtypes, metadata)
        messages = stream[schema_end : -len(_END)]
        if len(messages) < _HELD_BYTES:
            start, messages = b"", memoryview(start + messages)
        self._held_back = bytes(messages[-_HELD_BYTES:])
        return b"".join([start, messages[:-_HELD_BYTES]])

    def finish(self, metadata: Mapping[str, str]) -> bytes:
        return self._held_back + _END

    def abandon(self) -> bytes:
        return b""
