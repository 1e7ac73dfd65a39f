"""`synthesize`."""

import numpy as np
import polars as pl

from app.core.columns import Column
from app.core.errors import Caveat
from app.library.queries import questions
from app.library.queries.asking import Asking
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.shapes import Cells, Ready, Record, Shape
from app.spn.inference.synthesis import synthesize
from app.spn.numerics.jit import Floats
from app.tables.identifiers import fresh_identifiers
from app.tables.series import typed_series

_MOST_NAMED = 10


def _named(columns: list[Column]) -> str:
    rest = f" and {len(columns) - _MOST_NAMED} more" if len(columns) > _MOST_NAMED else ""
    return ", ".join(repr(column.name[:100]) for column in columns[:_MOST_NAMED]) + rest


class Syntheses(RowAnswer):
    def __init__(self, asking: Asking, query: questions.SynthesizeQuery) -> None:
        self._asking, self._first_row = asking, query.first_row
        asking.reader.check_size(query.n, len(asking.layer.all_columns))
        super().__init__(asking.costs.synthesis_batches(query.n))
        self._seed = int(np.random.default_rng().integers(2**63)) if query.seed is None else query.seed
        self._given = asking.single_given(query.given)
        self._conditioned = asking.table.condition(self._given.asked)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        values, fields = self._drawn(rows), dict[str, Shape]()
        modelled = iter(map(Cells, values.T, self._asking.reader.codecs))
        for at, column in enumerate(self._asking.layer.all_columns):
            is_ignored = column.type == "ignored"
            fields[column.name] = Ready.of(self._ignored(at, rows).to_list()) if is_ignored else next(modelled)
        return {"rows": Record(fields)}

    def columns(self, rows: slice) -> list[pl.Series]:
        values = iter(self._drawn(rows).T)
        return [
            self._ignored(at, rows) if column.type == "ignored" else typed_series(column, next(values))
            for at, column in enumerate(self._asking.layer.all_columns)
        ]

    def warnings(self) -> list[Caveat]:
        layer, found = self._asking.layer, list(self._given.warnings)
        if empty := [column for column in layer.all_columns if column.type == "ignored" and not column.identifier]:
            advice = 'For dates, upload with options.dates "model".'
            found.append(Caveat("column_ignored", f"Not modelled, and so left empty: {_named(empty)}. {advice}"))
        if not layer.encoding.models_gaps and (gapped := [column for column in layer.columns if column.missing]):
            advice = 'To have them, train with spn.missing "modelled".'
            found.append(Caveat("gaps_not_modelled", f"Unlike the table, no gaps in {_named(gapped)}. {advice}"))
        if not self._asking.table.facts.histograms:
            detail = "This model was stored without its table's ranges and rules, so these are plain samples."
            found.append(Caveat("old_model", f"{detail} Train it again."))
        return found

    def foresee(self, rows: slice) -> None:
        """No row has a warning of its own."""

    def _numbers(self, rows: slice) -> range:
        return range(self._first_row + rows.start, self._first_row + rows.stop)

    def _drawn(self, rows: slice) -> Floats:
        return synthesize(self._asking.table, self._conditioned, self._numbers(rows), self._seed)

    def _ignored(self, at: int, rows: slice) -> pl.Series:
        column, numbers = self._asking.layer.all_columns[at], self._numbers(rows)
        if column.identifier is None:
            return pl.repeat(None, len(numbers), dtype=pl.String, eager=True).alias(column.name)
        rng = np.random.default_rng([self._seed, numbers.start, at + 1])
        return fresh_identifiers(column.identifier, numbers, rng).alias(column.name)
