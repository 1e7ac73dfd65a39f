"""A column's counts, for drawing it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.columns import Column
from app.tables.cells import CellCodec
from app.tables.dates import DAY


def histogram(
    column: Column, values: NDArray[np.float64], bins: int, among: NDArray[np.bool_] | None = None
) -> tuple[list[int], list[Any] | None]:
    """Counts, and the edges of their bins as the column's values. Bins hold equally many integers, days or seconds.

    The bins span all the values, even if only those `among` some rows are counted.
    """
    present = ~np.isnan(values)
    values, counted = values[present], values[present if among is None else present & among]
    if column.type == "categorical":
        return np.bincount(counted.astype(int), minlength=len(column.categories)).tolist(), None
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if column.type != "real":
        low, high = np.floor(low), np.floor(high)
        width = np.ceil((high - low + 1) / bins)
        edges = (low + width * np.arange((high - low) // width + 2)).clip(max=DAY if column.type == "time" else None)
    else:
        margin = 0.0 if high > low else abs(low) / 100 or 0.5
        edges = np.unique(np.linspace(low - margin, high + margin, bins + 1))
    return np.histogram(counted, edges)[0].tolist(), CellCodec(column).decode(edges)
