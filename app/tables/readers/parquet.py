"""Parquet, measured by its footer and then decoded a batch of rows at a time."""

from functools import partial
from pathlib import Path

from app.tables.readers.batches import batch_source, quota_of
from app.tables.readers.isolation import isolated
from app.tables.readers.parquet_footer import read_footer
from app.tables.readers.parquet_unpack import decode_parquet
from app.tables.source import Context, Source, no_rows


def open_parquet(path: Path, scratch: Path, context: Context) -> Source:
    footer = read_footer(path)
    context.check_size(footer.rows, footer.fields)
    context.limits.check("max_json_depth", footer.depth, "levels of nesting in the Parquet schema")
    context.check_unpacked(footer.unpacked_bytes)
    if not footer.rows or not footer.fields:
        raise no_rows()
    written = isolated(
        partial(decode_parquet, n_rows=footer.rows), path, scratch, quota_of(context), "Parquet", context
    )
    return batch_source(written, "Parquet", context)
