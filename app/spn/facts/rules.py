"""Rules that rows obey: how to state one, check it, and mend a row that breaks it.

Values are rows by modelled columns, held as in a `Table`. A rule says nothing of a row that lacks one of its cells.
`mend` changes only `free` cells.
"""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from app.core.columns import Column, bounds_of
from app.spn.encoding.stored import Number, Stored
from app.spn.numerics.jit import Flags, Floats

Columns = tuple[Column, ...]
SUM_NOISE = 1e-13  # of the terms' sizes: what the rounding of floats may leave
_DAY = 86_400.0


def in_common_unit(cells: Floats, own: Column, other: Column) -> Floats:
    """Beside a date, a moment counts as its day."""
    return np.floor(cells / _DAY) if (own.unit, other.unit) == ("second", "day") else cells


def _put(values: Floats, rows: Flags, place: int, found: Floats, column: Column) -> Flags:
    """Writes those that the column can hold, and returns their rows."""
    low, high = bounds_of(column)
    rows = rows & (found >= low) & (found <= high) & ((found == found.round()) | (column.type != "integer"))
    values[rows, place] = found[rows]
    return np.asarray(rows)


class Order(Stored):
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
                goal = (goal + side * self.strict + (side < 0)) * _DAY - (side < 0) - side * self.strict / 2
            if own.step:
                steps = (side * (goal - values[:, place]) / own.step).round(6)
                steps = np.floor(steps) + 1 if self.strict else np.ceil(steps)
                found = _tidy(values[:, place] + side * steps * own.step, np.abs(goal) + own.step)
            else:
                found = np.nextafter(goal, side * np.inf) if self.strict else goal
            _put(values, rows, place, found, own)


class Sum(Stored):
    """The columns, each times its sign, add up to `total`. They are listed by how well each takes up a remainder."""

    kind: Literal["sum"] = "sum"
    places: tuple[NonNegativeInt, ...] = Field(min_length=2)
    signs: tuple[Literal[-1, 1], ...]
    total: Number

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.signs) != len(self.places):
            raise ValueError("a sum has a sign for each column")
        return self

    @property
    def stated(self) -> list[tuple[int, int]]:
        """Places and signs as the text has them: first a column that is the sum of the others, if there is one."""
        terms: list[tuple[int, int]] = sorted(zip(self.places, self.signs, strict=True))
        subject = next((term for term in terms[::-1] if self.signs.count(term[1]) == 1), terms[-1])
        return terms if len(set(self.signs)) == 1 else [subject, *(term for term in terms if term != subject)]

    def text(self, columns: Columns) -> str:
        (first, side), *rest = self.stated
        total = self.total * side + 0.0
        if len(set(self.signs)) == 1:
            return f"{' + '.join(columns[place].name for place, _ in self.stated)} = {total:.15g}"
        terms = [(sign == side, columns[place].name) for place, sign in rest]
        terms = sorted(terms, key=lambda term: term[0]) + [(total < 0, f"{abs(total):.15g}")] * bool(total)
        right = " ".join(f"{'-' if is_taken else '+'} {term}" for is_taken, term in terms)
        return f"{columns[first].name} = {right.removeprefix('+ ')}"

    def broken(self, values: Floats, columns: Columns) -> Flags:
        remainder, size = self._remainder(values)
        return np.abs(remainder) > SUM_NOISE * size

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """The first free cell that can takes up the remainder. Then none of the rule's cells is free."""
        (remainder, size), rows = self._remainder(values), self.broken(values, columns)
        for place, sign in zip(self.places, self.signs, strict=True):
            found = _tidy(values[:, place] + sign * remainder, size)
            rows &= ~_put(values, rows & free[:, place], place, found, columns[place])
        free[:, self.places] &= np.isnan(remainder)[:, None]

    def _remainder(self, values: Floats) -> tuple[Floats, Floats]:
        terms = values[:, self.places]
        return self.total - terms @ np.array(self.signs, float), np.abs(terms).sum(axis=1) + abs(self.total)


def _tidy(values: Floats, size: Floats) -> Floats:
    """0.3 for 0.30000000000000004, from terms of that `size`."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.nan_to_num(size).clip(1e-9, 1e13))))
    return np.where(size > 1e-9, (values * scale).round() / scale + 0.0, values)


class Determines(Stored):
    """Each of the first column's `keys` goes with one value of the second, or with None if that was always missing."""

    kind: Literal["determines"] = "determines"
    places: tuple[NonNegativeInt, NonNegativeInt]
    keys: list[Number] = Field(min_length=1)
    values: list[Number | None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.keys) != len(self.values) or (np.diff(self.keys) <= 0).any():
            raise ValueError("the keys are out of order, or lack values")
        return self

    def text(self, columns: Columns) -> str:
        return " determines ".join(columns[place].name for place in self.places)

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.keys), np.array(self.values, float)

    def decided(self, values: Floats) -> Floats:
        """NaN where the rule does not say."""
        (keys, outcomes), own = self._arrays, values[:, self.places[0]]
        at = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        return np.where(keys[at] == own, outcomes[at], np.nan)

    def broken(self, values: Floats, columns: Columns) -> Flags:
        return np.abs(self.decided(values) - values[:, self.places[1]]) > 0

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """Then neither of the rule's cells is free."""
        decided, place = self.decided(values), self.places[1]
        _put(values, self.broken(values, columns) & free[:, place], place, decided, columns[place])
        free[:, self.places] &= np.isnan(decided)[:, None]


Rule = Annotated[Order | Sum | Determines, Field(discriminator="kind")]


def described(rule: Rule, columns: Columns) -> dict[str, object]:
    places = [place for place, _ in rule.stated] if isinstance(rule, Sum) else rule.places
    return {"kind": rule.kind, "columns": [columns[place].name for place in places], "text": rule.text(columns)}


def broken_rules(rules: list[Rule], values: Floats, columns: Columns) -> Flags:
    """Rows by rules."""
    return np.array([rule.broken(values, columns) for rule in rules], bool).reshape(len(rules), len(values)).T


def mend_equations(rules: list[Rule], values: Floats, free: Flags, columns: Columns) -> None:
    """Sums and decided cells. What follows from fixed cells goes first, or a guess would take its freedom."""
    equations = [rule for rule in rules if not isinstance(rule, Order)]
    for is_last in (False, False, True):
        for rule in equations:
            rows = np.flatnonzero((free[:, rule.places].sum(axis=1) == 1) | is_last)
            if isinstance(rule, Determines) and not is_last:
                rows = rows[free[rows, rule.places[1]]]
            own, still_free = values[rows], free[rows]
            rule.mend(own, still_free, columns)
            values[rows], free[rows] = own, still_free


def mend_orders(rules: list[Rule], values: Floats, free: Flags, columns: Columns) -> None:
    """Mending one may break another, so they are gone through again."""
    orders = [rule for rule in rules if isinstance(rule, Order)]
    for _ in range(4):
        for rule in orders:
            rule.mend(values, free, columns)
