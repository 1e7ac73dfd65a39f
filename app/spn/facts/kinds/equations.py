"""Derived columns: linear combinations and products of others, which hold to within rounding."""

from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from app.core.columns import Column
from app.spn.encoding.stored import Number
from app.spn.facts.kinds.base import DAY, SUM_NOISE, BaseRule, Columns, on_grid, put
from app.spn.facts.kinds.packed import MINUTES_A_DAY, Packing, packed, unpacked
from app.spn.numerics.jit import Flags, Floats

UNSTEPPED_ERROR = 1e-5  # relative, of a column without a step: it may have been written with six digits
# An equation may take a function of a column in its place. The text has it under this name.
Transform = Packing | Literal["log"]
FUNCTIONS: dict[Transform, str] = {"hhmm": "minutes", "yyyymmdd": "days", "log": "log"}


def transformed(cells: Floats, transform: Transform | None) -> Floats:
    return np.log(np.where(cells > 0, cells, np.nan)) if transform == "log" else unpacked(cells, transform)


def clock_period(column: Column, transform: Transform | None) -> float | None:
    """A day, in the unit of a column of times of day."""
    return MINUTES_A_DAY if transform == "hhmm" else DAY if column.type == "time" else None


def rounding_errors(cells: Floats, column: Column, is_rounded: bool) -> Floats:
    """How far each recorded value may be from the true one."""
    if column.step is None and column.type == "real":
        return UNSTEPPED_ERROR * np.abs(cells)
    return is_rounded * min(column.step or 1, 1 if column.unit == "day" else np.inf) / 2 + SUM_NOISE * np.abs(cells)


class Equation(BaseRule):
    """The first column is a function of the others, but for the rounding of those that are `rounded`.

    Where all are free, the `lead` is solved for first. As the widest term, it is the least changed by that.
    """

    is_equation: ClassVar[bool] = True

    places: tuple[NonNegativeInt, ...] = Field(min_length=2)
    weights: tuple[Number, ...]  # of the other columns: their coefficients, or their powers
    constant: Number
    rounded: tuple[bool, ...]
    transforms: tuple[Transform | None, ...]
    lead: NonNegativeInt = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_even = len(self.places) == len(self.rounded) == len(self.transforms) == len(self.weights) + 1
        if not (is_even and all(self.weights) and self.lead < len(self.places)):
            raise ValueError("an equation has a weight for each term")
        return self

    @abstractmethod
    def residuals(self, terms: Floats, columns: Columns) -> tuple[Floats, Floats]:
        """The first column less the function of the others, and that difference's slope by each column."""

    @abstractmethod
    def _solved(self, terms: Floats, at: int, columns: Columns) -> Floats:
        """The values of one term at which the residual is zero."""

    def terms(self, values: Floats) -> Floats:
        return np.column_stack(list(map(transformed, values[:, self.places].T, self.transforms)))

    def misses(self, values: Floats, columns: Columns) -> tuple[Floats, Floats]:
        """Each row's residual, and the most that rounding explains."""
        cells, terms, own = values[:, self.places], self.terms(values), [columns[place] for place in self.places]
        with np.errstate(all="ignore"):
            residuals, slopes = self.residuals(terms, columns)
            errors = np.column_stack(list(map(rounding_errors, cells.T, own, self.rounded)))
            errors /= np.where([transform == "log" for transform in self.transforms], cells, 1)
            return residuals, (1 + 1e-6) * np.nansum(np.abs(slopes) * errors, axis=1)

    def broken(self, values: Floats, columns: Columns) -> Flags:
        residuals, tolerances = self.misses(values, columns)
        return np.asarray(np.isfinite(residuals) & (np.abs(residuals) > tolerances))

    def mend(self, values: Floats, free: Flags, columns: Columns) -> None:
        for turn, at in enumerate((self.lead, *range(len(self.places)))):
            place, transform = self.places[at], self.transforms[at]
            rows = free[:, place] & (free[:, self.subject] | (turn > 0))
            if rows.any() and (rows := rows & self.broken(values, columns)).any():
                with np.errstate(all="ignore"):
                    solved = self._solved(self.terms(values), at, columns)
                    found = on_grid(np.exp(solved) if transform == "log" else packed(solved, transform), columns[place])
                    put(values, rows & np.isfinite(found), place, found, columns[place])
        free[:, self.places] &= np.isnan(self.terms(values).sum(axis=1))[:, None]

    def _term_names(self, columns: Columns) -> list[str]:
        pairs = zip(self.names(columns), self.transforms, strict=True)
        return [f"{FUNCTIONS[transform]}({name})" if transform else name for name, transform in pairs]


