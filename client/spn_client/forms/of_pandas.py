"""Answers as pandas frames."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import pandas as pd

from spn_client.flat import Cells
from spn_client.forms.conforming import conformed, example_of, rounded, spelt_like
from spn_client.forms.form import Form

_DTYPES = {"real": "float64", "day": "datetime64[us]", "second": "datetime64[us, UTC]", "mixed": "object"}
_WITHOUT_AND_WITH_GAPS = {"integer": ("int64", "Int64"), "boolean": ("bool", "boolean")}
_EXAMPLES = {"f": 0.0, "i": 0, "u": 0}


class PandasForm(Form):
    """`index` is that of the caller's rows. `template` has the types of the frame that the model was trained on."""

    def __init__(self, index: Any = None, template: Mapping[str, Any] | None = None) -> None:
        self._index, self._template = index, template or {}

    def frame(self, columns: Sequence[Cells]) -> Any:
        frame = pd.DataFrame({cells.name: _series(cells) for cells in columns})
        return frame if self._index is None else frame.set_axis(self._index)

    def numbers(self, cells: Cells) -> Any:
        return pd.Series(cells.values, self._index, "float64", cells.name)

    def stand_in(self, columns: Sequence[Cells]) -> Any:
        found = {}
        for cells in columns:
            original = self._template.get(cells.name)
            series = None if original is None else _in_dtype(spelt_like(cells, _example(original)), original)
            found[cells.name if original is None else original.name] = _series(cells) if series is None else series
        return pd.DataFrame(found)

    def picked(self, rows: list[int]) -> Form:
        return self if self._index is None else PandasForm(self._index[rows])


def _series(cells: Cells) -> Any:
    if isinstance(cells.values, pd.Series):
        return cells.values.reset_index(drop=True)
    dtypes = _WITHOUT_AND_WITH_GAPS.get(cells.kind)
    return pd.Series(cells.values, dtype=dtypes[None in cells.values] if dtypes else _DTYPES.get(cells.kind))


def _example(cells: Any) -> Any:
    dtype = cells.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return example_of(dtype.categories)
    if dtype.kind == "M" and not isinstance(first := example_of(cells), datetime):
        return first or datetime(2000, 1, 1, tzinfo=getattr(dtype, "tz", None))
    return "" if isinstance(dtype, pd.StringDtype) else _EXAMPLES.get(dtype.kind, example_of(cells))


def _in_dtype(values: list[Any], like: Any) -> Any:
    """None if they do not fit that column's dtype. A categorical one gains the labels that it lacks."""
    example, dtype = _example(like), like.dtype
    values = [conformed(value, example) for value in values]
    if isinstance(dtype, pd.CategoricalDtype):
        fresh = [value for value in dict.fromkeys(values) if value is not None and value not in dtype.categories]
        dtype = like.cat.add_categories(fresh).dtype if fresh else dtype
    elif dtype.kind in "iu":
        values = rounded(values)
    elif dtype == "bool" and not all(isinstance(value, bool) for value in values):  # NumPy takes anything for one
        return None
    with suppress(TypeError, ValueError, OverflowError):
        return pd.Series(values, dtype=dtype)
    return None


def filled(frame: Any, changes: Mapping[str, Mapping[int, Any]]) -> Any:
    result = frame.copy()
    for position, (name, cells) in enumerate(frame.items()):
        if not (values := changes.get(str(name))):
            continue
        new = _in_dtype(list(values.values()), cells)
        if new is None:  # such as labels, for a column that was read as floats because it is empty
            new = pd.Series(list(values.values()), dtype=object)
        column = cells.astype(new.dtype).copy()
        column.iloc[list(values)] = new.array
        result.isetitem(position, column)
    return result


def marked(frame: Any, marks: Mapping[str, list[bool]]) -> Any:
    return frame.assign(**marks)
