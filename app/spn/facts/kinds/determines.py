"""Functional dependencies: one column decides another."""

from collections.abc import Sized
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from app.spn.encoding.stored import Number
from app.spn.facts.kinds.base import BaseRule, Columns, can_hold, put
from app.spn.numerics.jit import Flags, Floats


def check_lookup(keys: list[float], values: Sized) -> None:
    if len(keys) != len(values) or (np.diff(keys) <= 0).any():
        raise ValueError("the keys are out of order, or lack values")


def looked_up(keys: Floats, values: Floats, cells: Floats) -> Floats:
    """The value of each cell's key, or NaN if it is none of them."""
    at = np.searchsorted(keys, cells).clip(max=len(keys) - 1)
    return np.where(keys[at] == cells, values[at], np.nan)


class Determines(BaseRule):
    """Each of the first column's `keys` goes with one value of the second, or with None if that was always missing."""

    is_equation: ClassVar[bool] = True

    kind: Literal["determines"] = "determines"
    places: tuple[NonNegativeInt, NonNegativeInt]
    keys: list[Number] = Field(min_length=1)
    values: list[Number | None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lookup(self.keys, self.values)
        return self

    @property
    def subject(self) -> int:
        return self.places[1]

    def suits(self, columns: Columns) -> bool:
        return all(can_hold(columns[self.subject], value) for value in self.values)

    def text(self, columns: Columns) -> str:
        return " determines ".join(columns[place].name for place in self.places)

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.keys), np.array(self.values, float)

    def decided(self, values: Floats) -> Floats:
        """NaN where the rule does not say."""
        return looked_up(*self._arrays, values[:, self.places[0]])

    def broken(self, values: Floats, columns: Columns) -> Flags:
        return np.abs(self.decided(values) - values[:, self.places[1]]) > 0

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        """Then neither of the rule's cells is free."""
        decided, place = self.decided(values), self.places[1]
        put(values, self.broken(values, columns) & free[:, place], place, decided, columns[place])
        free[:, self.places] &= np.isnan(decided)[:, None]
