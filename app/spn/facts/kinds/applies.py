"""Columns that apply to only some rows, as a question does that others skip."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from app.core.columns import Column
from app.spn.encoding.stored import Number
from app.spn.facts.kinds.base import BaseRule, Columns, can_hold, on_grid, put
from app.spn.numerics.jit import Flags, Floats


def value_text(column: Column, value: float) -> str:
    if column.type != "categorical":
        return f"{value + column.offset:.15g}"
    return str(label).lower() if isinstance(label := column.categories[int(value)], bool) else label


class Applies(BaseRule):
    """The second column is blank where the first has one of the `keys`; or is at most the key, or at least, by `side`.

    Blank is a gap, or else the value `blank`, such as an area of 0. That value stands nowhere else, whereas the other
    rows have gaps too, in the share `gap_share` of them.
    """

    kind: Literal["applies"] = "applies"
    places: tuple[NonNegativeInt, NonNegativeInt]
    keys: list[Number] = Field(min_length=1)
    side: Literal[-1, 0, 1] = 0
    blank: Number | None = None
    gap_share: float = Field(0, ge=0, le=1)

    @property
    def subject(self) -> int:
        return self.places[1]

    def names(self, columns: Columns) -> list[str]:
        return super().names(columns)[::-1]

    def suits(self, columns: Columns) -> bool:
        source, own = (columns[place] for place in self.places)
        if source.type == "categorical" and (self.side or not all(can_hold(source, key) for key in self.keys)):
            return False
        return can_hold(own, self.blank) and not source.is_temporal

    def text(self, columns: Columns) -> str:
        source, own = (columns[place] for place in self.places)
        if self.blank is None:
            return f"{own.name} applies only where {source.name} {self._condition(source, is_negated=True)}"
        return f"{own.name} is {value_text(own, self.blank)} exactly where {source.name} {self._condition(source)}"

    def is_blank_at(self, sources: Floats) -> Flags:
        """False where the first column is unknown."""
        return np.asarray(self.side * (sources - self.keys[0]) >= 0 if self.side else np.isin(sources, self.keys))

    def likelihood(self, sources: Floats, cells: Floats) -> Floats:
        """The chance of the second column's being blank or not, as the `cells` are, given the first. NaN is a gap."""
        is_blank = self.is_blank_at(sources)
        if self.blank is None:
            found = np.where(np.isnan(cells), np.where(is_blank, 1, self.gap_share), ~is_blank)
        else:
            found = (is_blank == (cells == self.blank)) | np.isnan(cells)
        return np.where(np.isnan(sources), 1.0, found)

    def broken(self, values: Floats, columns: Columns) -> Flags:
        sources, cells = values[:, self.places].T
        return np.asarray((self.likelihood(sources, cells) == 0) & ~np.isnan(cells))

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """A free cell becomes blank where it should be. Otherwise a free number moves to the other side of the key."""
        (source, own), is_blank = self.places, self.is_blank_at(values[:, self.places[0]])
        values[is_blank & free[:, own], own] = np.nan if self.blank is None else self.blank
        rows, key = self.broken(values, columns) & free[:, source], self.keys[0]
        if self.side:
            beyond = key - self.side * (columns[source].step or 1e-9 * (abs(key) + 1))
            put(values, rows, source, on_grid(np.where(is_blank, beyond, key), columns[source]), columns[source])
        elif len(self.keys) == 1:
            values[rows & ~is_blank, source] = key

    def _condition(self, source: Column, is_negated: bool = False) -> str:
        if self.side:
            signs = ("<", ">") if is_negated else (">=", "<=")
            return f"{signs[self.side < 0]} {value_text(source, self.keys[0])}"
        keys, others = self.keys, sorted(set(map(float, range(len(source.categories)))) - set(self.keys))
        if others and len(others) < len(keys) + is_negated:
            keys, is_negated = others, not is_negated
        return f"is {'other than ' * is_negated}{' or '.join(value_text(source, key) for key in keys)}"
