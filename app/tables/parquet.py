"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from app.errors import Invalid, TooLarge
from app.tables.parquet_footer import read_footer
from app.tables.source import BLOCK_CELLS, Block, Context, Source, column_names
from app.tables.spelling import shown


def open_parquet(path: Path, context: Context) -> Source:
    footer = read_footer(path)
    context.check_size(footer.rows, footer.fields)
    context.limits.check("max_json_depth", footer.depth, "levels of nesting in the Parquet schema")
    _check_unpacked(footer.unpacked_bytes, context)
    table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    schema = table.collect_schema()
    names = column_names(schema.names(), "the Parquet schema", context)
    if not names:
        raise Invalid("empty_table", "The table has no columns.")
    plain = [
        _plain(pl.nth(position), dtype, name, context).alias(str(position))
        for position, (name, dtype) in enumerate(zip(names, schema.dtypes(), strict=True))
    ]

    def blocks() -> Iterator[Block]:
        rows = text_bytes = 0
        for frame in table.collect_batches(chunk_size=max(1_000, BLOCK_CELLS // len(names))):
            # One long value in a dictionary can stand for any amount of text.
            texts = (column for column in frame if column.dtype in (pl.String, pl.Binary, pl.Categorical, pl.Enum))
            text_bytes += sum(int(_as_bytes(column).bin.size().cast(pl.Int64).sum()) for column in texts)
            _check_unpacked(text_bytes, context)
            yield Block(frame.select(plain).get_columns(), np.arange(rows + 1, rows + frame.height + 1))
            rows += frame.height

    dates = frozenset(position for position, dtype in enumerate(schema.dtypes()) if dtype.is_temporal())
    return Source(names, blocks, "row", dates)


def _check_unpacked(size: int, context: Context) -> None:
    context.limits.check("max_decompressed_bytes", size, "bytes after decompression", error=TooLarge)


def _as_bytes(column: pl.Series) -> pl.Series:
    return column if column.dtype == pl.Binary else column.cast(pl.String).cast(pl.Binary)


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
