"""Feather files and Arrow streams."""

from pathlib import Path

from app.tables.readers.batch_files import decode_feather
from app.tables.readers.batches import batch_source, quota_of
from app.tables.readers.isolation import isolated
from app.tables.source import Context, Source


def open_feather(path: Path, scratch: Path, context: Context) -> Source:
    written = isolated(decode_feather, path, scratch, quota_of(context), "Feather", context)
    return batch_source(written, "Feather", context)
