"""Real and integer columns: finding the numbers in text, and choosing the type, the bounds and the offset."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import LARGEST_NUMBER, Column, ColumnType
from app.core.errors import Invalid
from app.tables.cells import parse_number
from app.tables.options import ColumnSpec
from app.tables.source import Context, Places
from app.tables.spelling import shown
from app.tables.typing.numerals import EXACT_INTEGERS, Numerals, read_numerals, to_numbers
from app.tables.typing.words import Words

_NEEDS_OFFSET = 2**40


@dataclass(frozen=True)
class Subject:
    """The column being read, and what is needed to say something about it."""

    name: str
    spec: ColumnSpec
    places: Places
    decimal: str | None
    context: Context

    def refusal(self, rows: NDArray[np.bool_], value: object, fault: str) -> Invalid:
        return Invalid(
            "invalid_value", f"Column {shown(self.name)}, {self.places.first(rows)}: {shown(value)} {fault}."
        )

    def warn(self, code: str, predicate: str) -> None:
        self.context.warn(code, f"Column {shown(self.name)} {predicate}.")


@dataclass(frozen=True)
class NumbersInText:
    """A column of text read as numbers, before it is decided whether it is one."""

    words: Words
    marks: list[str]
    numerals: Numerals
    strays: NDArray[np.bool_]

    @staticmethod
    def of(words: Words, subject: Subject) -> "NumbersInText":
        marks = words.number_marks(subject.context)
        words = words.without(marks)
        numerals = read_numerals(words.texts, subject.name, subject.decimal, subject.context)
        return NumbersInText(words, marks, numerals, words.rows(numerals.plain.is_null()))

    @property
    def share(self) -> float:
        """Of the cells that are not missing, the part that are numbers."""
        return 1 - int(self.strays.sum()) / max(1, self.words.present)

    @property
    def exceeds_integers(self) -> bool:
        """Whether the numbers are all written out in digits, and some with more than 64 bits can hold."""
        plain = self.numerals.plain.drop_nulls()
        is_long = (plain.str.len_bytes() > 18).any()
        return is_long and plain.str.contains(r"^-?[0-9]+$").all() and plain.cast(pl.Int64, strict=False).has_nulls()

    @property
    def is_convincing(self) -> bool:
        """Numbers with a few stray words, unlike a scale such as 1, 2, 3, "4+" or codes such as 1601, "A/5"."""
        if not self.strays.any():
            return True
        plain = self.numerals.plain
        others = self.words.texts.filter(plain.is_null())
        if others.str.contains(r"(?i)^[-+]?(inf|infinity|∞)$|^#[A-Z/0]+[!?]$").all():
            return self.share > 0
        distinct = plain.drop_nulls().n_unique()
        if distinct > 20:
            return self.share >= 0.9 or others.n_unique() <= 5
        is_scale = self.words.present * self.share >= 2 * distinct and not plain.str.contains(r"\.[0-9]*[1-9]").any()
        return self.share >= 0.95 or (self.share > 0.6 and not is_scale)

    def accept(self, subject: Subject, strictly: bool) -> pl.Series:
        """Each row's number. Stray words are refused if `strictly`, and otherwise missing."""
        if self.strays.any():
            stray = self.words.at_first(self.strays)
            if strictly:
                raise subject.refusal(self.strays, stray, "is not a number. Mend it, or list it in options.missing")
            subject.warn(
                "not_a_number",
                f"is numeric, so {shown(stray)} and any other words in it are missing "
                f"({subject.places.some(self.strays)}). Mend them, list them in options.missing, or declare the "
                "column categorical",
            )
        if subject.spec.type is None and self.exceeds_integers:
            subject.warn("integers_rounded", "is real, since its whole numbers have too many digits to be held exactly")
        if self.numerals.remark:
            subject.warn("numbers_interpreted", f"was read as numbers {self.numerals.remark}")
        context = subject.context
        context.marks_seen.update(self.marks)
        for option, found in (("decimal", self.numerals.decimal), ("thousands", self.numerals.thousands)):
            context.detected[option] = context.detected.get(option) or found
        return self.words.spread(to_numbers(self.numerals.plain))


