"""What every question to a model starts with: its rows and evidence, read and checked."""

from collections.abc import Collection

import numpy as np

from app.core.columns import unknown_column
from app.core.errors import Caveat, Invalid
from app.core.limits import Limits
from app.library.queries import questions
from app.library.queries.caveats import Caveats
from app.library.queries.costs import Costs
from app.library.queries.rows import AskedRows, RowReader
from app.spn.encoding.asked import Asked
from app.spn.engines.base import impossible_given
from app.spn.inference.model import TableModel

_MOST_NAMED = 5


def batch_of(asked: Asked, rows: slice) -> Asked:
    """Evidence of one row is for all."""
    return asked if asked.n_rows in (1, rows.stop - rows.start) else asked.take(np.arange(rows.start, rows.stop))


class Asking:
    def __init__(self, table: TableModel, limits: Limits) -> None:
        self.table, self.layer = table, table.layer
        self.reader, self.caveats, self.costs = RowReader(self.layer, limits), Caveats(self.layer), Costs(table, limits)
        self.names = [column.name for column in table.columns]
        self.rule_texts = [rule.text(table.columns) for rule in table.facts.rules]

    def read(self, query: questions.RowsQuery, columns_are_targets: bool = False) -> AskedRows:
        if query.rows is None and query.data is not None:
            return self.reader.read({"columns": query.columns, "data": query.data}, "data", query.keep)
        if query.rows is None or query.data is not None or (query.columns and not columns_are_targets):
            raise Invalid("invalid_request", "Give either `rows`, or `columns` with `data`.")
        return self.reader.read(query.rows, "rows", query.keep)

    def rows(self, query: questions.RowsQuery) -> AskedRows:
        return self.in_range(self.read(query), "rows[{}]")

    def in_range(self, rows: AskedRows, where: str) -> AskedRows:
        outside = self.caveats.outside_training_range(rows.asked, where)
        return AskedRows(rows.asked, rows.warnings + outside, rows.kept) if outside else rows

    def unknown_columns(self, names: list[str], meant: Collection[str] | bool = ()) -> list[Caveat]:
        """Where every column is kept without being named, a misspelt one would pass in silence."""
        names = [] if meant is True else [name for name in names if name not in (meant or ())]
        known = dict.fromkeys(column.name for column in self.layer.all_columns)
        unknown = [name for name in names if name not in known][:_MOST_NAMED]
        return [
            Caveat("column_ignored", f"{unknown_column(name, known).detail} It changes nothing in the answer.")
            for name in unknown
        ]

    def places(self, names: list[str] | None) -> list[int]:
        return self.reader.places(names or self.names)

    def single_given(self, row: object) -> AskedRows:
        given = self.in_range(self.reader.read_one({} if row is None else row, "given"), "given")
        coded = self.layer.encode(given.asked)
        if (impossible := self.caveats.impossible_cells(coded)[0]).any():
            raise impossible_given(self.caveats.cause(given.asked, 0, impossible))
        self.costs.check_given(coded.evidence)
        return given
