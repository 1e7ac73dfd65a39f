"""pandas frames as Polars frames, without needing pandas or pyarrow."""

import json
from collections.abc import Mapping
from datetime import date
from typing import Any, Protocol

import numpy as np
import polars as pl

from app.client.cells import plain


class PandasFrame(Protocol):
    @property
    def iloc(self) -> Any: ...

    def items(self) -> Any: ...


Frame = pl.DataFrame | PandasFrame


def has_plain_numbers(cells: Any) -> bool:
    """Of a pandas column: whether it is an array of NumPy's numbers or booleans."""
    return isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"


def _series(name: str, cells: Any) -> pl.Series:
    if has_plain_numbers(cells):
        return pl.Series(name, cells.to_numpy(), nan_to_null=True)
    return _of_values(name, cells.tolist())


def as_given(name: str, cells: Any) -> pl.Series:
    """A column of either library, or a list, with its dates still dates."""
    if isinstance(cells, pl.Series):
        return cells
    if not isinstance(cells, list) and has_plain_numbers(cells):
        return _series(name, cells)
    values = [None if plain(value) is None else value for value in cells]
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, Mapping | set | frozenset) for kind in kinds):  # ranges and sets
        values = [cell if cell is None or isinstance(cell, str) else json.dumps(plain(cell)) for cell in values]
    return pl.Series(name, values) if len(kinds) == 1 and issubclass(kinds.pop(), date) else _of_values(name, values)


def _of_values(name: str, cells: list[Any]) -> pl.Series:
    values = [plain(value) for value in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if len(kinds) != 1:  # the service's readers make sense of a mixed column
        return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
    return pl.Series(name, values)


def columns_of(frame: Frame) -> dict[str, Any]:
    """Each column, by name. A pandas index is not a column."""
    if isinstance(frame, pl.DataFrame):
        return frame.to_dict()
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise TypeError(f"Give a path, a pandas or Polars frame, or a list of dicts, not a {type(frame).__name__}.")
    columns = {str(name): cells for name, cells in frame.items()}
    if len(columns) < len(frame.columns):
        raise ValueError("The frame has two columns of the same name.")
    return columns


def as_polars(frame: Frame) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.DataFrame([_series(name, cells) for name, cells in columns_of(frame).items()])
