"""What a query knows of each cell of its rows, in the user's own values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from app.spn.numerics.jit import Flags, Floats, Indices


class Choice(NamedTuple):
    """A cell that is no plain value."""

    kind: Literal["range", "set", "missing", "present"]
    values: tuple[float, ...] = ()  # a range's two ends, or a set's members

    @property
    def intervals(self) -> list[tuple[float, float]]:
        return [(self.values[0], self.values[1])] if self.kind == "range" else [(value, value) for value in self.values]


@dataclass(frozen=True)
class Asked:
    values: Floats  # rows by modelled columns, held as in a `Table`; NaN where a cell is unknown or a choice
    choices: Mapping[tuple[int, int], Choice] = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        return len(self.values)

    @cached_property
    def known(self) -> Flags:
        known = ~np.isnan(self.values)
        for cell in self.choices:
            known[cell] = True
        return np.asarray(known)

    def cells(self, kind: str) -> Flags:
        found = np.zeros(self.values.shape, bool)
        for cell, choice in self.choices.items():
            found[cell] = choice.kind == kind
        return found

    def take(self, rows: Indices) -> "Asked":
        places = {row: place for place, row in enumerate(rows.tolist())} if self.choices else {}
        choices = {(places[row], column): choice for (row, column), choice in self.choices.items() if row in places}
        return Asked(self.values[rows], choices)

    def without(self, hidden: Flags) -> "Asked":
        choices = {cell: choice for cell, choice in self.choices.items() if not hidden[cell]}
        return Asked(np.where(hidden, np.nan, self.values), choices)

    def with_present(self, columns: Iterable[int]) -> "Asked":
        """In each row these columns have a value, whatever it said of them, unless it says more."""
        cells = (
            (row, column) for column in columns for row in np.flatnonzero(np.isnan(self.values[:, column])).tolist()
        )
        kept = {cell: choice for cell, choice in self.choices.items() if choice.kind != "missing"}
        present = {cell: Choice("present") for cell in cells if cell not in kept}
        return Asked(self.values, {**self.choices, **present})


def as_asked(gapped: Iterable[int], values: Floats) -> Asked:
    """Rows of the table itself, in which a gap is known to be one."""
    gaps = ((row, column) for column in gapped for row in np.flatnonzero(np.isnan(values[:, column])).tolist())
    return Asked(values, dict.fromkeys(gaps, Choice("missing")))
