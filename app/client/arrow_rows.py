"""A frame's rows as Arrow, which is far quicker than JSON, wherever the service is sure to read both alike."""

from collections.abc import Collection, Mapping
from typing import Any

import polars as pl

from app.client.frames import has_plain_numbers
from app.tables.flat_names import unnamed
from spn_client.batches import Divisible
from spn_client.frames import Frame, columns_of
from spn_client.records import Column

_LARGEST_NUMBER = 2**53


def as_arrow(frame: Frame, modelled: Mapping[str, Column], ignored: Collection[str]) -> Divisible | None:
    """A file gets a warning for an unknown column or a stray value, where a frame must get an error."""
    columns, sent = columns_of(frame), {}
    if not columns.keys() & modelled.keys() or columns.keys() - modelled.keys() - set(ignored):
        return None
    for name, cells in columns.items():
        series = _series(cells)
        if series is None or (name in modelled and not _suits(series, modelled[name])):
            return None
        sent[name] = series.cast(pl.Float64) if series.dtype.is_float() else series
    table = pl.DataFrame(sent)
    return Divisible(len(table), lambda start, stop: table[start:stop].rechunk().write_ipc_stream(None).getvalue())


def _series(cells: Any) -> pl.Series | None:
    if isinstance(cells, pl.Series):
        if cells.dtype.is_nested() or cells.dtype == pl.Object:
            return None
        return unnamed(cells).fill_nan(None) if cells.dtype.is_float() else unnamed(cells)
    if has_plain_numbers(cells):
        return pl.Series(cells.to_numpy(), nan_to_null=True)
    values = cells.to_numpy(dtype=object, na_value=None).tolist()
    return pl.Series(values, dtype=pl.String) if set(map(type, values)) <= {str, type(None)} else None


def _suits(cells: pl.Series, column: Column) -> bool:
    if column.type == "categorical":
        return cells.dtype in (pl.String, pl.Boolean, pl.Categorical, pl.Enum)
    if column.type in ("datetime", "time"):
        return cells.dtype in ((pl.Time,) if column.type == "time" else (pl.Date, pl.Datetime))
    is_number = cells.dtype.is_float() or cells.dtype.is_integer()
    return is_number and bool((cells.cast(pl.Float64).abs() < _LARGEST_NUMBER).all())
