"""Answers as Polars frames. Columns go by position, since Polars takes a name such as `^a$` or `*` for a pattern."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any

import polars as pl

from spn_client.cells import as_text, plain
from spn_client.flat import Cells
from spn_client.forms.conforming import conformed, rounded, spelt_like
from spn_client.forms.form import Form

_DTYPES: dict[str, pl.DataType] = {
    "integer": pl.Int64(),
    "real": pl.Float64(),
    "text": pl.String(),
    "boolean": pl.Boolean(),
    "day": pl.Date(),
    "second": pl.Datetime("us", "UTC"),
}


class PolarsForm(Form):
    """`template` has the types of the frame that the model was trained on."""

    def __init__(self, template: Mapping[str, pl.Series] | None = None) -> None:
        self._template = template or {}

    def frame(self, columns: Sequence[Cells]) -> pl.DataFrame:
        return pl.DataFrame(list(map(self.series, columns)))

    def numbers(self, cells: Cells) -> Any:
        return self.series(cells)

    def stand_in(self, columns: Sequence[Cells]) -> pl.DataFrame:
        found = []
        for cells in columns:
            original = self._template.get(cells.name)
            series = None if original is None else _in_dtype(spelt_like(cells, _example(original.dtype)), original)
            found.append(self.series(cells) if series is None else series)
        return pl.DataFrame(found)

    def series(self, cells: Cells) -> pl.Series:
        name, kind, values, _ = cells
        if isinstance(values, pl.Series):
            return values.alias(name)
        if kind == "given":
            return _as_given(name, values)
        if kind == "mixed":
            return pl.Series(name, [None if value is None else as_text(value) for value in values], pl.String)
        return pl.Series(name, values, _DTYPES[kind], strict=kind != "real")


def _as_given(name: str, cells: Any) -> pl.Series:
    """With its dates still dates."""
    values = [None if plain(value) is None else value for value in cells]
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, Mapping | set | frozenset) for kind in kinds):  # ranges and sets
        values = [cell if cell is None or isinstance(cell, str) else json.dumps(plain(cell)) for cell in values]
    return pl.Series(name, values) if len(kinds) == 1 and issubclass(kinds.pop(), date) else of_values(name, values)


def of_values(name: str, cells: list[Any]) -> pl.Series:
    values = [plain(value) for value in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if len(kinds) != 1:  # the service's readers make sense of a mixed column
        return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
    return pl.Series(name, values)


def _example(dtype: pl.DataType) -> Any:
    if isinstance(dtype, pl.Datetime):
        return datetime(2000, 1, 1, tzinfo=UTC if dtype.time_zone else None)
    if dtype == pl.Time:
        return time()
    if dtype.is_numeric():
        return Decimal() if dtype.is_decimal() else 0 if dtype.is_integer() else 0.0
    return date.min if dtype == pl.Date else "" if dtype in (pl.String, pl.Categorical, pl.Enum) else None


def _in_dtype(values: list[Any], like: pl.Series) -> pl.Series | None:
    """None if they do not fit that column's type. An Enum gains the labels that it lacks."""
    example, dtype = _example(like.dtype), like.dtype
    values = [conformed(value, example) for value in values]
    if isinstance(dtype, pl.Enum):
        dtype = pl.Enum(list(dict.fromkeys([*dtype.categories, *(value for value in values if value is not None)])))
    with suppress(TypeError, OverflowError, pl.exceptions.PolarsError):
        series = pl.Series("", rounded(values) if dtype.is_integer() else values).cast(dtype)
        return None if dtype == pl.Null else series.alias(like.name)
    return None


def filled(frame: Any, changes: Mapping[str, Mapping[int, Any]]) -> pl.DataFrame:
    return pl.DataFrame([_filled(cells, changes[cells.name]) if changes.get(cells.name) else cells for cells in frame])


def marked(frame: pl.DataFrame, marks: Mapping[str, list[bool]]) -> pl.DataFrame:
    return frame.with_columns(pl.Series(name, flags) for name, flags in marks.items())


def _filled(cells: pl.Series, changes: Mapping[int, Any]) -> pl.Series:
    values, old = list(changes.values()), cells.alias("")
    new = _in_dtype(values, old)
    if new is None:  # an empty column may have any type
        new = _as_given("", values) if old.null_count() == len(old) else pl.Series("", list(map(as_text, values)))
    order = list(range(len(old)))
    for position, row in enumerate(changes, len(old)):
        order[row] = position
    return pl.concat([old.cast(new.dtype), new]).gather(order).alias(cells.name)
