"""`anomalies`."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from app.core.columns import Column
from app.core.errors import Caveat
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.predicted_cells import PredictedCells
from app.library.queries.by_row.shapes import Cells, Lists, Record, Shape, joined_items
from app.library.queries.caveats import ImpossibleRows
from app.spn.inference.judging import Judged, score_p_values
from app.spn.inference.predictions import predict_each_alone
from app.spn.numerics.jit import Flags, Floats
from app.tables.series import finite, typed_series

_SURPRISING, _MOST_EXPECTED = math.log(200), 3
_UNLIKELY_ROW = 0.05  # up to this p-value, a row's oddest cell is explained however little it surprises


class _Found(NamedTuple):
    log_density: Floats
    p_value: Floats
    surprise: Floats
    score: Floats
    broken: Flags
    score_p_value: Floats

    @property
    def ranked(self) -> Floats:
        return np.where(self.surprise >= 0, self.surprise, -1.0)

    def surprising(self, most: int) -> Flags:
        ranked = self.ranked
        rank = np.argsort(-ranked, axis=1, kind="stable").argsort(axis=1)
        is_odd = (self.p_value <= _UNLIKELY_ROW) | self.broken.any(axis=1)
        return np.asarray((rank < most) & (ranked >= 0) & ((ranked >= _SURPRISING) | ((rank == 0) & is_odd[:, None])))


class AnomalyRows(RowAnswer):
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
        expected = self._expected(rows, found.surprising(_MOST_EXPECTED))
        fields: dict[str, Shape] = {
            "log_density": Cells(found.log_density),
            "p_value": Cells(found.p_value),
            "columns": surprises,
            "score": Cells(found.score),
            "expected": Record(
                {name: own.shape() for name, own in expected.items()},
                present={name: own.present for name, own in expected.items()},
            ),
            "broken_rules": Lists(self._asking.rule_texts, found.broken),
            "score_p_value": Cells(found.score_p_value),
        }
        return {"rows": Record(fields)}

    def columns(self, rows: slice) -> list[pl.Series]:
        found, names = self._answer(rows), self._asking.names
        oddest = np.where(found.ranked.max(axis=1) >= 0, found.ranked.argmax(axis=1), np.nan)
        expected = pl.repeat(None, len(oddest), dtype=pl.String, eager=True)
        for own in self._expected(rows, found.surprising(1)).values():
            expected = expected.scatter(np.flatnonzero(own.present), own.texts(own.value[own.present]))
        return [
            finite(found.log_density, "log_density"),
            pl.Series("p_value", found.p_value),
            typed_series(Column("oddest", "categorical", categories=tuple(names)), oddest),
            *(
                pl.Series(f"{name}.surprise", surprise, nan_to_null=True)
                for name, surprise in zip(names, found.surprise.T, strict=True)
            ),
            pl.Series("score", found.score),
            expected.alias("expected"),
            joined_items(self._asking.rule_texts, found.broken, "; ").alias("broken_rules"),
            pl.Series("score_p_value", found.score_p_value),
        ]

    def as_read(self, names: list[str]) -> list[str]:
        return [*super().as_read(names), "expected"]

    def warnings(self) -> list[Caveat]:
        return self._rows.warnings + self._zero.zero_probability()

    def foresee(self, rows: slice) -> None:
        asked = batch_of(self._rows.asked, rows)
        self._zero.foresee(rows, (asked, self._asking.layer.encode(asked)))

    def _answer(self, rows: slice) -> _Found:
        asked, model = batch_of(self._rows.asked, rows), self._asking.table
        if not asked.n_rows:
            return _Found(np.empty(0), np.empty(0), asked.values, np.empty(0), np.empty((0, 0), bool), np.empty(0))
        found = (judged := Judged(model, asked)).surprises
        if (zero := ~np.isfinite(found.log_density)).any():
            self._zero.note(rows, zero, (asked, self._asking.layer.encode(asked)))
        odd = judged.scores
        return _Found(
            found.log_density, judged.p_values, found.surprise, odd.score, odd.broken, score_p_values(model, odd.score)
        )

    def _expected(self, rows: slice, cells: Flags) -> dict[str, PredictedCells]:
        found = predict_each_alone(self._asking.table, batch_of(self._rows.asked, rows), cells) if cells.any() else {}
        return {
            self._asking.names[place]: PredictedCells(self._asking, place, len(cells), found[place])
            for place in sorted(found)
        }
