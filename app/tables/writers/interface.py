"""What the writer of each format does."""

from collections.abc import Mapping
from typing import Protocol

import polars as pl


class Writer(Protocol):
    """All frames have one schema, and there is at least one. The file is what the calls return, joined."""

    def write(self, frame: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
        """`metadata` is what is known so far, for a format that has it at its start."""

    def finish(self, metadata: Mapping[str, str]) -> bytes: ...

    def abandon(self) -> bytes:
        """In place of `finish`: whatever keeps a reader from taking the part that was written for a whole table."""
