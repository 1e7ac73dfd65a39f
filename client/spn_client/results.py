"""JSON answers as flat columns, under the names that the service gives its own tables."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from spn_client.cells import as_text
from spn_client.flat import Cells, Kind, cells_of, unused
from spn_client.records import Column, Moments, native
from spn_client.transport import Json


def or_else(value: Any, null: float) -> Any:
    """JSON has neither infinity nor NaN, so the service writes null."""
    return null if value is None else value


def _logs(name: str, values: Iterable[float | None]) -> Cells:
    return Cells(name, "real", [or_else(value, -math.inf) for value in values])


def _rows(parts: Sequence[Json], field: str = "rows") -> list[Any]:
    return [row for part in parts for row in part[field]]


def _details(
    column: Column, cells: list[Any], probabilities: bool, mean: bool, shares: Sequence[float]
) -> Iterator[Cells]:
    """What stands beside a column's predicted values."""
    chances = [cell and cell.get("probabilities") for cell in cells]
    if column.type == "categorical":
        yield Cells(f"{column.name}.probability", "real", [own and max(own.values()) for own in chances])
    else:
        for end, suffix in enumerate(("low", "high")):
            ends = cells_of(column, [cell and cell["interval"][end] for cell in cells])
            yield ends._replace(name=f"{column.name}.{suffix}")
        if mean:
            means, name = [cell and cell["mean"] for cell in cells], f"{column.name}.mean"
            yield (
                Cells(name, "real", means) if column.type == "integer" else cells_of(column, means)._replace(name=name)
            )
        for place, share in enumerate(shares):
            found = cells_of(column, [cell and cell["quantiles"][place] for cell in cells])
            yield found._replace(name=f"{column.name}.q{share:g}")
    of_an_integer: Iterable[str] = next(filter(None, chances), ())  # if it has few values
    keys = list(map(as_text, column.categories)) or of_an_integer
    for key in keys if probabilities else ():
        yield Cells(f"{column.name}={key}", "real", [own and own[key] for own in chances])
    gaps = [cell and cell.get("missing") for cell in cells]
    if any(chance is not None for chance in gaps):
        yield Cells(f"{column.name}.missing", "real", gaps)


def _dated(value: Any, unit: str | None) -> Any:
    try:
        return native(value, unit)
    except (TypeError, ValueError):  # what was seen need not be a date
        return value


def _broken_rules(rows: list[Json]) -> Cells:
    return Cells("broken_rules", "text", ["; ".join(row["broken_rules"]) or None for row in rows])


def _later_fields(rows: list[Json], **kinds: Kind) -> Iterator[Cells]:
    """Those that an earlier release of the service does not give."""
    return (
        Cells(name, kind, [row[name] for row in rows]) for name, kind in kinds.items() if not rows or name in rows[0]
    )


class Results:
    """`parts` are the answers to one call's requests."""

    def kept(self, parts: Sequence[Json]) -> list[Cells]:
        return self.table([{"rows": part.get("kept") or []} for part in parts], {})

    def table(self, parts: Sequence[Json], columns: Mapping[str, Column]) -> list[Cells]:
        """Rows that have `columns`, or the columns of a file."""
        rows = _rows(parts)
        names = columns or dict.fromkeys(name for row in rows for name in row)
        values = {name: [row.get(name) for row in rows] for name in names}
        return [cells_of(columns[name], own) if columns else Cells(name, "given", own) for name, own in values.items()]

    def log_densities(self, parts: Sequence[Json]) -> list[Cells]:
        """With `low` and `high` if they have uncertainty."""
        found = [_logs("log_density", _rows(parts, "log_density"))]
        if "interval" in parts[0]:
            intervals = [interval or (None, None) for interval in _rows(parts, "interval")]
            found += [_logs(name, (ends[end] for ends in intervals)) for end, name in enumerate(("low", "high"))]
        return found

    def predictions(
        self,
        parts: Sequence[Json],
        columns: Sequence[Column],
        are_named: bool,
        probabilities: bool,
        mean: bool = False,
        shares: Sequence[float] = (),
    ) -> list[Cells]:
        """The columns that were named, or else predicted, or else all, each before its details."""
        rows = [row or {} for row in _rows(parts)]
        predicted = {name for row in rows for name in row}
        shown = [column for column in columns if are_named or column.name in predicted] or columns
        found, taken = [], {column.name for column in shown}
        for column in shown:
            cells = [row.get(column.name) for row in rows]
            found.append(cells_of(column, [cell and cell["value"] for cell in cells]))
            found += [
                own._replace(name=unused(own.name, taken))
                for own in _details(column, cells, probabilities, mean, shares)
            ]
        return found

    def anomalies(self, parts: Sequence[Json], columns: Mapping[str, Column]) -> list[Cells]:
        rows = _rows(parts)
        surprises = [{name: or_else(cell, math.inf) for name, cell in row["columns"].items()} for row in rows]
        oddest = [max(row, key=row.__getitem__, default=None) for row in surprises]
        found = [
            _logs("log_density", (row["log_density"] for row in rows)),
            Cells("p_value", "real", [row["p_value"] for row in rows]),
            Cells("oddest", "text", oddest),
            *(Cells(f"{name}.surprise", "real", [row.get(name) for row in surprises]) for name in columns),
        ]
        if rows and "score" not in rows[0]:  # from an earlier release of the service
            return found
        expected = [
            native(row["expected"][name]["value"], columns[name].unit) if name and name in row["expected"] else None
            for row, name in zip(rows, oddest, strict=True)
        ]
        return [
            *found,
            Cells("score", "real", [or_else(row["score"], math.inf) for row in rows]),
            Cells("expected", "mixed", expected),
            _broken_rules(rows),
            *_later_fields(rows, score_p_value="real"),
        ]

    def odd_rows(self, rows: list[Json], columns: Mapping[str, Column]) -> list[Cells]:
        units = [columns[row["column"]].unit if row["column"] else None for row in rows]

        def values(field: str) -> Cells:
            pairs = zip((row[field] for row in rows), units, strict=True)
            return Cells(field, "mixed", [_dated(own, unit) for own, unit in pairs])

        return [
            Cells("row", "integer", [row["row"] for row in rows]),
            Cells("score", "real", [or_else(row["score"], math.inf) for row in rows]),
            Cells("p_value", "real", [row["p_value"] for row in rows]),
            Cells("column", "text", [row["column"] for row in rows]),
            values("seen"),
            values("expected"),
            Cells("reason", "text", [row["reason"] for row in rows]),
            _broken_rules(rows),
            *_later_fields(rows, score_p_value="real", summary="text"),
        ]


def moments(answer: Json, described: Iterable[Column], covariance: Any) -> Moments[Any]:
    columns, numeric = answer["columns"], answer["covariance"]["columns"]
    units = {column.name: column.unit for column in described}
    return Moments(
        mean={name: or_else(native(columns[name]["mean"], units.get(name)), math.nan) for name in numeric},
        variance={name: or_else(columns[name]["variance"], math.nan) for name in numeric},
        covariance=covariance,
        probabilities={
            name: {label: or_else(chance, math.nan) for label, chance in found["probabilities"].items()}
            for name, found in columns.items()
            if "probabilities" in found
        },
        missing={name: found["missing"] for name, found in columns.items() if found.get("missing") is not None},
    )
