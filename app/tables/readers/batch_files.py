"""Writing typed columns as Arrow streams, a batch of rows in each. It imports little, so that a child starts fast."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl
from polars.datatypes import DataTypeClass

from app.tables.dates import DAY, FIRST_SECOND, LAST_SECOND

_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}


class Quota(NamedTuple):
    """`batch_cells` is the size of a batch; past either of the others, writing stops."""

    batch_cells: int
    most_cells: float
    most_bytes: int


class Written(NamedTuple):
    batches: list[Path]
    rows: int
    columns: int
    size: int
    zones: tuple[str | None, ...] = ()  # of each column; the batches hold times in UTC, without one


def in_batches(table: pl.LazyFrame, quota: Quota, n_rows: int | None = None) -> Iterator[pl.DataFrame]:
    schema = table.collect_schema()
    if not all(dtype.is_numeric() or dtype == pl.String for dtype in schema.values()):
        table = table.select(_portable(pl.nth(at), own).alias(name) for at, (name, own) in enumerate(schema.items()))
    size = max(1_000, quota.batch_cells // max(1, len(schema)))
    if n_rows is not None and n_rows <= size:  # streaming takes some milliseconds to start
        return iter([table.collect(engine="in-memory")])
    return table.collect_batches(chunk_size=size)


def write_table(
    table: pl.LazyFrame, folder: Path, quota: Quota, n_rows: int | None = None, count_numbers: bool = True
) -> Written:
    zones = tuple(getattr(dtype, "time_zone", None) for dtype in table.collect_schema().values())
    return write_batches(in_batches(table, quota, n_rows), folder, quota, count_numbers)._replace(zones=zones)


def _portable(column: pl.Expr, dtype: pl.DataType | DataTypeClass) -> pl.Expr:
    """Without the parts of a type that Polars can read but not work with."""
    if isinstance(dtype, pl.BaseExtension):
        period = re.search(r'"freq": *"([DMQYA])E?(?:-DEC)?"', dtype.ext_metadata() or "")
        column, dtype = column.ext.storage(), dtype.ext_storage()
        if period:  # of pandas
            return column.cast(pl.Date) if period[1] == "D" else month_start(column * _MONTHS[period[1]], 1970)
    if dtype.is_nested():
        return pl.lit(None, pl.List(pl.Int8))  # never modelled, so only their kind is passed on
    if isinstance(dtype, pl.Datetime):
        return column.to_physical().cast(pl.Datetime(dtype.time_unit))  # the numbers are in UTC whatever the zone
    if dtype == pl.Date:  # databases write "infinity" as the largest number
        return column.to_physical().clip(FIRST_SECOND // DAY, LAST_SECOND // DAY).cast(pl.Date)
    return column


def month_start(months: pl.Expr, since_year: int) -> pl.Expr:
    months = months.cast(pl.Int64)
    return pl.date(since_year + months // 12, months % 12 + 1, 1)


def write_batches(frames: Iterable[pl.DataFrame], folder: Path, quota: Quota, count_numbers: bool = True) -> Written:
    batches: list[Path] = []
    rows = columns = size = 0
    for frame in frames:
        rows, columns = rows + frame.height, frame.width
        size += _unpacked_bytes(frame, count_numbers)
        if size > quota.most_bytes or rows * columns > quota.most_cells:
            break
        if not frame.is_empty():
            batches.append(folder / f"{len(batches):09}")
            frame.write_ipc_stream(batches[-1])
    return Written(batches, rows, columns, size)


def decode_feather(path: Path, folder: Path, quota: Quota) -> Written:
    """Feather is Arrow's file format. Arrow's streams are taken too."""
    with path.open("rb") as file:
        is_stream = file.read(6) != b"ARROW1"
    if is_stream:
        frame = pl.read_ipc_stream(path)
        return write_table(frame.lazy(), folder, quota, frame.height)
    table = pl.scan_ipc(path, glob=False)
    return write_table(table, folder, quota, table.select(pl.len()).collect().item())


def _unpacked_bytes(frame: pl.DataFrame, count_numbers: bool) -> int:
    """One long value in a dictionary can stand for any amount of text."""
    size = 0
    for column in frame:
        if column.dtype in (pl.String, pl.Binary):
            size += int(column.estimated_size())  # the sum of its values' lengths
        elif column.dtype in (pl.Categorical, pl.Enum):
            size += int(column.cast(pl.String).estimated_size())
        elif count_numbers:
            size += int(column.estimated_size())
    return size
