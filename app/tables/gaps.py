"""The gaps in a column as the user gave it: telling them from cells that could not be read, and writing into them."""

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars.datatypes import IntegerType

from app.core.columns import Column
from app.tables.cells import label_key
from app.tables.dates import NO_DATE
from app.tables.flat_names import unnamed
from app.tables.respelling import spelled_like
from app.tables.series import finite, typed_series
from app.tables.spelling import BOOLEANS, MISSING_AMONG_LABELS, is_missing_number
from app.tables.writers.text import as_iso, as_readable

Floats = NDArray[np.float64]


def unreadable(cells: pl.Series, held: Floats, marks: list[str] | None) -> NDArray[np.bool_]:
    """Cells that were read as missing, but say something, such as "<0.1". `marks` is the read option `missing`."""
    cells, found = unnamed(cells), np.zeros(len(cells), bool)
    rows = np.flatnonzero(np.isnan(held) & cells.is_not_null().to_numpy())
    if len(rows) and cells.dtype.is_float():
        found[rows] = cells.gather(rows).is_infinite().to_numpy()
    elif len(rows) and cells.dtype == pl.String:
        texts = cells.gather(rows).str.strip_chars()
        words = [text for text in texts.unique() if not _marks_gap(text, marks or [])]
        found[rows] = texts.is_in(words).to_numpy()
    return found


def _marks_gap(text: str, marks: list[str]) -> bool:
    is_code = bool(marks) and text.replace(",", ".").rstrip("0").rstrip(".") in marks
    return not text or text in (*marks, *NO_DATE, *MISSING_AMONG_LABELS) or is_missing_number(text) or is_code


def as_typed(column: Column, values: Floats, are_whole: bool) -> pl.Series:
    """In the model's type. An integer column that was given a fraction keeps it."""
    if column.type == "integer" and not are_whole:
        return finite(values + column.offset, column.name)
    return typed_series(column, values)


def _labels_as(column: Column, dtype: pl.DataType) -> pl.Series:
    keys = list(map(label_key, column.categories))
    if dtype == pl.Boolean:
        return pl.Series([BOOLEANS.get(key.lower()) for key in keys], dtype=pl.Boolean)
    return pl.Series(keys).cast(dtype, strict=False)


def _in_type(column: Column, values: Floats, dtype: pl.DataType) -> pl.Series | None:
    """None if that type cannot hold the column's values, whichever they are."""
    if column.type == "categorical":
        labels = _labels_as(column, dtype) if dtype != pl.String else None
        return None if labels is None or labels.has_nulls() else labels.gather(values.astype(np.uint32))
    new = unnamed(typed_series(column, values))
    if column.type == "datetime" and isinstance(dtype, pl.Datetime):
        moments = new.cast(pl.Datetime(dtype.time_unit, "UTC")).dt
        return moments.convert_time_zone(dtype.time_zone) if dtype.time_zone else moments.replace_time_zone(None)
    if column.type == "time":
        return new.str.to_time("%H:%M:%S%.f") if dtype == pl.Time else None
    if column.type == "datetime":
        return new if new.dtype == dtype else None
    if isinstance(dtype, IntegerType):
        least, greatest = pl.select(least=dtype.min(), greatest=dtype.max()).row(0)
        is_whole = new.dtype.is_integer()
        return new.cast(pl.Int128).clip(least, greatest).cast(dtype) if is_whole else new
    return new.cast(dtype, strict=False) if dtype.is_numeric() else None


def with_filled(cells: pl.Series, column: Column, held: Floats, filled: Floats, decimal: str) -> pl.Series:
    """The cells, with the `filled` values where `held` has none. They keep their type if it can hold those."""
    rows, own = np.flatnonzero(np.isnan(held) & ~np.isnan(filled)), unnamed(cells)
    if (new := _in_type(column, filled[rows], own.dtype)) is None:
        own = as_iso(as_readable(own)).cast(pl.String)
        new = pl.Series(spelled_like(column, filled[rows], own, held, decimal) if len(rows) else [], dtype=pl.String)
    order = np.arange(len(own))
    order[rows] = len(own) + np.arange(len(rows))
    return pl.concat([own.cast(new.dtype), new.alias("")]).gather(order).alias(cells.name)
