"""JSON rows described by their columns, to be made into Python values or, for many rows, straight into text."""

import io
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import orjson
import polars as pl

from app.spn.numerics.jit import Flags, Floats
from app.tables.cells import CellCodec
from app.tables.series import finite, typed_series
from app.tables.writers.text import as_iso, as_json

_MANY_ROWS = 500  # below this, Polars takes longer to start than Python to finish


@dataclass(frozen=True)
class Cells:
    """A column's held values, or without a `codec` plain numbers. Those that are not finite are null."""

    values: Floats
    codec: CellCodec | None = None


@dataclass(frozen=True)
class Series:
    """A list of the same length in each row."""

    items: list[Cells]


@dataclass(frozen=True)
class Record:
    """A field that is listed in `present` is left out of the other rows."""

    fields: dict[str, "Shape"]
    present: dict[str, Flags] = field(default_factory=dict)


@dataclass(frozen=True)
class OrNull:
    shape: "Shape"
    present: Flags


@dataclass(frozen=True)
class Ready:
    """A JSON value for each row."""

    values: list[Any] | pl.DataFrame

    @staticmethod
    def of(values: list[Any] | pl.DataFrame) -> "Ready":
        return Ready(values)


@dataclass(frozen=True)
class Lists:
    """For each row, the `items` that it has."""

    items: list[str]
    has: Flags  # rows by items


Shape = Cells | Series | Record | OrNull | Ready | Lists


def as_values(shape: Shape, n_rows: int) -> list[Any]:
    if isinstance(shape, Cells):
        return shape.codec.decode(shape.values) if shape.codec else list(shape.values.tolist())
    if isinstance(shape, Ready):
        return shape.values if isinstance(shape.values, list) else list(orjson.loads(as_json(shape.values)))
    if isinstance(shape, Lists):
        return [list(compress(shape.items, row)) for row in shape.has.tolist()]
    if isinstance(shape, Series):
        return list(map(list, zip(*(as_values(item, n_rows) for item in shape.items), strict=True)))
    if isinstance(shape, OrNull):
        values = as_values(shape.shape, n_rows)
        return [value if there else None for value, there in zip(values, shape.present.tolist(), strict=True)]
    if not shape.fields:
        return [{} for _ in range(n_rows)]
    rows = zip(*(as_values(own, n_rows) for own in shape.fields.values()), strict=True)
    pairs = (zip(shape.fields, row, strict=True) for row in rows)
    if not shape.present:
        return list(map(dict, pairs))
    everywhere = np.ones(n_rows, bool)
    present = np.array([shape.present.get(name, everywhere) for name in shape.fields]).T.tolist()
    return list(map(dict, map(compress, pairs, present)))


def as_text(shape: Shape, n_rows: int) -> bytes:
    """The rows with commas between them, and no brackets around."""
    if isinstance(shape, Cells) and not shape.codec:
        return orjson.dumps(np.ascontiguousarray(shape.values), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    if isinstance(shape, Ready):
        return (orjson.dumps(shape.values) if isinstance(shape.values, list) else as_json(shape.values))[1:-1]
    if n_rows < _MANY_ROWS:
        return orjson.dumps(as_values(shape, n_rows))[1:-1]
    out = io.BytesIO()
    texts = pl.select(_joined([pl.lit(pl.repeat("", n_rows, eager=True)), *_fragments(shape)]))
    texts.write_csv(out, include_header=False, quote_style="never", line_terminator=",")
    return out.getvalue()[:-1]


def _fragments(shape: Shape) -> list[pl.Expr]:
    if isinstance(shape, Cells):
        return [_cell_texts(shape).fill_null("null")]
    if isinstance(shape, Ready):
        return [pl.lit(pl.Series([orjson.dumps(value).decode() for value in as_values(shape, len(shape.values))]))]
    if isinstance(shape, Lists):
        items = [orjson.dumps(item).decode() for item in shape.items]
        return [pl.lit("["), pl.lit(joined_items(items, shape.has, ",").fill_null("")), pl.lit("]")]
    if isinstance(shape, Series):
        listed = [part for item in shape.items for part in (pl.lit(","), *_fragments(item))]
        return [pl.lit("["), *listed[1:], pl.lit("]")]
    if isinstance(shape, OrNull):
        return _where(shape.present, _fragments(shape.shape), "null")
    parts: list[pl.Expr] = []
    is_regular = all(present.all() for present in shape.present.values())
    for name, own in shape.fields.items():
        comma = "" if is_regular and not parts else ","
        entry = [pl.lit(f"{comma}{orjson.dumps(name).decode()}:"), *_fragments(own)]
        parts += _where(shape.present[name], entry, "") if name in shape.present else entry
    return [pl.lit("{"), *(parts if is_regular else [_joined(parts).str.strip_prefix(",")]), pl.lit("}")]


def joined_items(items: list[str], has: Flags, separator: str) -> pl.Series:
    """Null in a row that has none, as most have."""
    rows, found = np.flatnonzero(has.any(axis=1)), pl.repeat(None, len(has), dtype=pl.String, eager=True)
    return (
        found.scatter(rows, [separator.join(compress(items, row)) for row in has[rows].tolist()])
        if len(rows)
        else found
    )


def _where(present: Flags, fragments: list[pl.Expr], otherwise: str) -> list[pl.Expr]:
    if present.all():
        return fragments
    return [pl.when(pl.Series(present)).then(_joined(fragments)).otherwise(pl.lit(otherwise))]


def _joined(fragments: list[pl.Expr]) -> pl.Expr:
    return pl.concat_str(fragments)


def _cell_texts(cells: Cells) -> pl.Expr:
    if cells.codec is None:
        return pl.lit(finite(cells.values)).cast(pl.String)
    column, series = cells.codec.column, typed_series(cells.codec.column, cells.values)
    if series.dtype == pl.Enum:
        return pl.lit(
            pl.Series([orjson.dumps(label).decode() for label in column.categories]).gather(series.to_physical())
        )
    if column.is_temporal:
        return '"' + pl.lit(as_iso(series)) + '"'
    if column.type == "integer" and series.dtype == pl.Float64:  # some are past 64 bits, and the rest must stay exact
        return pl.lit(pl.Series([orjson.dumps(value).decode() for value in cells.codec.decode(cells.values)]))
    return pl.lit(series).cast(pl.String)
