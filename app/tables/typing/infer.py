"""Deciding a column's type, from what is declared and what its cells hold."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column
from app.tables.identifiers import entity_identifier
from app.tables.spelling import shown
from app.tables.typing.categorical import declared_column, inferred_column, without_missing_labels
from app.tables.typing.datetimes import Moments, datetime_column
from app.tables.typing.doubts import warn_of_counted_dates, warn_of_missing_codes, warn_of_possible_identifier
from app.tables.typing.numerals import CURRENCY, ZERO_PADDED
from app.tables.typing.numeric import NumbersInText, Subject, are_whole, numeric_column, usable_numbers
from app.tables.typing.times import read_times, time_column
from app.tables.typing.unmodelled import (
    are_dates,
    are_short_dates,
    warn_of_dates,
    why_labels_identify,
    why_numbers_identify,
)
from app.tables.typing.words import Words

_MANY_CATEGORIES = 100
_LONG_DIGITS = r"^[0-9]{16,}$"


def type_column(
    cells: pl.Series, subject: Subject, held: NDArray[np.float64], is_alone: bool, words: Words | None = None
) -> Column:
    """Describes the column and, unless it is ignored, writes its values to `held`. `words` are those of the cells."""
    spec = subject.spec
    if spec.type == "ignored":
        return Column(subject.name, "ignored")
    if spec.is_datetime:
        return datetime_column(Moments.of(words or Words.of(cells), subject), subject, held)
    if spec.type == "time":
        return time_column(read_times(words or Words.of(cells), subject), subject, held)
    if cells.dtype.is_numeric():
        return _from_numbers(cells, subject, held, is_alone)
    words = words or Words.of(cells)
    if spec.categories is not None:
        return declared_column(words, subject, held)
    if spec.is_categorical:
        return inferred_column(without_missing_labels(words, subject), subject, held)
    if spec.is_numeric:
        return _from_numbers(NumbersInText.of(words, subject).accept(subject, strictly=True), subject, held, is_alone)
    return _from_text(words, subject, held, is_alone)


def _ignored(subject: Subject, missing: int, reason: str) -> Column:
    subject.warn("column_ignored", f"is ignored, since {reason}. Declare its type to model it")
    return Column(subject.name, "ignored", missing)


def _from_numbers(numbers: pl.Series, subject: Subject, held: NDArray[np.float64], is_alone: bool) -> Column:
    is_declared = subject.spec.is_numeric
    numbers = usable_numbers(numbers, subject, strictly=is_declared)
    if not is_declared:
        if not numbers.count():
            return _ignored(subject, len(numbers), "all its cells are missing")
        if not is_alone and (reason := why_numbers_identify(subject.name, numbers)) and are_whole(numbers):
            return _ignored(subject, 0, reason)
    warn_of_missing_codes(numbers, subject)
    warn_of_counted_dates(numbers, subject)
    warn_of_possible_identifier(numbers, subject)
    return numeric_column(numbers, subject, held)


def _from_text(words: Words, subject: Subject, held: NDArray[np.float64], is_alone: bool) -> Column:
    sample = words.texts.gather_every(len(words.texts) // 1_000 + 1)
    may_be_numbers = sample.str.contains(rf"^\W*(?:{CURRENCY})?\W*\d").any()
    if may_be_numbers and are_dates(words.without(words.number_marks(subject.context))):
        return _dates(words, subject, held)
    if subject.context.options.dates == "model" and may_be_numbers and are_short_dates(sample):
        return _dates(words, subject, held)
    found = NumbersInText.of(words, subject) if may_be_numbers else None
    are_codes = are_long = False
    if found is not None and found.is_convincing:
        texts = found.words.texts
        are_codes = texts.str.contains(ZERO_PADDED).any() and not texts.str.contains(r"^-[0-9]|[.,][0-9]").any()
        are_long = found.exceeds_integers and found.numerals.plain.drop_nulls().str.contains(_LONG_DIGITS).all()
        if not are_codes and not are_long:
            return _from_numbers(found.accept(subject, strictly=False), subject, held, is_alone)
    words = without_missing_labels(words, subject)
    missing = len(held) - words.present
    if not words.present:
        return _ignored(subject, missing, "all its cells are missing")
    if are_dates(words):
        return _dates(words, subject, held)
    reason = why_labels_identify(subject.name, words, words.texts.n_unique(), are_codes, subject.context)
    if are_codes and not reason and not is_alone:
        reason = why_numbers_identify(subject.name, words.spread(words.texts.cast(pl.Int64, strict=False)))
    if reason:
        return _ignored(subject, missing, reason + _first_word(found, subject))
    column = inferred_column(words, subject, held)
    count = len(column.categories)
    if are_codes:
        rows = words.rows(words.texts.str.contains(ZERO_PADDED))
        example = f"{shown(words.at_first(rows))} on {subject.places.first(rows)}"
        subject.warn("leading_zeros", f"is categorical for its leading zeros ({example}). Declare it integer if it is")
    elif are_long:
        subject.warn("long_numbers", "is categorical, since its numbers have too many digits to be held exactly")
    elif first_word := _first_word(found, subject):
        subject.warn("mixed_column", f"is categorical, with {count:,} categories{first_word}")
    elif count > _MANY_CATEGORIES and not entity_identifier(column, pl.Series(column.categories)):
        subject.warn("many_categories", f"has {count:,} categories. If they name people or things, declare it personal")
    return column


def typed_date_column(
    cells: pl.Series, subject: Subject, held: NDArray[np.float64], words: Words | None = None
) -> Column:
    """An undeclared column that its format says holds dates or times."""
    if subject.context.options.dates == "model":
        return _dates(words or Words.of(cells), subject, held)
    warn_of_dates(subject.name, subject.context)
    return Column(subject.name, "ignored", cells.null_count())


def _dates(words: Words, subject: Subject, held: NDArray[np.float64]) -> Column:
    if subject.context.options.dates == "model":
        if (moments := Moments.of(words, subject)).is_convincing:
            return datetime_column(moments, subject, held)
        if (times := read_times(words, subject)).is_convincing:
            return time_column(times, subject, held)
    warn_of_dates(subject.name, subject.context)
    return Column(
        subject.name, "ignored", len(words.codes) - words.without(words.number_marks(subject.context)).present
    )


def _first_word(found: NumbersInText | None, subject: Subject) -> str:
    """What keeps a column with many numbers from being numeric."""
    if found is None or not found.strays.any() or found.share < 0.3:
        return ""
    word, place = shown(found.words.at_first(found.strays)), subject.places.first(found.strays)
    return f" (it mixes numbers with words, such as {word} on {place})"
