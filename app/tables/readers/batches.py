"""The source for formats whose columns have types, from the batches that their decoders write."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from app.errors import Invalid
from app.tables.readers.batch_files import Quota, Written
from app.tables.source import BLOCK_CELLS, Block, Context, Source, column_names, no_rows
from app.tables.spelling import shown


def quota_of(context: Context) -> Quota:
    return Quota(BLOCK_CELLS, context.limits.max_cells, context.limits.max_decompressed_bytes)


def batch_source(written: Written, kind: str, context: Context) -> Source:
    context.check_size(written.rows, written.columns)
    context.check_unpacked(written.size)
    if not (batches := written.batches):
        raise no_rows()
    schema = pl.read_ipc_schema(batches[0])
    names = column_names(list(schema), f"the {kind} schema", context)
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


def _plain(column: pl.Expr, dtype: pl.DataType, name: str, context: Context) -> pl.Expr:
    """The column as Int64, Float64 or String."""
    if context.ignores(name) and context.is_query:  # a query only asks whether it has values; nested ones are unread
        return pl.when(column.is_not_null() | dtype.is_nested()).then(pl.lit(0, pl.Int64))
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
