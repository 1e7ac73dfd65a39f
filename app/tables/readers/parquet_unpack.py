"""A script that rewrites a Parquet file as Arrow files, one for each batch of rows.

It runs in a process of its own because one damaged byte can make Polars abort, which no handler can catch.
Arguments: the file, a folder for the batches, the cells in a batch, and the most bytes of text to allow.
"""

import errno
import os
import sys
from pathlib import Path

import polars as pl

TOO_MUCH_TEXT = 3  # with the number of bytes on standard output
DISK_FULL = 4


def unpack(path: Path, folder: Path, batch_cells: int, most_text_bytes: int) -> int:
    table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    schema = table.collect_schema()
    # Nested columns are never modelled, so only their kind is passed on.
    table = table.with_columns(
        pl.lit(None, pl.List(pl.Int8)).alias(name) for name, dtype in schema.items() if dtype.is_nested()
    )
    text_bytes = 0
    for number, frame in enumerate(table.collect_batches(chunk_size=max(1_000, batch_cells // len(schema)))):
        # One long value in a dictionary can stand for any amount of text.
        text_bytes += sum(map(_text_bytes, frame))
        if text_bytes > most_text_bytes:
            print(text_bytes, flush=True)
            return TOO_MUCH_TEXT
        try:
            frame.write_ipc(folder / f"{number:09}")
        except OSError as error:
            if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT)):
                return DISK_FULL
            raise
    return 0


def _text_bytes(column: pl.Series) -> int:
    if column.dtype not in (pl.String, pl.Binary, pl.Categorical, pl.Enum):
        return 0
    as_bytes = column if column.dtype == pl.Binary else column.cast(pl.String).cast(pl.Binary)
    return int(as_bytes.bin.size().cast(pl.Int64).sum())


if __name__ == "__main__":
    # A normal exit would wait for batches that are still being decoded.
    os._exit(unpack(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4])))
