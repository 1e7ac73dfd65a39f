"""Times and dates that are written as whole numbers, such as 930 and 20240320, or as a column for each part."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from app.spn.facts.kinds.base import BaseRule, Columns, put
from app.spn.numerics.jit import Flags, Floats

Packing = Literal["hhmm", "yyyymmdd"]
MINUTES_A_DAY = 1440.0


def first_days(months: Floats) -> Floats:
    """From months since January 1970 to the days since then on which they begin."""
    days = np.nan_to_num(months).clip(-1e6, 1e6).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(np.isnan(months), np.nan, days.astype(np.int64))


def months_of(days: Floats) -> Floats:
    """From days since 1970 to months since then."""
    months = np.nan_to_num(days).clip(-1e8, 1e8).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    return np.where(np.isnan(days), np.nan, months.astype(np.int64))


def month_lengths(months: Floats) -> Floats:
    return first_days(months + 1) - first_days(months)


def unpacked(cells: Floats, packing: Packing | None) -> Floats:
    """Minutes since midnight, or days since 1970. A number that is no time or date counts as the nearest that is."""
    if packing is None:
        return cells
    if packing == "hhmm":
        hours, minutes = np.divmod(cells, 100)
        return np.asarray(60 * hours + np.where(minutes < 80, np.minimum(minutes, 59), 60))
    months = 12 * (cells // 10_000 - 1970) + (cells // 100 % 100).clip(1, 12) - 1
    return np.asarray(first_days(months) + (cells % 100).clip(1, month_lengths(months)) - 1)


def packed(numbers: Floats, packing: Packing | None) -> Floats:
    """The inverse of `unpacked`."""
    if packing is None:
        return numbers
    numbers = numbers.round()
    if packing == "hhmm":
        return np.asarray(numbers // 60 * 100 + numbers % 60)
    months = months_of(numbers)
    return np.asarray((months // 12 + 1970) * 10_000 + (months % 12 + 1) * 100 + numbers - first_days(months) + 1)


class Packed(BaseRule):
    """A column's numbers are times of day, or dates."""

    kind: Literal["packed"] = "packed"
    places: tuple[NonNegativeInt]
    packing: Packing

    @property
    def shown_kind(self) -> str:
        return "date_part"

    def text(self, columns: Columns) -> str:
        return f"{columns[self.subject].name} is a {'time' if self.packing == 'hhmm' else 'date'} as {self.packing}"

    def broken(self, values: Floats, columns: Columns) -> Flags:
        return np.abs(self._nearest(values) - values[:, self.subject]) > 0

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        put(values, free[:, self.subject], self.subject, self._nearest(values), columns[self.subject])

    def _nearest(self, values: Floats) -> Floats:
        return packed(unpacked(values[:, self.subject], self.packing), self.packing)


class Calendar(BaseRule):
    """A month and a day, perhaps after a year, make a date that exists. Without a year, February has so many days."""

    kind: Literal["calendar"] = "calendar"
    places: tuple[NonNegativeInt, ...] = Field(min_length=2, max_length=3)
    february: Literal[28, 29] = 29

    @property
    def shown_kind(self) -> str:
        return "date_part"

    def text(self, columns: Columns) -> str:
        return f"{', '.join(self.names(columns))} make a date"

    def broken(self, values: Floats, columns: Columns) -> Flags:
        return values[:, self.places[-1]] > self._last_days(values)

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        day = self.places[-1]
        put(values, self.broken(values, columns) & free[:, day], day, self._last_days(values), columns[day])

    def _last_days(self, values: Floats) -> Floats:
        years = values[:, self.places[0]] if len(self.places) == 3 else 1972 if self.february == 29 else 1970
        return month_lengths(12 * (years - 1970) + values[:, self.places[-2]] - 1)
