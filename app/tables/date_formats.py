"""The format in which a column's dates or times are spelt, such as `%b-%Y`, and writing others in it."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column
from app.tables.cells import held_moments
from app.tables.flat_names import unnamed

_EXAMPLES, _AGREEING = 200, 0.8
_PART = re.compile(r"[0-9]+|[A-Za-z]+|[^0-9A-Za-z]+")
# Where several spell all examples alike, the earlier is taken.
_FIELDS = (
    *("%Y", "%m", "%d", "%H", "%M", "%S", "%y", "%I", "%-m", "%-d", "%-H", "%-I", "%b", "%B", "%a", "%A", "%p", "%P"),
    *("%Y%m%d", "%Y%m", "%H%M", "%-H%M", "%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H%M%S"),
)
_FORMAT = re.compile(r"(?:%[YmdHMSyIbBaApP]|%-[mdHI]|[^%0-9\x00-\x1f]|00){1,60}")


def is_format(text: str) -> bool:
    """Of an imported model."""
    return bool(_FORMAT.fullmatch(text))


def _moments(column: Column, held: NDArray[np.float64]) -> pl.Series:
    return pl.Series(held_moments(column, held).astype("datetime64[us]"))


def format_of(column: Column, texts: pl.Series, held: NDArray[np.float64]) -> str | None:
    """The format in which most of the `texts` spell the `held` values, found one run of digits or letters at a time."""
    rows = np.flatnonzero(~np.isnan(held))
    rows = rows[:: len(rows) // _EXAMPLES + 1]
    parts = [_PART.findall(text or "") for text in unnamed(texts).gather(rows)]
    if not parts:
        return None
    length = Counter(map(len, parts)).most_common(1)[0][0]
    is_usual = np.array([len(own) == length for own in parts])
    moments = _moments(column, held[rows[is_usual]])
    fields = [field for field in _FIELDS if column.type != "time" or not set(field) & set("YymdbBaA")]
    spelt, found = {field: moments.dt.to_string(field).to_numpy() for field in fields}, list[str]()
    for own in np.array([own for own in parts if len(own) == length], object).T:
        # A field that is not used yet goes first: on the first of January alone, month and day are spelt alike.
        agreeing = {field: (cells == own).sum() - 0.5 * (field in found) for field, cells in spelt.items()}
        field, (constant, count) = max(agreeing, key=agreeing.__getitem__), Counter[str](own).most_common(1)[0]
        if agreeing[field] + 0.5 >= max(count, _AGREEING * len(parts)):
            found.append(field)
        elif count >= _AGREEING * len(parts):
            found.append(constant)
        else:
            return None
    return text if is_format(text := "".join(found)) else None


def respelt(cells: pl.Series, spelling: str | None) -> pl.Series:
    """Dates, or times of day as text, in that format. They stay as they are if they have parts of a second."""
    own = unnamed(cells)
    if spelling and own.dtype != pl.Null:
        with suppress(pl.exceptions.PolarsError):
            moments = own.str.to_time("%H:%M:%S%.f") if own.dtype == pl.String else own.cast(pl.Datetime("us"))
            return cells if (moments.dt.microsecond() > 0).any() else moments.dt.to_string(spelling).alias(cells.name)
    return cells
