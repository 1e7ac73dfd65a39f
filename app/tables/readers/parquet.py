"""Parquet, a batch of rows at a time."""

import errno
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from app.errors import Invalid, TooLarge
from app.tables.readers import parquet_unpack
from app.tables.readers.parquet_footer import read_footer
from app.tables.source import BLOCK_CELLS, Block, Context, Source, column_names, no_rows
from app.tables.spelling import shown

_MOST_SECONDS = 900


def open_parquet(path: Path, scratch: Path, context: Context) -> Source:
    footer = read_footer(path)
    context.check_size(footer.rows, footer.fields)
    context.limits.check("max_json_depth", footer.depth, "levels of nesting in the Parquet schema")
    _check_unpacked(footer.unpacked_bytes, context)
    batches = _unpack(path, scratch / "batches", context) if footer.rows and footer.fields else []
    if not batches:
        raise no_rows()
    schema = pl.read_ipc_schema(batches[0])
    names = column_names(list(schema), "the Parquet schema", context)
    plain = [
        _plain(pl.nth(position), dtype, name, context).alias(str(position))
        for position, (name, dtype) in enumerate(zip(names, schema.values(), strict=True))
    ]

    def blocks() -> Iterator[Block]:
        rows = 0
        for batch in batches:
            frame = pl.read_ipc(batch.read_bytes())
            yield Block(frame.select(plain).get_columns(), np.arange(rows + 1, rows + frame.height + 1))
            rows += frame.height

    dates = frozenset(position for position, dtype in enumerate(schema.values()) if dtype.is_temporal())
    return Source(names, blocks, "row", dates)


def _unpack(path: Path, folder: Path, context: Context) -> list[Path]:
    folder.mkdir()
    arguments = [parquet_unpack.__file__, path, folder, BLOCK_CELLS, context.limits.max_decompressed_bytes]
    damaged = Invalid("unreadable_file", "The Parquet file is damaged: its columns cannot be decoded.")
    try:
        child = subprocess.run([sys.executable, "-P", *map(str, arguments)], capture_output=True, timeout=_MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise damaged from None
    if child.returncode == parquet_unpack.TOO_MUCH_TEXT:
        _check_unpacked(int(child.stdout), context)
    if child.returncode == parquet_unpack.DISK_FULL:
        raise OSError(errno.ENOSPC, "no room for the batches of a Parquet file")
    if child.returncode:
        raise damaged
    return sorted(folder.iterdir())


def _check_unpacked(size: int, context: Context) -> None:
    context.limits.check("max_decompressed_bytes", size, "bytes after decompression", error=TooLarge)


def _plain(column: pl.Expr, dtype: pl.DataType, name: str, context: Context) -> pl.Expr:
    """The column as Int64, Float64 or String."""
    if context.ignores(name) or dtype == pl.Null:
        return pl.when(column.is_null()).then(pl.lit(None, pl.Int64))
    if dtype.is_nested():
        detail = f"Column {shown(name)} holds lists or records. Flatten it, or declare the column ignored."
        raise Invalid("nested_value", detail)
    if dtype.is_temporal():
        return column.dt.to_string("iso")
    if dtype == pl.Float64:
        return column
    if dtype.is_float() or (isinstance(dtype, pl.Decimal) and dtype.scale):
        return column.cast(pl.String).cast(pl.Float64)  # by way of text, so that a 32-bit 0.1 stays 0.1
    if dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128, pl.UInt128):
        return column.cast(pl.Int64)
    if dtype == pl.Binary:
        return column.map_batches(_text_or_hex, return_dtype=pl.String)
    return column.cast(pl.String)


def _text_or_hex(column: pl.Series) -> pl.Series:
    """Old writers store text as bytes; others store UUIDs so."""
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return column.bin.encode("hex")
