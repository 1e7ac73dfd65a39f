"""One column is never below another."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from app.core.columns import Column
from app.spn.facts.kinds.base import DAY, BaseRule, Columns, put, tidy
from app.spn.numerics.jit import Flags, Floats


def in_common_unit(cells: Floats, own: Column, other: Column) -> Floats:
    """Beside a date, a moment counts as its day."""
    return np.floor(cells / DAY) if (own.unit, other.unit) == ("second", "day") else cells


class Order(BaseRule):
    kind: Literal["order"] = "order"
    places: tuple[NonNegativeInt, NonNegativeInt]  # the greater column, and the lesser
    strict: bool

    def text(self, columns: Columns) -> str:
        return (" > " if self.strict else " >= ").join(columns[place].name for place in self.places)

    def broken(self, values: Floats, columns: Columns) -> Flags:
        high, low = self.places
        greater = in_common_unit(values[:, high], columns[high], columns[low])
        lesser = in_common_unit(values[:, low], columns[low], columns[high])
        return greater <= lesser if self.strict else greater < lesser

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """A free cell moves to the nearest step that is in order."""
        for (place, fixed), side in ((self.places, 1), (self.places[::-1], -1)):
            if not (rows := self.broken(values, columns) & free[:, place]).any():
                continue
            own, other = columns[place], columns[fixed]
            goal = in_common_unit(values[:, fixed], other, own)
            if (own.unit, other.unit) == ("second", "day"):
                goal = (goal + side * self.strict + (side < 0)) * DAY - (side < 0) - side * self.strict / 2
            if own.step:
                steps = (side * (goal - values[:, place]) / own.step).round(6)
                steps = np.floor(steps) + 1 if self.strict else np.ceil(steps)
                found = tidy(values[:, place] + side * steps * own.step, np.abs(goal) + own.step)
            else:
                found = np.nextafter(goal, side * np.inf) if self.strict else goal
            put(values, rows, place, found, own)
