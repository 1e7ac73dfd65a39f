"""Typed columns and tables: what the readers produce and the mathematics consumes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from app.core.errors import Caveat, Invalid

ColumnType = Literal["real", "integer", "categorical", "datetime", "time", "ignored"]
TimeUnit = Literal["day", "second"]
Label = str | bool
PersonalForm = Literal["name", "first_name", "last_name", "email", "phone", "address", "company"]

LARGEST_NUMBER = 1e100  # squares, and sums of squares, stay finite


@dataclass(frozen=True)
class Identifier:
    """How to spell fresh values for a column that names rows or entities: numbers after `last`, or invented ones."""

    form: Literal["number", "text", "uuid"] | PersonalForm
    last: int = 0
    prefix: str = ""
    digits: int = 0  # to which zeros pad the number

    def covering(self, other: "Identifier | None") -> "Identifier":
        """For a column that also has the other's rows."""
        return self if other is None else replace(self, last=max(self.last, other.last))


@dataclass(frozen=True)
class Column:
    """`min` and `max` bound the support, in the user's units.

    A cell is held as a float: a category's index, or a number less `offset`. The offset is zero but for integers so
    large that a float could not tell neighbours apart. A `datetime` is a number of its `unit` since 1970-01-01 in UTC,
    and so are its bounds; `day_first` is how the upload spelled 03/04/2021, if it settled that. A `time` is
    the seconds since midnight.
    """

    name: str
    type: ColumnType
    missing: int = 0
    categories: tuple[Label, ...] = ()
    min: int | float | None = None
    max: int | float | None = None
    offset: int = 0
    unit: TimeUnit | None = None
    day_first: bool | None = None
    step: float | None = None  # of the grid that its numbers were recorded on, if they were
    seen: tuple[float, float] | None = None  # its least and greatest cell
    identifier: Identifier | None = None  # of an ignored column
    spelling: str | None = None  # of the upload's dates or times, as a format of strftime
    personal: bool | None = None  # as it was declared

    @property
    def is_temporal(self) -> bool:
        return self.type in ("datetime", "time")


@dataclass(frozen=True)
class Table:
    """`values` has a row for each row and a column for each of `modelled(columns)`; NaN marks a missing cell.

    `groups` says which rows share a value, for each ignored column that names entities: one number for each value.
    """

    columns: tuple[Column, ...]
    values: NDArray[np.float64]
    groups: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)


def modelled(columns: tuple[Column, ...]) -> tuple[Column, ...]:
    return tuple(column for column in columns if column.type != "ignored")


def bounds_of(column: Column) -> tuple[float, float]:
    """The least and greatest value that a cell may hold."""
    if column.type == "categorical":
        return 0.0, len(column.categories) - 1.0
    low = -np.inf if column.min is None else float(column.min - column.offset)
    return low, np.inf if column.max is None else float(column.max - column.offset)


def unknown_column(name: str, known: Iterable[str]) -> Invalid:
    by_folded = {other.casefold(): other for other in known}
    close = get_close_matches(name[:200].casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    return Invalid("unknown_column", f"There is no column {name[:200]!r}.{hint}")


def ignored_evidence(name: str) -> Caveat:
    return Caveat(
        "column_ignored", f"Column {name[:200]!r} is not modelled, so its values change nothing in the answer."
    )
