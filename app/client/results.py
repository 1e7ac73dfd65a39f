"""Answers as arrays and frames."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.client.frames import as_series, has_plain_numbers
from spn_client import results
from spn_client.flat import Cells
from spn_client.forms.of_polars import PolarsForm
from spn_client.records import Column, Moments
from spn_client.transport import Json

Floats = NDArray[np.float64]


def floats(values: Any, null: float) -> Floats:
    """JSON has no infinity, so the service writes null."""
    numbers = np.array(values, dtype=np.float64)
    return np.where(np.isnan(numbers), null, numbers)


class ArrayForm(PolarsForm):
    def numbers(self, cells: Cells) -> Floats:
        return np.array(cells.values, dtype=np.float64)

    def matrix(self, rows: list[list[float | None]]) -> Floats:
        return floats(rows, np.nan).reshape(len(rows), len(rows))

    def series(self, cells: Cells) -> pl.Series:
        if hasattr(cells.values, "iloc") and has_plain_numbers(cells.values):
            return as_series(cells.name, cells.values)
        return super().series(cells)


def samples(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    return ArrayForm().frame(results.Results().table([{"rows": rows}], {column.name: column for column in columns}))


def predictions(rows: list[Json | None], columns: Sequence[Column], probabilities: bool) -> pl.DataFrame:
    return ArrayForm().frame(results.Results().predictions([{"rows": rows}], columns, True, probabilities))


def anomalies(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    return ArrayForm().frame(results.Results().anomalies([{"rows": rows}], {column.name: column for column in columns}))


def moments(answer: Json, described: Iterable[Column] = ()) -> Moments[Floats]:
    return results.moments(answer, described, ArrayForm().matrix(answer["covariance"]["matrix"]))
