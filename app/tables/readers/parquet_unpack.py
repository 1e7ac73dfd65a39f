"""Rewriting a Parquet file as batches. Polars may abort on a damaged one, so this is for `isolated` to run."""

import math
from functools import partial
from pathlib import Path

import polars as pl

from app.tables.readers.batch_files import Quota, Written, write_table
from app.tables.readers.isolated_child import is_disk_full

TOO_MUCH_TEXT = 3
DISK_FULL = 4


def decode_parquet(path: Path, folder: Path, quota: Quota, n_rows: int | None = None) -> Written:
    scan = partial(pl.scan_parquet, path, glob=False, hive_partitioning=False)
    table = scan()
    schema = table.collect_schema()
    # In nanoseconds, Polars would turn every INT96 date before 1677 or after 2262 into the last that fits.
    coarser = {
        name: pl.Datetime("us", dtype.time_zone)
        for name, dtype in schema.items()
        if isinstance(dtype, pl.Datetime) and dtype.time_unit == "ns"
    }
    if coarser:
        table = scan(schema={**schema, **coarser}, cast_options=pl.ScanCastOptions(datetime_cast="nanosecond-downcast"))
    return write_table(table, folder, quota, n_rows, count_numbers=False)  # the footer told their size


def unpack(path: Path, folder: Path, batch_cells: int, most_text_bytes: int) -> int:
    """`decode_parquet`, answering with a status: 0, TOO_MUCH_TEXT or DISK_FULL."""
    try:
        written = decode_parquet(path, folder, Quota(batch_cells, math.inf, most_text_bytes))
    except OSError as error:
        if not is_disk_full(error):
            raise
        return DISK_FULL
    return TOO_MUCH_TEXT if written.size > most_text_bytes else 0
