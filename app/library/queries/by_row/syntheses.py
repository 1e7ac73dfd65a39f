"""`synthesize`."""

from typing import get_args

import numpy as np
import polars as pl

from app.core.columns import Column, PersonalForm
from app.core.errors import Caveat, Invalid
from app.library.queries import questions
from app.library.queries.asking import Asking
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.shapes import Cells, Ready, Record, Shape
from app.spn.facts.rules import about_gaps
from app.spn.inference.synthesis import synthetic_rows
from app.spn.numerics.jit import Floats
from app.tables.cells import label_key
from app.tables.date_formats import respelt
from app.tables.identifiers import entity_identifier
from app.tables.series import typed_series
from app.tables.stand_ins import StandIns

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
        self._conditioned, self._columns = asking.table.condition(self._given.asked), asking.layer.all_columns
        self._places = {name: place for place, name in enumerate(asking.names)}
        given = {name for name, is_known in zip(asking.names, self._given.asked.known[0], strict=True) if is_known}
        if personal := [column.name for column in self._columns if column.personal and column.name in given]:
            raise Invalid("invalid_request", f"Column {personal[0]!r} is declared personal, so it cannot be given.")

    def shapes(self, rows: slice) -> dict[str, Shape]:
        (values, stand_ins), codecs, fields = self._drawn(rows), self._asking.reader.codecs, dict[str, Shape]()
        for name in (column.name for column in self._columns):
            at = self._places.get(name, 0)
            fields[name] = (
                Ready.of(stand_ins[name].to_list()) if name in stand_ins else Cells(values[:, at], codecs[at])
            )
        return {"rows": Record(fields)}

    def columns(self, rows: slice) -> list[pl.Series]:
        values, stand_ins = self._drawn(rows)
        return [
            stand_ins[own.name] if own.name in stand_ins else typed_series(own, values[:, self._places[own.name]])
            for own in self._columns
        ]

    def csv_frame(self, rows: slice) -> pl.DataFrame:
        return pl.DataFrame(list(map(respelt, self.columns(rows), (column.spelling for column in self._columns))))

    def warnings(self) -> list[Caveat]:
        layer, facts, found = self._asking.layer, self._asking.table.facts, list(self._given.warnings)
        if empty := [column for column in layer.all_columns if column.type == "ignored" and not column.identifier]:
            found.append(Caveat("column_ignored", f"Not modelled, and so left empty: {_named(empty)}."))
        ruled = {layer.columns[rule.subject] for rule in about_gaps(facts.rules) if not rule.gap_share}
        if not layer.encoding.models_gaps and (
            gapped := [own for own in layer.columns if own.missing and own not in ruled]
        ):
            advice = 'To have them, set spn.missing to "modelled" and train again.'
            found.append(
                Caveat(
                    "gaps_not_modelled", f"Unlike the table, no cell is missing at random in {_named(gapped)}. {advice}"
                )
            )
        if not facts.histograms:
            detail = "This model was stored without its table's ranges and rules, so these are plain samples."
            found.append(Caveat("old_model", f"{detail} Train it again."))
        return found + self._of_entities()

    def foresee(self, rows: slice) -> None:
        """No row has a warning of its own."""

    def _of_entities(self) -> list[Caveat]:
        entities, by_name = self._asking.table.facts.entities, {column.name: column for column in self._columns}
        if entities is None:
            labels = (own for own in self._columns if own.categories)
            real = [own for own in labels if entity_identifier(own, pl.Series(list(map(label_key, own.categories))))]
            detail = f"This model is from before stand-ins, so {_named(real)} have their real values. Train it again."
            return [Caveat("real_values", detail)] if real else []
        found, known, modelled = list[Caveat](), self._given.asked.known[0], self._asking.table.columns
        for entity in entities:
            named, traits = _named([by_name[name] for name in entity.stand_ins]), [modelled[at] for at in entity.traits]
            if any(known[self._places[name]] for name in entity.stand_ins if name in self._places):
                found.append(
                    Caveat("real_values", f"The evidence names a real entity, so {named} and its traits are real.")
                )
                continue
            fixed = f" Each keeps its own {_named(traits)}." if traits else ""
            advice = " To keep the real values, declare them not personal." * (
                entity.name in self._places and not by_name[entity.name].personal
            )
            found.append(Caveat("stand_ins", f"Fresh entities stand in for those of {named}.{fixed}{advice}"))
        named_all = {name for entity in entities for name in entity.stand_ins}
        if own_rows := [
            own
            for own in self._columns
            if own.identifier and own.name not in named_all and own.identifier.form in get_args(PersonalForm)
        ]:
            found.append(Caveat("stand_ins", f"Each row has invented values in {_named(own_rows)}."))
        if hidden := [column for column in modelled if column.personal and column.name not in named_all]:
            found.append(
                Caveat("stand_ins", f"Declared personal, and left empty since no stand-in would fit: {_named(hidden)}.")
            )
        return found

    def _drawn(self, rows: slice) -> tuple[Floats, dict[str, pl.Series]]:
        """The modelled columns' values, and by name the columns that have others in their place."""
        own = range(self._first_row + rows.start, self._first_row + rows.stop)
        values, numbers = synthetic_rows(self._asking.table, self._conditioned, own, self._seed)
        real, found = {str(label).lower() for column in self._columns for label in column.categories}, {}
        for at, entity in enumerate(self._asking.table.facts.entities or ()):
            if entity.name not in numbers:
                continue
            distinct = np.unique([numbers[name] for name in entity.stand_ins])
            distinct = distinct[~np.isnan(distinct)]
            stand_ins = StandIns(
                distinct.astype(np.int64), real, np.random.default_rng([self._seed, own.start, 0, at + 1])
            )
            for name, identifier in entity.stand_ins.items():
                cells = (
                    stand_ins.of(identifier).extend_constant(None, 1).gather(np.searchsorted(distinct, numbers[name]))
                )
                is_label = name in self._places and self._asking.table.columns[self._places[name]].type == "categorical"
                found[name] = cells.cast(pl.String) if is_label else cells
        of_rows = StandIns(np.array(own, np.int64), real, np.random.default_rng([self._seed, own.start, 1]))
        for column in (column for column in self._columns if column.type == "ignored" and column.name not in found):
            empty = pl.repeat(None, len(own), dtype=pl.String, eager=True)
            found[column.name] = of_rows.of(column.identifier) if column.identifier else empty
        return values, {name: cells.alias(name) for name, cells in found.items()}
