"""Columns that add up exactly."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from app.spn.encoding.stored import Number
from app.spn.facts.kinds.base import SUM_NOISE, BaseRule, Columns, put, tidy
from app.spn.numerics.jit import Flags, Floats


class Sum(BaseRule):
    """The columns, each times its sign, add up to `total`. They are listed by how well each takes up a remainder."""

    is_equation: ClassVar[bool] = True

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

    def names(self, columns: Columns) -> list[str]:
        return [columns[place].name for place, _ in self.stated]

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
            found = tidy(values[:, place] + sign * remainder, size)
            rows &= ~put(values, rows & free[:, place], place, found, columns[place])
        free[:, self.places] &= np.isnan(remainder)[:, None]

    def _remainder(self, values: Floats) -> tuple[Floats, Floats]:
        terms = values[:, self.places]
        return self.total - terms @ np.array(self.signs, float), np.abs(terms).sum(axis=1) + abs(self.total)