def usable_numbers(numbers: pl.Series, subject: Subject, strictly: bool) -> pl.Series:
    """Int64 or Float64, with null for NaN, for marks such as -999, and unless `strictly` for infinities."""
    numbers = numbers.fill_nan(None) if numbers.dtype == pl.Float64 else numbers.cast(pl.Int64)
    for mark in subject.context.options.missing or ():
        number = parse_number(mark.replace(",", ".") if subject.decimal == "," else mark)
        if number is not None:
            numbers = numbers.set(numbers == (number if abs(number) < 2**63 else float(number)), None)
    low, high = extremes(numbers)
    if max(-low, high) > LARGEST_NUMBER:
        is_beyond = (numbers.abs() > LARGEST_NUMBER).fill_null(False)
        rows, value = is_beyond.to_numpy(), numbers.filter(is_beyond)[0]
        if strictly:
            raise subject.refusal(rows, value, f"is not a finite number within {LARGEST_NUMBER:g} of zero")
        subject.warn(
            "not_a_number",
            f"cannot hold {shown(value)} or anything else beyond {LARGEST_NUMBER:g}, so such cells are missing "
            f"({subject.places.some(rows)})",
        )
        numbers = numbers.set(is_beyond, None)
    return numbers


def extremes(numbers: pl.Series) -> tuple[int | float, int | float]:
    low, high = numbers.min(), numbers.max()
    return (low, high) if isinstance(low, int | float) and isinstance(high, int | float) else (0, 0)


def are_whole(numbers: pl.Series) -> bool:
    return numbers.dtype != pl.Float64 or all((part == part.floor()).all() for part in (numbers.head(100), numbers))


def numeric_column(numbers: pl.Series, subject: Subject, held: NDArray[np.float64]) -> Column:
    """Describes usable numbers, and writes them to `held`."""
    spec = subject.spec
    low, high = extremes(numbers)
    is_integer = _is_integer(numbers, subject)
    lowest, highest = spec.numeric_bounds
    if numbers.count():
        if lowest is not None and low < lowest:
            raise _out_of_bounds(numbers, numbers < lowest, f"is below the declared min, {shown(lowest)}", subject)
        if highest is not None and high > highest:
            raise _out_of_bounds(numbers, numbers > highest, f"is above the declared max, {shown(highest)}", subject)
    if not spec.declares_min and low >= 0 and (highest is None or highest > 0):
        lowest = 0
    if is_integer:
        lowest = lowest if lowest is None or abs(lowest) >= 2**63 else math.ceil(lowest)
        highest = highest if highest is None or abs(highest) >= 2**63 else math.floor(highest)
    if lowest is not None and highest is not None and (lowest > highest if is_integer else lowest == highest):
        raise Invalid("invalid_value", f"The min and max of column {shown(subject.name)} leave no room for values.")
    # With a small minimum the values are exact as they stand, and one wild outlier should not shift the rest.
    needs_offset = is_integer and (low > _NEEDS_OFFSET or high < -_NEEDS_OFFSET or max(-low, high) > EXACT_INTEGERS)
    offset = int(low) if needs_offset else 0
    hold_numbers(numbers, offset, held)
    kind: ColumnType = "integer" if is_integer else "real"
    return Column(subject.name, kind, numbers.null_count(), min=lowest, max=highest, offset=offset)


def hold_numbers(numbers: pl.Series, offset: int, held: NDArray[np.float64]) -> None:
    if offset and numbers.dtype == pl.Float64:
        rounded = float(offset)
        numbers = numbers - rounded - float(offset - int(rounded))
    elif offset:
        numbers = numbers.cast(pl.Int128) - pl.Series([offset], dtype=pl.Int128)
    start = 0
    for chunk in numbers.cast(pl.Float64).get_chunks():
        held[start : start + len(chunk)] = chunk.to_numpy()
        start += len(chunk)


def _is_integer(numbers: pl.Series, subject: Subject) -> bool:
    declared = subject.spec.type
    if declared == "real":
        return False
    if not are_whole(numbers):
        if declared == "integer":
            raise _out_of_bounds(numbers, numbers != numbers.floor(), "is not a whole number", subject)
        return False
    low, high = extremes(numbers)
    # Every float past 2**53 is whole, which says nothing about the column.
    is_exact = high - low <= EXACT_INTEGERS and (numbers.dtype != pl.Float64 or max(-low, high) <= EXACT_INTEGERS)
    if not is_exact and declared == "integer":
        detail = f"The values of column {shown(subject.name)} are too large or far apart to be exact. Declare it real."
        raise Invalid("invalid_value", detail)
    if not is_exact and numbers.dtype != pl.Float64:
        subject.warn("integers_rounded", "is real, since its whole numbers are too far apart to be held exactly")
    return is_exact and (declared == "integer" or numbers.count() > 0)


def _out_of_bounds(numbers: pl.Series, chosen: pl.Series, fault: str, subject: Subject) -> Invalid:
    chosen = chosen.fill_null(False)
    return subject.refusal(chosen.to_numpy(), numbers.filter(chosen)[0], fault)