def _scaled(term: str, factor: float) -> str:
    """Such as "2.2 * kg" or "minutes / 60", whichever is shorter."""
    times, over = f"{factor:.12g}", f"{1 / factor:.12g}"
    return (
        term
        if factor == 1
        else f"{term} / {over}"
        if 0 < factor < 1 and len(over) < len(times)
        else f"{times} * {term}"
    )


def _signed(terms: list[tuple[bool, str]]) -> str:
    """Each term comes with whether it is taken away."""
    ordered = sorted(terms, key=lambda term: term[0])
    return " ".join(f"{'-' if is_taken else '+'} {term}" for is_taken, term in ordered).removeprefix("+ ")


class Linear(Equation):
    """Where two of the columns are times of day, it holds modulo a day."""

    kind: Literal["linear"] = "linear"

    def text(self, columns: Columns) -> str:
        (subject, *names), sizes = self._term_names(columns), {abs(weight) for weight in self.weights}
        pairs = list(zip(self.weights, names, strict=True))
        if len(sizes) == 1 < len(names) and sizes != {1}:
            right = _scaled(f"({_signed([(weight < 0, name) for weight, name in pairs])})", *sizes)
        else:
            right = _signed([(weight < 0, _scaled(name, abs(weight))) for weight, name in pairs])
        return f"{subject} = {right}" + f" {'-' if self.constant < 0 else '+'} {abs(self.constant):.12g}" * bool(
            self.constant
        )

    def residuals(self, terms: Floats, columns: Columns) -> tuple[Floats, Floats]:
        slopes = np.append(1.0, np.negative(self.weights))
        residuals = terms @ slopes - self.constant
        periods = [abs(slope) * own for slope, own in zip(slopes, self._periods(columns), strict=True) if own]
        return (residuals - periods[0] * (residuals / periods[0]).round() if len(periods) > 1 else residuals), slopes

    def _solved(self, terms: Floats, at: int, columns: Columns) -> Floats:
        residuals, slopes = self.residuals(terms, columns)
        found, period = terms[:, at] - residuals / slopes[at], self._periods(columns)[at]
        return np.asarray(found % period if period else found)

    def _periods(self, columns: Columns) -> list[float | None]:
        return [clock_period(columns[place], own) for place, own in zip(self.places, self.transforms, strict=True)]


class Product(Equation):
    """The constant, times each other column to its power."""

    kind: Literal["product"] = "product"

    def text(self, columns: Columns) -> str:
        subject, *names = self._term_names(columns)
        pairs = list(zip(self.weights, names, strict=True))
        factors = [(power > 0, name + f"^{abs(power):g}" * (abs(power) != 1)) for power, name in pairs]
        above, below = " * ".join(text for is_above, text in factors if is_above), [t for up, t in factors if not up]
        return f"{subject} = " + " / ".join(
            [_scaled(above, self.constant) if above else f"{self.constant:.12g}", *below]
        )

    def residuals(self, terms: Floats, columns: Columns) -> tuple[Floats, Floats]:
        products = self._products(terms)
        slopes = -products[:, None] * np.array(self.weights) / terms[:, 1:]
        return terms[:, 0] - products, np.column_stack([np.ones(len(terms)), slopes])

    def _solved(self, terms: Floats, at: int, columns: Columns) -> Floats:
        if not at:
            return self._products(terms)
        rest = self._products(np.where(np.arange(len(self.places)) == at, 1.0, terms))
        return np.asarray((terms[:, 0] / rest) ** (1 / self.weights[at - 1]))

    def _products(self, terms: Floats) -> Floats:
        return np.asarray(self.constant * (terms[:, 1:] ** np.array(self.weights)).prod(axis=1))
