"""`density`, `marginal` and `conditional`."""

from typing import Self

import numpy as np
import polars as pl

from app.core.errors import Caveat, Invalid
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.shapes import Cells, OrNull, Series, Shape
from app.library.queries.caveats import ImpossibleRows
from app.library.queries.rows import AskedRows
from app.spn.encoding.asked import Asked
from app.spn.encoding.layer import Coded
from app.spn.engines.base import impossible_given
from app.spn.numerics.jit import Floats
from app.tables.series import finite


class Densities(RowAnswer):
    def __init__(self, asking: Asking, rows: AskedRows, given: AskedRows | None, uncertainty: bool) -> None:
        batches = asking.costs.density_batches(rows.asked, given.asked if given else None, uncertainty)
        super().__init__(batches, rows.kept)
        self._asking, self._uncertainty = asking, uncertainty
        self._parts = [rows, given] if given else [rows]
        self._zero = ImpossibleRows(asking.caveats, rows.asked.n_rows)

    @classmethod
    def density(cls, asking: Asking, query: questions.DensityQuery) -> Self:
        rows = asking.rows(query)
        if not (known := rows.asked.known).all():
            row = int(known.all(axis=1).argmin())
            column = int(known[row].argmin())
            name = asking.names[column]
            detail = f"rows[{row}] has no value for column {name!r}. Use `marginal` to leave columns out."
            if column in asking.layer.markers:
                detail += ' An empty cell is unknown; one that is known to be missing is {"missing": true}.'
            raise Invalid("missing_column", detail)
        return cls(asking, rows, None, query.uncertainty)

    @classmethod
    def marginal(cls, asking: Asking, query: questions.DensityQuery) -> Self:
        return cls(asking, asking.rows(query), None, query.uncertainty)

    @classmethod
    def conditional(cls, asking: Asking, query: questions.ConditionalQuery) -> Self:
        rows = asking.rows(query)
        if isinstance(query.given, list):
            given = asking.in_range(asking.reader.read(query.given, "given"), "given[{}]")
            if given.asked.n_rows != rows.asked.n_rows:
                detail = f"given has {given.asked.n_rows} rows, but rows has {rows.asked.n_rows}."
                raise Invalid("invalid_request", detail)
        else:
            given = asking.single_given(query.given)
            if not np.isfinite(asking.table.log_density(given.asked)[0]):
                raise impossible_given()
        if (both := rows.asked.known & given.asked.known).any():
            row = int(both.any(axis=1).argmax())
            name = asking.names[both[row].argmax()]
            raise Invalid("column_given_twice", f"Column {name!r} is in both rows[{row}] and given.")
        return cls(asking, rows, given, query.uncertainty)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        values, interval = self._answer(rows)
        if not self._uncertainty:
            return {"log_density": Cells(values)}
        return {
            "log_density": Cells(values),
            "interval": OrNull(Series(list(map(Cells, interval.T))), np.isfinite(values)),
        }

    def columns(self, rows: slice) -> list[pl.Series]:
        values, interval = self._answer(rows)
        if not self._uncertainty:
            return [finite(values, "log_density")]
        low, high = np.where(np.isfinite(values), interval.T, np.nan)
        return [finite(values, "log_density"), finite(low, "low"), finite(high, "high")]

    def warnings(self) -> list[Caveat]:
        of_reading = [warning for part in self._parts for warning in part.warnings]
        return list(dict.fromkeys(of_reading + self._zero.zero_probability()))

    def foresee(self, rows: slice) -> None:
        self._zero.foresee(rows, *self._encoded(rows))

    def _encoded(self, rows: slice) -> list[tuple[Asked, Coded]]:
        batches = (batch_of(part.asked, rows) for part in self._parts)
        return [(asked, self._asking.layer.encode(asked)) for asked in batches]

    def _answer(self, rows: slice) -> tuple[Floats, Floats]:
        parts = self._encoded(rows)
        given = parts[1][1] if len(parts) > 1 else None
        values, interval = self._asking.table.log_density_and_interval(parts[0][1], given, self._uncertainty)
        self._zero.note(rows, ~np.isfinite(values), *parts)
        return values, interval
