"""NumPy arrays as rows, and as answers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.client.results import ArrayForm
from app.tables.read import with_default_names
from spn_client.flat import Cells
from spn_client.forms.of_polars import of_values

AnyArray = NDArray[Any]


def _columns(array: AnyArray) -> list[AnyArray]:
    """Views of the columns of a matrix, or of the fields of a structured array."""
    if array.dtype.names and array.ndim == 1:
        return [array[name] for name in array.dtype.names]
    if array.ndim != 2 or array.dtype.names:
        advice = "Use reshape(-1, 1) for one column, or reshape(1, -1) for one row."
        raise ValueError(f"An array must be rows by columns, but this one has the shape {array.shape}. {advice}")
    return list((np.asarray(array) if isinstance(array, np.matrix) else array).T)


def _series(name: str, cells: AnyArray) -> pl.Series:
    cells = cells.astype({"f": "float64", "M": "datetime64[us]"}.get(cells.dtype.kind, cells.dtype), copy=False)
    if cells.dtype.kind in "biufM" and cells.dtype.isnative and not np.ma.isMaskedArray(cells):
        return pl.Series(name, cells, nan_to_null=True)
    return of_values(name, cells.tolist())


def as_frame(array: AnyArray, *candidates: Iterable[str]) -> pl.DataFrame:
    """Its columns get the first list of names that is as long or, as in a file without a header, `column_1` and on."""
    columns = _columns(array)
    known = [list(names) for names in candidates] or [with_default_names([""] * len(columns))]
    names = array.dtype.names or next((names for names in known if len(names) == len(columns)), None)
    if names is None:
        advice = "Give each in the model's order, with NaN for an unknown cell, or give a frame."
        raise ValueError(f"The array has {len(columns)} columns, but the model has {len(known[0])}. {advice}")
    return pl.DataFrame(list(map(_series, names, columns)))


class NumpyForm(ArrayForm):
    """A table of answers is a structured array, and rows that the model makes are a matrix."""

    def __init__(self, rows: AnyArray | None, template: Mapping[str, pl.Series] | None) -> None:
        super().__init__(template)
        self._rows = rows

    def frame(self, columns: Sequence[Cells]) -> Any:
        found = {cells.name: self.series(cells).to_numpy() for cells in columns}
        table = np.empty(len(columns[0].values), [(name, own.dtype) for name, own in found.items()])
        for name, own in found.items():
            table[name] = own
        return table

    def stand_in(self, columns: Sequence[Cells]) -> Any:
        frame = super().stand_in(columns)
        if all(dtype.is_numeric() for dtype in frame.dtypes):
            return frame.to_numpy(writable=True)
        return np.array(frame.rows(), object).reshape(frame.shape)

    def given_back(self, frame: pl.DataFrame) -> AnyArray:
        """A copy of the array, in which only the cells that were filled differ."""
        assert self._rows is not None
        result = self._rows.astype(object) if self._rows.dtype.kind == "U" else self._rows.copy()  # text has a width
        for cells, filled in zip(_columns(result), frame, strict=True):
            for row, (old, new) in enumerate(zip(_series("", cells).to_list(), filled.to_list(), strict=True)):
                if old != new:
                    cells[row] = new
        return result
