"""Columns whose values no two rows share."""

from typing import Literal

import numpy as np

from app.spn.facts.kinds.base import BaseRule, Columns
from app.spn.numerics.jit import Flags, Floats


class Key(BaseRule):
    """The ids of the `entities`, by their columns' names, together with the columns at `places`.

    It is about a whole table, so no single row breaks it. If it `counts`, the last column numbers each entity's rows.
    """

    kind: Literal["key"] = "key"
    entities: tuple[str, ...] = ()
    counts: bool = False

    def names(self, columns: Columns) -> list[str]:
        return [*self.entities, *super().names(columns)]

    def suits(self, columns: Columns) -> bool:
        return bool(self.entities or self.places)

    def text(self, columns: Columns) -> str:
        return f"{', '.join(self.names(columns))} is a key"

    def broken(self, values: Floats, columns: Columns) -> Flags:
        return np.zeros(len(values), bool)

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """`app.spn.inference.fresh_entities` does so for a whole table."""


def repeats_of(cells: Floats) -> Flags:
    """The rows that are the same as an earlier one. A row with a gap is like no other."""
    order, found = np.lexsort(cells.T), np.zeros(len(cells), bool)
    found[order[1:]] = (np.diff(cells[order], axis=0) == 0).all(axis=1)
    return found
