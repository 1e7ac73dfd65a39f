"""`fill`."""

from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from app.core.errors import Caveat, Invalid
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.shapes import Ready, Shape
from app.library.queries.caveats import ImpossibleRows
from app.library.queries.keeping import Kept
from app.spn.encoding.asked import Asked
from app.spn.facts.rules import about_gaps, not_applicable
from app.spn.inference.filling import Drawing, fill_gaps
from app.spn.numerics.jit import Flags, Floats, Indices
from app.tables.gaps import as_typed, unreadable, with_filled
from app.tables.kept import FileStyle
from app.tables.writers.csv import CsvStyle
from spn_client.flat import unused

_ROWS_AT_ONCE, _MOST_NAMED = 2**16, 5


class Fills(RowAnswer):
    def __init__(self, asking: Asking, query: questions.FillQuery) -> None:
        rows = asking.read(query.model_copy(update={"keep": True}), columns_are_targets=True)
        assert rows.kept
        self._asking, self._asked, self._given = asking, rows.asked, rows.kept
        self._style = rows.kept.style or FileStyle()
        rng, self._keeps = np.random.default_rng(query.seed), query.not_applicable == "keep"
        self._drawing = Drawing(rng, int(rng.integers(2**63))) if query.method == "draw" else None
        # A file's table keeps its columns, and JSON rows gain those that they lack.
        named = set(asking.names if rows.kept.records is not None else rows.kept.names)
        self._places = {name: place for place, name in enumerate(asking.names) if name in named}
        self._unread = self._unread_cells(rows.kept)
        self._empty = ~rows.asked.known & ~self._unread & np.array([name in named for name in asking.names])
        chosen = query.columns if query.data is None else None
        self._gaps = self._empty & np.isin(np.arange(len(asking.names)), asking.places(chosen))
        if absent := [name for name in chosen or () if name not in named]:
            raise Invalid("unknown_column", f"`columns` names {absent[0]!r}, which the file lacks.")
        taken = {*rows.kept.names, *asking.names}
        marked = asking.places(chosen) if chosen else np.flatnonzero(self._gaps.any(axis=0)).tolist()
        self._marks = {unused(f"{asking.names[place]}.filled", taken): place for place in marked if query.mark}
        self._kept_gaps: dict[int, Indices] = {}  # by batch, their number in each column
        super().__init__(asking.costs.fill_batches(rows.asked, self._gaps))
        self._skipped, self._zero = (ImpossibleRows(asking.caveats, rows.asked.n_rows) for _ in range(2))
        self._of_reading = rows.warnings + asking.unknown_columns(rows.kept.names)
        self._of_reading += [] if chosen else self._of_unmodelled(rows.kept)
        self._of_reading += asking.caveats.outside_training_range(rows.asked, "rows[{}]", skips_impossible=True)
        self._of_reading += self._of_empty_rows()
        if self._style.delimiter:
            self.csv_style = CsvStyle(self._style.delimiter, self._style.unnamed, is_returned=True)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        if self._given.records is None:
            return {"rows": Ready.of(self.frame(rows))}
        filled, records = self._filled(rows), list(map(dict[str, Any], self._given.records[rows]))
        for name, place in self._places.items():
            gaps = np.flatnonzero(self._gaps[rows, place])
            values = self._asking.reader.codecs[place].decode(filled[gaps, place])
            for row, value in zip(gaps.tolist(), values, strict=True):
                records[row][name] = value
        for name, place in self._marks.items():
            for record, is_filled in zip(records, (~np.isnan(filled[:, place])).tolist(), strict=True):
                record[name] = is_filled
        return {"rows": Ready.of(records)}

    def columns(self, rows: slice) -> list[pl.Series]:
        return self._columns(rows, as_text=False)

    def csv_frame(self, rows: slice) -> pl.DataFrame:
        return pl.DataFrame(self._columns(rows, as_text=True))

    def as_read(self, names: list[str]) -> list[str]:
        return names

    def warnings(self) -> list[Caveat]:
        return self._of_reading + self._of_kept_gaps() + self._skipped.skipped() + self._zero.zero_probability()

    def foresee(self, rows: slice) -> None:
        self._evidence(rows)
        if self._keeps:
            known = self._gaps[rows] & not_applicable(self._asking.table.facts.rules, self._asked.values[rows])
            self._kept_gaps[rows.start] = known.sum(axis=0)

    def _unread_cells(self, given: Kept) -> Flags:
        values, found = self._asked.values, np.zeros(self._asked.values.shape, bool)
        for start in range(0, len(values) if given.style else 0, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for cells in given.frame(rows):
                if (place := self._places.get(cells.name)) is not None:
                    found[rows, place] = unreadable(cells, values[rows, place], self._style.missing)
        return found

    def _of_unmodelled(self, given: Kept) -> list[Caveat]:
        ignored = {column.name for column in self._asking.layer.all_columns} - set(self._asking.names)
        gapped = [name for name in given.names if name in ignored and given.has_gaps(name)]
        detail = "Column {!r} is not modelled, so its gaps stay. To fill them, declare its type and train again."
        return [Caveat("column_ignored", detail.format(name[:200])) for name in gapped]

    def _of_kept_gaps(self) -> list[Caveat]:
        counts, table = sum(self._kept_gaps.values(), np.zeros(len(self._asking.names), np.intp)), self._asking.table
        texts = {rule.subject: rule.text(table.columns)[:200] for rule in about_gaps(table.facts.rules)[::-1]}
        named = [f"{counts[place]:,} since {texts[place]}" for place in np.flatnonzero(counts).tolist()]
        more = f"; and those of {len(named) - _MOST_NAMED} more columns" * (len(named) > _MOST_NAMED)
        detail = f"Gaps that do not apply stay, {counts.sum():,} in all: {'; '.join(named[:_MOST_NAMED])}{more}."
        return [Caveat("gaps_kept", f'{detail} To fill them, set not_applicable to "fill".')] if named else []

    def _of_empty_rows(self) -> list[Caveat]:
        """They may be a spreadsheet's spacing, and would come back looking like records."""
        if not len(empty := np.flatnonzero(~self._asked.known.any(axis=1))):
            return []
        share = f"{len(empty)} of {self._asked.n_rows} rows, from rows[{empty[0]}] on,"
        advice = 'If a file\'s empty rows are no data, set options.empty_rows to "skip".'
        return [Caveat("empty_rows", f"{share} have no modelled value, and are filled from nothing. {advice}")]

    def _evidence(self, rows: slice) -> Asked:
        return self._skipped.leave_out(rows, batch_of(self._asked, rows))

    def _filled(self, rows: slice) -> Floats:
        """NaN but in the gaps."""
        asked, gaps = self._evidence(rows), self._gaps[rows]
        filled, kept = fill_gaps(self._asking.table, asked, gaps, self._empty[rows], self._drawing, self._keeps)
        self._kept_gaps[rows.start] = kept.sum(axis=0)
        if (left := (gaps & ~kept & np.isnan(filled)).any(axis=1)).any():
            self._zero.note(rows, left, (asked, self._asking.layer.encode(asked)))
        return np.where(gaps, filled, np.nan)

    def _columns(self, rows: slice, as_text: bool) -> list[pl.Series]:
        filled, columns = self._filled(rows), self._given.frame(rows).to_dict()
        for name, place in self._places.items():
            column, held = self._asking.table.columns[place], self._asked.values[rows, place]
            if name not in columns or (place in self._retyped and not as_text):
                values = np.where(np.isnan(held), filled[:, place], held)
                columns[name] = as_typed(column, values, self._retyped.get(place, True))
            else:
                columns[name] = with_filled(columns[name], column, held, filled[:, place], self._style.decimal)
        return [*columns.values(), *(pl.Series(name, ~np.isnan(filled[:, at])) for name, at in self._marks.items())]

    @cached_property
    def _retyped(self) -> dict[int, bool]:
        """Columns without a type of their own get the model's, if that loses nothing. With whether each is whole."""
        found = {}
        for place in self._places.values():
            values, is_label = self._asked.values[:, place], self._asking.table.columns[place].type == "categorical"
            has_unknown = self._unread[:, place].any() or (is_label and (values < 0).any())
            if (self._style.is_text or self._gaps[:, place].all()) and not has_unknown:
                found[place] = not (values % 1 > 0).any()
        return found
