"""Columns that hold a part of a date, such as its month, or follow from one, as a season does."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from app.core.columns import Column
from app.spn.encoding.stored import Number
from app.spn.facts.kinds.base import DAY, BaseRule, Columns, can_hold, put
from app.spn.facts.kinds.determines import check_lookup, looked_up
from app.spn.facts.kinds.packed import Packing, first_days, month_lengths, months_of, packed, unpacked
from app.spn.numerics.jit import Flags, Floats

Part = Literal[
    "year", "quarter", "month", "week", "date", "day_of_year", "day", "weekday", "time", "hour", "minute", "second"
]  # fmt: skip
_SECONDS = {"date": DAY, "day_of_year": DAY, "day": DAY, "time": 1.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_MONTHS = {"year": 12.0, "quarter": 3.0, "month": 1.0}


def _unit_seconds(column: Column, packing: Packing | None) -> float:
    return 60.0 if packing == "hhmm" else DAY if packing or column.unit == "day" else 1.0


def seconds_of(cells: Floats, column: Column, packing: Packing | None) -> Floats:
    """Since 1970, or for a time of day since midnight."""
    return unpacked(cells, packing) * _unit_seconds(column, packing)


def part_of(seconds: Floats, part: Part) -> Floats:
    """Weeks are those of ISO 8601, and Monday is weekday 0."""
    days, time = np.divmod(seconds, DAY)
    if part in ("time", "hour", "minute", "second"):
        return np.asarray(time if part == "time" else time // _SECONDS[part] % 60)
    if part in ("date", "weekday"):
        return np.asarray(days if part == "date" else (days + 3) % 7)
    if part == "week":  # a week belongs to the year of its Thursday
        return (part_of((days - (days + 3) % 7 + 3) * DAY, "day_of_year") - 1) // 7 + 1
    months = months_of(days)
    if part in ("day", "day_of_year"):
        return np.asarray(days - first_days(months if part == "day" else months - months % 12) + 1)
    return np.asarray(months // 12 + 1970 if part == "year" else months % 12 // _MONTHS[part] + 1)


def _moved(seconds: Floats, part: Part, change: Floats) -> Floats:
    """The moments whose part is greater by `change`. Weeks and weekdays stay as they are."""
    if part not in _MONTHS:
        return seconds + change * _SECONDS.get(part, 0.0)
    months = months_of(seconds // DAY) + change * _MONTHS[part]
    return np.asarray(
        (first_days(months) + np.minimum(part_of(seconds, "day"), month_lengths(months)) - 1) * DAY + seconds % DAY
    )


class DatePart(BaseRule):
    """The second column is that part of the first or, if there are `keys`, the value that goes with the part."""

    is_equation: ClassVar[bool] = True

    kind: Literal["date_part"] = "date_part"
    places: tuple[NonNegativeInt, NonNegativeInt]
    part: Part
    hours: float = Field(0, ge=-24, le=24)  # by which the part's time zone is ahead of UTC
    packing: Packing | None = None  # of the first column
    keys: list[Number] = Field(default_factory=list)
    values: list[Number] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lookup(self.keys, self.values)
        return self

    @property
    def subject(self) -> int:
        return self.places[1]

    def names(self, columns: Columns) -> list[str]:
        return super().names(columns)[:: 1 if self.keys else -1]

    def suits(self, columns: Columns) -> bool:
        source, own = (columns[place] for place in self.places)
        holds = all(can_hold(own, value) for value in self.values) if self.keys else own.type != "categorical"
        return holds and (source.type == "integer" if self.packing else source.is_temporal)

    def text(self, columns: Columns) -> str:
        source, own = (columns[place].name for place in self.places)
        zone = f" {'-' if self.hours < 0 else '+'} {abs(self.hours):g} hours" * bool(self.hours)
        return f"{self.part}({source}{zone}) determines {own}" if self.keys else f"{own} = {self.part}({source}{zone})"

    def parts(self, values: Floats, columns: Columns) -> Floats:
        return part_of(self._seconds(values, columns), self.part)

    def decided(self, values: Floats, columns: Columns) -> Floats:
        """NaN where the rule does not say."""
        parts = self.parts(values, columns)
        return looked_up(np.array(self.keys), np.array(self.values), parts) if self.keys else parts

    def broken(self, values: Floats, columns: Columns) -> Flags:
        return np.abs(self.decided(values, columns) - values[:, self.subject]) > 0

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """The part is worked out if it is free, and otherwise the date moves into it."""
        (source, own), decided = self.places, self.decided(values, columns)
        rows = self.broken(values, columns)
        rows &= ~put(values, rows & free[:, own], own, decided, columns[own])
        if not self.keys and (rows := rows & free[:, source]).any():
            moved = _moved(self._seconds(values, columns), self.part, values[:, own] - decided) - 3600 * self.hours
            found = packed(moved / _unit_seconds(columns[source], self.packing), self.packing)
            put(values, rows, source, found, columns[source])
        free[:, self.places] &= np.isnan(decided + values[:, own])[:, None]

    def _seconds(self, values: Floats, columns: Columns) -> Floats:
        return seconds_of(values[:, self.places[0]], columns[self.places[0]], self.packing) + 3600 * self.hours
