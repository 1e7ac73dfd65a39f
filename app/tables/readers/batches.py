"""The source for formats whose columns have types, from the batches that their decoders write."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.tables.flat_names import unnamed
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
    first = pl.read_ipc_stream(batches[0])
    names, dtypes = column_names(first.columns, f"the {kind} schema", context), first.dtypes
    changed = {
        position: _plain(pl.nth(position), dtype, name, context).alias(str(position))
        for position, (name, dtype) in enumerate(zip(names, dtypes, strict=True))
        if context.ignores(name) or dtype not in (pl.Int64, pl.Float64, pl.String)
    }
    kept = [position for position, name in enumerate(names) if context.keeps(name)]
    if nested := [names[position] for position in kept if dtypes[position].is_nested()]:
        detail = f"Column {shown(nested[0])} holds lists or records, and cannot be kept. Name the others in keep."
        raise Invalid("nested_value", detail)
    zones = dict(enumerate(written.zones))

    def blocks() -> Iterator[Block]:
        rows = 0
        for batch in batches:
            frame = first if batch is batches[0] else pl.read_ipc_stream(batch)
            columns = list(map(unnamed, frame))
            originals = {position: _original(columns[position], zones.get(position)) for position in kept}
            for position, cells in zip(changed, frame.select(changed.values()) if changed else (), strict=True):
                columns[position] = cells
            yield Block(columns, np.arange(rows + 1, rows + frame.height + 1), originals=originals)
            rows += frame.height

    dates = frozenset(position for position, dtype in enumerate(dtypes) if dtype.is_temporal())
    return Source(names, blocks, "row", dates, is_one_block=len(batches) == 1)


def _original(cells: pl.Series, zone: str | None) -> pl.Series:
    if zone:
        cells = cells.dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.PolarsError):  # an offset such as +05:30, which is no zone to Polars
            return cells.dt.convert_time_zone(zone)
    return cells.cast(pl.String) if cells.dtype == pl.Categorical else cells


def _plain(column: pl.Expr, dtype: pl.DataType, name: str, context: Context) -> pl.Expr:
    """The column as Int64, Float64 or String."""
    if context.ignores(name) and context.is_query:  # a query only asks whether it has values; nested ones are unread
        return pl.when(column.is_not_null() | dtype.is_nested()).then(pl.lit(0, pl.Int64))
    may_name_entities = dtype.is_integer() or dtype in (pl.String, pl.Categorical, pl.Enum)
    if (context.ignores(name) and not may_name_entities) or dtype == pl.Null:
        return pl.when(column.is_null()).then(pl.lit(None, pl.Int64))
    if dtype.is_nested():
        detail = f"Column {shown(name)} holds lists or records. Flatten it, or declare the column ignored."
        raise Invalid("nested_value", detail)
    if dtype.is_temporal():
        return column.dt.to_string("iso")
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
