"""`sample`."""

import numpy as np
import polars as pl

from app.core.errors import Caveat
from app.library.queries import questions
from app.library.queries.asking import Asking
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.shapes import Cells, Record, Shape
from app.spn.numerics.jit import Floats
from app.tables.series import typed_series


class Samples(RowAnswer):
    def __init__(self, asking: Asking, query: questions.SampleQuery) -> None:
        self._asking, self._places = asking, asking.places(query.columns)
        asking.reader.check_size(query.n, len(asking.names))
        super().__init__(asking.costs.sample_batches(query.n))
        self._given, self._rng = asking.single_given(query.given), np.random.default_rng(query.seed)
        self._conditioned = asking.table.condition(self._given.asked)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        values, names, codecs = self._drawn(rows), self._asking.names, self._asking.reader.codecs
        return {"rows": Record({names[place]: Cells(values[:, place], codecs[place]) for place in self._places})}

    def columns(self, rows: slice) -> list[pl.Series]:
        values = self._drawn(rows)
        return [typed_series(self._asking.table.columns[place], values[:, place]) for place in self._places]

    def warnings(self) -> list[Caveat]:
        return self._given.warnings

    def foresee(self, rows: slice) -> None:
        """Only the evidence has warnings."""

    def _drawn(self, rows: slice) -> Floats:
        return self._asking.table.sample(self._conditioned, rows.stop - rows.start, self._rng, self._places)
