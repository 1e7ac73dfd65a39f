"""Answers as arrays and frames."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from app.client.records import Column, Floats, Moments
from app.client.transport import Json


def floats(values: Any, null: float) -> Floats:
    """JSON has no infinity, so the service writes null."""
    numbers = np.array(values, dtype=np.float64)
    return np.where(np.isnan(numbers), null, numbers)


def _values(column: Column, values: list[Any]) -> pl.Series:
    if column.type == "categorical":
        return pl.Series(column.name, values, pl.Boolean if isinstance(column.categories[0], bool) else pl.String)
    whole = column.type == "integer" and not any(isinstance(value, float) for value in values)
    return pl.Series(column.name, values, pl.Int64 if whole else pl.Float64, strict=False)


def _numbers(name: str, values: list[float | None]) -> pl.Series:
    return pl.Series(name, values, pl.Float64, strict=False)


def _unused(name: str, taken: set[str]) -> str:
    """A made-up name gives way to a column of the table that happens to have it."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def samples(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    return pl.DataFrame([_values(column, [row[column.name] for row in rows]) for column in columns])


def predictions(rows: list[Json | None], columns: Sequence[Column], probabilities: bool) -> pl.DataFrame:
    series, taken = [], {column.name for column in columns}
    for column in columns:
        cells = [(row or {}).get(column.name) for row in rows]
        series.append(_values(column, [cell and cell["value"] for cell in cells]))
        if column.type != "categorical":
            for end, suffix in enumerate(("low", "high")):
                ends = _values(column, [cell and cell["interval"][end] for cell in cells])
                series.append(ends.alias(_unused(f"{column.name}.{suffix}", taken)))
            continue
        best = [cell and max(cell["probabilities"].values()) for cell in cells]
        series.append(_numbers(_unused(f"{column.name}.probability", taken), best))
        for label in column.categories if probabilities else ():
            key = label if isinstance(label, str) else str(label).lower()
            chances = [cell and cell["probabilities"][key] for cell in cells]
            series.append(_numbers(_unused(f"{column.name}={key}", taken), chances))
    return pl.DataFrame(series)


def anomalies(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    surprises = [{name: np.inf if cell is None else cell for name, cell in row["columns"].items()} for row in rows]
    return pl.DataFrame(
        [
            pl.Series("log_density", floats([row["log_density"] for row in rows], -np.inf)),
            _numbers("p_value", [row["p_value"] for row in rows]),
            pl.Series("oddest", [max(row, key=row.__getitem__, default=None) for row in surprises], pl.String),
            *(_numbers(f"{column.name}.surprise", [row.get(column.name) for row in surprises]) for column in columns),
        ]
    )


def moments(answer: Json) -> Moments:
    columns, numeric = answer["columns"], answer["covariance"]["columns"]
    return Moments(
        mean={name: columns[name]["mean"] for name in numeric},
        variance={name: columns[name]["variance"] for name in numeric},
        covariance=floats(answer["covariance"]["matrix"], np.nan).reshape(len(numeric), len(numeric)),
        probabilities={name: found["probabilities"] for name, found in columns.items() if "probabilities" in found},
    )
