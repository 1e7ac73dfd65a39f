"""Answers as arrays and frames."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.client.frames import as_series, has_plain_numbers
from spn_client.flat import Cells
from spn_client.forms.of_polars import PolarsForm

Floats = NDArray[np.float64]


class ArrayForm(PolarsForm):
    def numbers(self, cells: Cells) -> Floats:
        return np.array(cells.values, dtype=np.float64)

    def matrix(self, rows: list[list[float | None]]) -> Floats:
        return np.array(rows, dtype=np.float64).reshape(len(rows), len(rows))

    def series(self, cells: Cells) -> pl.Series:
        if hasattr(cells.values, "iloc") and has_plain_numbers(cells.values):
            return as_series(cells.name, cells.values)
        return super().series(cells)
