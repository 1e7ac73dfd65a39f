"""The short way through a small CSV file of query rows, if it is just as a program would write it.

It gives what the full reading would, in a fraction of the time, and gives up at anything that calls for judgement.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column, modelled
from app.tables.cells import label_key
from app.tables.flat_names import unnamed
from app.tables.layout.totals import LIKE_SUMMARY
from app.tables.readers.delimited import known_header
from app.tables.source import Context
from app.tables.typing.numerals import EXACT_INTEGERS

_MOST_BYTES = 2**22
_ODD_BYTES = (b"\0", b"\x1a", b"\\")
_LONE_CR = re.compile(rb"\r(?!\n)")
_LIKE_DRESSING = rf"{LIKE_SUMMARY}|^[^\pL\pN]|\s\S+\s|:"  # or a comment, or a note


class Tidy(NamedTuple):
    frame: pl.DataFrame  # the columns that are not modelled are text
    values: NDArray[np.float64]


def read_tidy(path: Path, columns: tuple[Column, ...], context: Context) -> Tidy | None:
    if (frame := _parsed(path, columns, context)) is None:
        return None
    wanted, found = modelled(columns), frame.to_dict()
    context.check_size(frame.height, len(wanted))
    values, n_nulls = np.full((frame.height, len(wanted)), np.nan, order="F"), 0
    for column, held in zip(wanted, values.T, strict=True):
        if (cells := found.pop(column.name, None)) is not None:
            held[:] = unnamed(cells).to_physical().to_numpy()
        n_nulls += len(held) if cells is None else cells.null_count()
    is_value = np.abs(values) < EXACT_INTEGERS
    if np.count_nonzero(is_value) + n_nulls < values.size or not is_value.any(axis=1).all():
        return None
    return (
        None
        if any(unnamed(cells).str.contains(_LIKE_DRESSING).any() for cells in found.values())
        else Tidy(frame, values)
    )


def _parsed(path: Path, columns: tuple[Column, ...], context: Context) -> pl.DataFrame | None:
    limits = context.limits
    if context.options.model_fields_set or path.stat().st_size > min(_MOST_BYTES, limits.max_upload_bytes):
        return None
    first, _, text = path.read_bytes().partition(b"\n")
    if (header := known_header(first, context)) is None:
        return None
    delimiter, names = header
    own = {column.name: column for column in modelled(columns) if column.name in names}
    is_simple = all(not column.is_temporal and not column.offset for column in own.values())
    if not (own and is_simple and not any(map(context.keeps, own)) and all(names) and len(set(names)) == len(names)):
        return None
    if (n_rows := _count_rows(text, delimiter, len(names))) is None:
        return None
    context.check_size(n_rows, len(names))
    schema = {name: _dtype(own[name]) if name in own else pl.String() for name in names}
    try:
        frame = pl.read_csv(text, has_header=False, separator=delimiter, schema=schema)
    except (pl.exceptions.PolarsError, OSError):
        return None
    # A short row has a null last cell, and a quoted delimiter could be making up for the one that it lacks.
    return None if frame.height != n_rows or (b'"' in text and frame[names[-1]].has_nulls()) else frame


def _count_rows(text: bytes, delimiter: str, width: int) -> int | None:
    """None unless there are as many delimiters as rows of that width have."""
    if not text or any(odd in text for odd in _ODD_BYTES) or (b"\r" in text and _LONE_CR.search(text)):
        return None
    if b'"' in text and (b' "' in text or b'""' in text):
        return None
    if delimiter != "," and b"," in text:  # it may be the decimal mark
        return None
    characters = np.frombuffer(text, np.uint8)
    rows = int(np.count_nonzero(characters == ord("\n"))) + (not text.endswith(b"\n"))
    return rows if np.count_nonzero(characters == ord(delimiter)) == rows * (width - 1) else None


def _dtype(column: Column) -> pl.DataType:
    return pl.Enum(map(label_key, column.categories)) if column.type == "categorical" else pl.Float64()
