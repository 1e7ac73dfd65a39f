"""Answers as arrays and frames."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from app.client.records import Column, Floats, Moments, native
from app.client.transport import Json
from app.flat_names import unused


def floats(values: Any, null: float) -> Floats:
    """JSON has no infinity, so the service writes null."""
    numbers = np.array(values, dtype=np.float64)
    return np.where(np.isnan(numbers), null, numbers)


def _values(column: Column, values: list[Any]) -> pl.Series:
    if column.type == "categorical":
        return pl.Series(column.name, values, pl.Boolean if isinstance(column.categories[0], bool) else pl.String)
    if column.type == "datetime":
        kind = pl.Date() if column.unit == "day" else pl.Datetime("us", "UTC")
        return pl.Series(column.name, [native(value, column.unit) for value in values], kind)
    whole = column.type == "integer" and not any(isinstance(value, float) for value in values)
    return pl.Series(column.name, values, pl.Int64 if whole else pl.Float64, strict=False)


def _numbers(name: str, values: list[float | None]) -> pl.Series:
    return pl.Series(name, values, pl.Float64, strict=False)


def _key(label: str | bool) -> str:
    return label if isinstance(label, str) else str(label).lower()


def samples(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    return pl.DataFrame([_values(column, [row[column.name] for row in rows]) for column in columns])


def _details(column: Column, cells: list[Any], probabilities: bool) -> Iterator[pl.Series]:
    """What stands beside a column's predicted values."""
    if column.type == "categorical":
        best = [cell and max(cell["probabilities"].values()) for cell in cells]
        yield _numbers(f"{column.name}.probability", best)
        for label in column.categories if probabilities else ():
            key = _key(label)
            yield _numbers(f"{column.name}={key}", [cell and cell["probabilities"][key] for cell in cells])
    else:
        for end, suffix in enumerate(("low", "high")):
            yield _values(column, [cell and cell["interval"][end] for cell in cells]).alias(f"{column.name}.{suffix}")
    gaps = [cell and cell.get("missing") for cell in cells]
    if any(chance is not None for chance in gaps):
        yield _numbers(f"{column.name}.missing", gaps)


def predictions(rows: list[Json | None], columns: Sequence[Column], probabilities: bool) -> pl.DataFrame:
    series, taken = [], {column.name for column in columns}
    for column in columns:
        cells = [(row or {}).get(column.name) for row in rows]
        series.append(_values(column, [cell and cell["value"] for cell in cells]))
        series += [detail.alias(unused(detail.name, taken)) for detail in _details(column, cells, probabilities)]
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


def log_densities(answer: Json) -> pl.DataFrame:
    """Of JSON or a table, with `low` and `high` if it has uncertainty."""
    if "table" in answer:
        table: pl.DataFrame = answer["table"]
        return table.fill_null(-np.inf)
    columns = {"log_density": floats(answer["log_density"], -np.inf)}
    if "interval" in answer:
        ends = floats([interval or (None, None) for interval in answer["interval"]], -np.inf).reshape(-1, 2)
        columns |= {"low": ends[:, 0], "high": ends[:, 1]}
    return pl.DataFrame(columns)


def joined_predictions(
    tables: list[pl.DataFrame], columns: Sequence[Column], are_named: bool, probabilities: bool
) -> pl.DataFrame:
    """As `predictions` gives them: the columns that were named or else predicted, each before its details."""
    joined, shown = pl.concat(tables, how="diagonal_relaxed").to_dict(), dict[str, pl.Series]()
    own = [column for column in columns if column.name in joined and (are_named or joined[column.name].count())]
    taken = {column.name for column in columns if column.name in joined}
    if not own:  # then all are shown, empty
        return predictions([None] * sum(map(len, tables)), columns, probabilities)
    for column in own:
        shown[column.name] = joined[column.name]
        labels = (f"={_key(label)}" for label in column.categories)
        for suffix in (*((".probability", *labels) if column.categories else (".low", ".high")), ".missing"):
            cells = joined.get(name := unused(column.name + suffix, taken))
            if cells is not None and (suffix != ".missing" or cells.count()):
                shown[name] = cells
    return pl.DataFrame(shown)


def _or_nan(value: Any) -> Any:
    return np.nan if value is None else value


def moments(answer: Json, described: Iterable[Column] = ()) -> Moments:
    columns, numeric = answer["columns"], answer["covariance"]["columns"]
    units = {column.name: column.unit for column in described}
    return Moments(
        mean={name: _or_nan(native(columns[name]["mean"], units.get(name))) for name in numeric},
        variance={name: _or_nan(columns[name]["variance"]) for name in numeric},
        covariance=floats(answer["covariance"]["matrix"], np.nan).reshape(len(numeric), len(numeric)),
        probabilities={
            name: {label: _or_nan(chance) for label, chance in found["probabilities"].items()}
            for name, found in columns.items()
            if "probabilities" in found
        },
        missing={name: found["missing"] for name, found in columns.items() if found.get("missing") is not None},
    )
