"""`predict`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from app.api import questions
from app.api.asking import Asking, batch_of
from app.api.by_row.answer import RowAnswer
from app.api.by_row.shapes import Cells, OrNull, Pair, Record, Shape
from app.api.caveats import ImpossibleRows
from app.errors import Caveat
from app.flat_names import unused
from app.spn.answering.predicted import QUANTILES
from app.spn.answering.table.predictions import predict_columns
from app.spn.encoding.asked import Asked
from app.spn.numerics.jit import Flags, Floats
from app.tables.cells import label_key
from app.tables.series import finite, typed_series


class _Found(NamedTuple):
    """One column's predictions in a batch, with NaN in the rows that have none."""

    present: Flags
    value: Floats
    figures: Floats  # by rows: each category's probability, or the three quantiles
    missing: Floats | None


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
        width = sum(map(self._n_figures, self._places))
        super().__init__(asking.costs.predict_batches(self._asked, self._wanted, width), rows.kept)
        self._outside = asking.caveats.outside_training_range(self._asked, "rows[{}]", self._skips)
        self._skipped, self._zero = (ImpossibleRows(asking.caveats, rows.asked.n_rows) for _ in range(2))

    def shapes(self, rows: slice) -> dict[str, Shape]:
        possible, found = self._answer(rows, sorted(self._places))
        names = self._asking.names
        record = Record(
            {names[place]: self._shape(place, own) for place, own in found.items()},
            present={names[place]: own.present for place, own in found.items()},
        )
        return {"rows": OrNull(record, possible)}

    def columns(self, rows: slice) -> list[pl.Series]:
        places = self._places or list(range(len(self._asking.names)))  # a table without columns could have no rows
        series, taken = [], {self._asking.names[place] for place in places}
        for place, own in self._answer(rows, places)[1].items():
            series.append(typed_series(self._asking.table.columns[place], own.value))
            series += [cells.alias(unused(name, taken)) for name, cells in self._details(place, own)]
        return series

    def warnings(self) -> list[Caveat]:
        return self._of_reading + self._skipped.skipped() + self._zero.zero_probability() + self._outside

    def foresee(self, rows: slice) -> None:
        asked = self._evidence(rows)
        if not self._skips:
            self._zero.foresee(rows, (asked, self._asking.layer.encode(asked)))

    def _n_figures(self, place: int) -> int:
        return len(self._asking.table.columns[place].categories) or len(QUANTILES)

    def _evidence(self, rows: slice) -> Asked:
        asked = batch_of(self._asked, rows)
        if not self._skips:
            return asked
        coded = self._asking.layer.encode(asked)
        self._skipped.foresee(rows, (asked, coded))
        return asked.without(self._asking.caveats.impossible_cells(coded))

    def _answer(self, rows: slice, places: list[int]) -> tuple[Flags, dict[int, _Found]]:
        asked, layer = self._evidence(rows), self._asking.layer
        possible, predicted = predict_columns(self._asking.table, asked, np.array(self._wanted[rows]))
        if not possible.all():
            self._zero.note(rows, ~possible, (asked, layer.encode(asked)))
        found = {}
        for place in places:
            present, figures = np.zeros(asked.n_rows, bool), np.full((self._n_figures(place), asked.n_rows), np.nan)
            missing = np.full(asked.n_rows, np.nan) if place in layer.markers else None
            if own := predicted.get(place):
                present[own.rows], figures[:, own.rows] = True, own.found.T
                if missing is not None:
                    missing[own.rows] = own.missing
            is_label = layer.columns[place].type == "categorical"
            value = np.where(present, figures.argmax(axis=0), np.nan) if is_label else figures[1]
            found[place] = _Found(present, value, figures, missing)
        return possible, found

    def _shape(self, place: int, found: _Found) -> Shape:
        codec = self._asking.reader.codecs[place]
        fields: dict[str, Shape] = {"value": Cells(found.value, codec)}
        if codec.column.type == "categorical":
            keys = map(label_key, codec.column.categories)
            fields["probabilities"] = Record(dict(zip(keys, map(Cells, found.figures), strict=True)))
        else:
            fields["interval"] = Pair(Cells(found.figures[0], codec), Cells(found.figures[2], codec))
        return Record(fields if found.missing is None else fields | {"missing": Cells(found.missing)})

    def _details(self, place: int, found: _Found) -> Iterator[tuple[str, pl.Series]]:
        """What stands beside a column's predicted values."""
        column = self._asking.table.columns[place]
        if column.type == "categorical":
            yield f"{column.name}.probability", finite(found.figures.max(axis=0))
            if self._probabilities:
                for label, chances in zip(column.categories, found.figures, strict=True):
                    yield f"{column.name}={label_key(label)}", finite(chances)
        else:
            yield f"{column.name}.low", typed_series(column, found.figures[0])
            yield f"{column.name}.high", typed_series(column, found.figures[2])
        if found.missing is not None:
            yield f"{column.name}.missing", finite(found.missing)


def _hidden(asked: Asked, columns: Flags) -> Asked:
    """It takes over the values, which may be too many to copy."""
    asked.values[:, columns] = np.nan
    return Asked(asked.values, {cell: choice for cell, choice in asked.choices.items() if not columns[cell[1]]})
