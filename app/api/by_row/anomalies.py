"""`anomalies`."""

import numpy as np
import polars as pl

from app.api import questions
from app.api.asking import Asking, batch_of
from app.api.by_row.answer import RowAnswer
from app.api.by_row.shapes import Cells, Record, Shape
from app.api.caveats import ImpossibleRows
from app.columns import Column
from app.errors import Caveat
from app.spn.answering.anomalies import Anomalies
from app.spn.answering.table.anomalies import table_anomalies
from app.tables.series import finite, typed_series


class Oddities(RowAnswer):
    def __init__(self, asking: Asking, query: questions.RowsQuery) -> None:
        self._asking, self._rows = asking, asking.rows(query)
        asked = self._rows.asked
        super().__init__(asking.costs.anomaly_batches(asked), self._rows.kept)
        self._zero = ImpossibleRows(asking.caveats, asked.n_rows)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        found, names = self._answer(rows), self._asking.names
        surprises = Record(
            dict(zip(names, map(Cells, found.surprise.T), strict=True)),
            present=dict(zip(names, found.surprise.T >= 0, strict=True)),
        )
        fields = {"log_density": Cells(found.log_density), "p_value": Cells(found.p_value)}
        return {"rows": Record({**fields, "columns": surprises})}

    def columns(self, rows: slice) -> list[pl.Series]:
        found, names = self._answer(rows), self._asking.names
        ranked = np.where(found.surprise >= 0, found.surprise, -1.0)
        oddest = np.where(ranked.max(axis=1) >= 0, ranked.argmax(axis=1), np.nan)
        return [
            finite(found.log_density, "log_density"),
            pl.Series("p_value", found.p_value),
            typed_series(Column("oddest", "categorical", categories=tuple(names)), oddest),
            *(
                pl.Series(f"{name}.surprise", surprise, nan_to_null=True)
                for name, surprise in zip(names, found.surprise.T, strict=True)
            ),
        ]

    def warnings(self) -> list[Caveat]:
        return self._rows.warnings + self._zero.zero_probability()

    def foresee(self, rows: slice) -> None:
        asked = batch_of(self._rows.asked, rows)
        self._zero.foresee(rows, (asked, self._asking.layer.encode(asked)))

    def _answer(self, rows: slice) -> Anomalies:
        asked = batch_of(self._rows.asked, rows)
        if not asked.n_rows:
            return Anomalies(np.empty(0), np.empty(0), np.empty(asked.values.shape))
        found = table_anomalies(self._asking.table, asked)
        if (zero := ~np.isfinite(found.log_density)).any():
            self._zero.note(rows, zero, (asked, self._asking.layer.encode(asked)))
        return found
