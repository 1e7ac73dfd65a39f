"""`predict`."""

import numpy as np
import polars as pl

from app.core.errors import Caveat
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.predicted_cells import PredictedCells, keys_of_chances
from app.library.queries.by_row.shapes import OrNull, Record, Shape
from app.library.queries.caveats import ImpossibleRows
from app.spn.encoding.asked import Asked
from app.spn.engines.predicted import QUANTILES, PredictOptions
from app.spn.inference.predictions import predict_columns
from app.spn.numerics.jit import Flags
from app.tables.flat_names import unused
from app.tables.series import typed_series


class Predictions(RowAnswer):
    def __init__(self, asking: Asking, query: questions.PredictQuery) -> None:
        rows = asking.read(query, columns_are_targets=True)
        self._asking, self._asked, self._of_reading = asking, rows.asked, rows.warnings
        self._skips, self._probabilities = query.impossible == "skip", query.probabilities
        if query.columns and query.data is None:
            self._places, hidden = asking.reader.places(query.columns), np.zeros(len(asking.names), bool)
            hidden[self._places] = True
            self._wanted = np.broadcast_to(hidden, rows.asked.values.shape)
            self._asked = _hidden(rows.asked, hidden)
        else:
            self._wanted = ~rows.asked.known
            self._places = np.flatnonzero(self._wanted.any(axis=0)).tolist()
        self._summary, self._mean = PredictOptions((*QUANTILES, *query.quantiles), False, query.pooling), query.mean
        width = sum(len(self._summary.shares) + 1 + len(keys_of_chances(asking, place)) for place in self._places)
        super().__init__(asking.costs.predict_batches(self._asked, self._wanted, width), rows.kept)
        self._outside = asking.caveats.outside_training_range(self._asked, "rows[{}]", self._skips)
        self._skipped, self._zero = (ImpossibleRows(asking.caveats, rows.asked.n_rows) for _ in range(2))

    def shapes(self, rows: slice) -> dict[str, Shape]:
        possible, found = self._answer(rows, sorted(self._places), self._mean is not False)
        names = self._asking.names
        record = Record(
            {names[place]: own.shape() for place, own in found.items()},
            present={names[place]: own.present for place, own in found.items()},
        )
        return {"rows": OrNull(record, possible)}

    def columns(self, rows: slice) -> list[pl.Series]:
        places = self._places or list(range(len(self._asking.names)))  # a table without columns could have no rows
        series, taken = [], {self._asking.names[place] for place in places}
        for place, own in self._answer(rows, places, bool(self._mean))[1].items():
            series.append(typed_series(self._asking.table.columns[place], own.value))
            series += [cells.alias(unused(name, taken)) for name, cells in own.details(self._probabilities)]
        return series

    def warnings(self) -> list[Caveat]:
        return self._of_reading + self._skipped.skipped() + self._zero.zero_probability() + self._outside

    def foresee(self, rows: slice) -> None:
        asked = self._evidence(rows)
        if not self._skips:
            self._zero.foresee(rows, (asked, self._asking.layer.encode(asked)))

    def _evidence(self, rows: slice) -> Asked:
        asked = batch_of(self._asked, rows)
        return self._skipped.leave_out(rows, asked) if self._skips else asked

    def _answer(self, rows: slice, places: list[int], mean: bool) -> tuple[Flags, dict[int, PredictedCells]]:
        asked, summary = self._evidence(rows), self._summary._replace(mean=mean)
        possible, predicted = predict_columns(self._asking.table, asked, np.array(self._wanted[rows]), summary)
        if not possible.all():
            self._zero.note(rows, ~possible, (asked, self._asking.layer.encode(asked)))
        parts = {place: [predicted[place]] if place in predicted else [] for place in places}
        return possible, {
            place: PredictedCells(self._asking, place, asked.n_rows, own, summary) for place, own in parts.items()
        }


def _hidden(asked: Asked, columns: Flags) -> Asked:
    """It takes over the values, which may be too many to copy."""
    asked.values[:, columns] = np.nan
    return Asked(asked.values, {cell: choice for cell, choice in asked.choices.items() if not columns[cell[1]]})
