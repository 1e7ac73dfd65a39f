"""What all rules have in common."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt

from app.core.columns import Column, bounds_of
from app.spn.encoding.stored import Stored
from app.spn.numerics.jit import Flags, Floats

Columns = tuple[Column, ...]
SUM_NOISE = 1e-13  # of the terms' sizes: what the rounding of floats may leave
DAY = 86_400.0


class BaseRule(Stored):
    """A rule about the columns at `places`. It says nothing of a row that lacks a cell that it needs."""

    # An equation gives one cell from the others. Any other rule only rules some rows out.
    is_equation: ClassVar[bool] = False

    kind: str
    places: tuple[NonNegativeInt, ...]
    share: float = Field(1.0, ge=0, le=1)  # of the training rows, which do not break it
    is_lax: bool = False  # its exceptions are too many for mistakes, so synthetic rows have some too

    @property
    def shown_kind(self) -> str:
        """As the API names it."""
        return self.kind

    @property
    def subject(self) -> int:
        """The column that an equation gives, if it has the choice."""
        return self.places[0]

    def names(self, columns: Columns) -> list[str]:
        """Of its columns, as the text has them."""
        return [columns[place].name for place in self.places]

    def suits(self, columns: Columns) -> bool:
        """Whether the columns are of the types that it needs."""
        return all(columns[place].type != "categorical" for place in self.places)

    @abstractmethod
    def text(self, columns: Columns) -> str: ...

    @abstractmethod
    def broken(self, values: Floats, columns: Columns) -> Flags:
        """Which rows break it."""

    @abstractmethod
    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """Changes `free` cells so that the rows obey. After an equation, its cells are no longer free."""


def can_hold(column: Column, value: float | None) -> bool:
    """Whether a cell may have this value. None is a gap."""
    low, high = bounds_of(column)
    return value is None or (low <= value <= high and not (column.type == "categorical" and value % 1))


def put(values: Floats, rows: Flags, place: int, found: Floats, column: Column) -> Flags:
    """Writes those that the column can hold, and returns their rows."""
    low, high = bounds_of(column)
    rows = rows & (found >= low) & (found <= high) & ((found == found.round()) | (column.type != "integer"))
    values[rows, place] = found[rows]
    return np.asarray(rows)


def tidy(values: Floats, size: Floats) -> Floats:
    """0.3 for 0.30000000000000004, from terms of that `size`."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.nan_to_num(size).clip(1e-9, 1e13))))
    return np.where(size > 1e-9, (values * scale).round() / scale + 0.0, values)


def on_grid(values: Floats, column: Column) -> Floats:
    """The nearest values that the column records."""
    step = 1.0 if column.unit == "day" else column.step
    if not step:
        return values
    origin = column.seen[0] if column.seen and abs(column.seen[0] / step - round(column.seen[0] / step)) > 1e-4 else 0.0
    return tidy(origin + ((values - origin) / step).round() * step, np.abs(values) + step)
