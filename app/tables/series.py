"""Held floats as a Polars column of their own type: `CellCodec.decode` for many rows at once."""

from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column
from app.tables.cells import datetime_text, held_moments

_LARGEST_WHOLE = 2.0**63 - 2048


def finite(values: NDArray[np.float64], name: str = "") -> pl.Series:
    """With null for whatever is not finite, as in JSON."""
    is_finite = np.isfinite(values)
    return pl.Series(name, values) if is_finite.all() else _without(pl.Series(name, values), ~is_finite)


def typed_series(column: Column, values: NDArray[np.float64]) -> pl.Series:
    """Labels are an Enum, times of day are text, and whole numbers that 64 bits cannot hold are floats."""
    values = np.ascontiguousarray(values)
    if column.type == "real":
        return finite(values, column.name)
    is_null = ~np.isfinite(values)
    known = np.where(is_null, 0.0, values) if is_null.any() else values
    if column.type == "categorical":
        cells = label_series(column.categories).gather(known.astype(np.uint32))
    elif column.type == "time":
        cells = pl.Series(datetime_text(column, known), dtype=pl.String)
    elif column.type == "datetime":
        cells = pl.Series(held_moments(column, known))
        cells = cells if column.unit == "day" else cells.dt.replace_time_zone("UTC")
    else:
        ends = (known.min(initial=0), known.max(initial=0), *(column.seen or ()))
        fits = all(abs(end) < _LARGEST_WHOLE and abs(int(end) + column.offset) < 2**63 for end in ends)
        cells = pl.Series(known.round().astype(np.int64) + column.offset if fits else known + float(column.offset))
    return _without(cells, is_null).alias(column.name)


@lru_cache(256)
def label_series(categories: tuple[str | bool, ...]) -> pl.Series:
    texts = [label for label in categories if isinstance(label, str)]
    return pl.Series(categories, dtype=pl.Enum(texts) if texts else pl.Boolean)


def _without(cells: pl.Series, is_null: NDArray[np.bool_]) -> pl.Series:
    if not is_null.any():
        return cells
    return pl.select(pl.when(pl.Series(~is_null)).then(cells).alias(cells.name)).to_series()
