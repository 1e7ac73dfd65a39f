"""Telling which columns have no distribution to learn: dates, identifiers, row numbers and free text."""

import re

import numpy as np
import polars as pl

from app.tables.dates import split_moment
from app.tables.source import Context
from app.tables.spelling import LONGEST_LABEL, shown
from app.tables.typing.words import Words

_ENOUGH_ROWS = 20  # in fewer, values may be all different by chance
_ENOUGH_NAMED_ROWS = 3
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|guid)|id[\W_].*|index|idx|key|no\.?|nr\.?|#|unnamed: 0|__index_level_0__"
    r"|(row|record|serial)[\W_]?(id|no|nr|num|number|names?)?)|.*[a-z](Id|ID)"
)
_SERIAL_NAME = re.compile(r"(?i:.*[\W_](no\.?|nr\.?|number|code|key|ref)|sku|.*#)|.*[a-z](No|Nr|Number|Code|Key)")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|[a-z]{3,4}|[-+]\d\d(?::?\d\d)?)?"
_DAYS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.]\d\d?[-/.]\d{4}",
    r"\d\d?/\d\d?/\d\d|[0-3]\d[-.][0-3]\d[-.]\d\d",
    r"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])",
    rf"(?:\d\d?\.?[- ])?{_MONTH}[- ,]+\d\d(?:\d\d)?",
    rf"{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",
    r"\d{4}年\d\d?月\d\d?日",
)
_DATE_OR_TIME = rf"(?i)^(?:(?:[a-z]{{3,9}},? )?(?:{'|'.join(_DAYS)})(?:(?:t|,? ){_TIME})?|{_TIME})$"

# Without a year of four digits beside other parts, or a month's name between numbers, it may be a number or a code.
_HAS_YEAR = (
    r"\d{4}[-/. 年년].*[-/. 月월T]|[-/. ].*[-/. ]\d{4}|\pL\W*\d{4}|\d\W*\pL{3}.*\d\d|^\d{8}T\d|^\d\d/\d{4}$|\d:\d\d"
)


def is_named_like_identifier(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or _SERIAL_NAME.fullmatch(name))


def warn_of_dates(name: str, context: Context) -> None:
    """The advice depends on whether dates were asked for already."""
    cause = 'holds dates or times, and is ignored. To model them, set options.dates to "model"'
    if context.options.dates == "model":
        cause = "is ignored, since too few of its cells are dates or times of day. Send a duration as a number"
    context.warn("date_ignored", f"Column {shown(name)} {cause}.")


def are_dates(words: Words) -> bool:
    codes = words.codes[words.codes >= 0]
    sample = words.texts.gather(codes[:: len(codes) // 1_000 + 1])
    is_usual = sample.str.contains(_DATE_OR_TIME)
    rarer = sample.filter(~is_usual & sample.str.contains(_HAS_YEAR))
    needed = 0.8 * len(sample) - int(is_usual.sum())
    if not 0 < needed <= len(rarer):
        return needed <= 0
    return sum(day.taken(None) is not None and clock is not None for day, clock in map(split_moment, rarer)) >= needed


def are_short_dates(sample: pl.Series) -> bool:
    """5.3.21 is as likely a version, so it is a date only to those who ask for dates."""
    return sample.str.contains(r"^\d\d?[-.]\d\d?[-.]\d\d$").all() and all(
        split_moment(text)[0].taken(None) is not None for text in sample
    )


def why_numbers_identify(name: str, numbers: pl.Series) -> str | None:
    """Whole numbers that are all different are usually measurements, so the name or the order must say otherwise."""
    rows = len(numbers)
    if numbers.has_nulls() or rows < _ENOUGH_NAMED_ROWS:
        return None
    first = numbers[0]
    counts_rows = first in (0, 1) and numbers[-1] == first + rows - 1
    if counts_rows and rows >= _ENOUGH_ROWS and np.array_equal(numbers.to_numpy(), np.arange(first, first + rows)):
        return "it numbers the rows"
    is_named = is_named_like_identifier(name) if rows >= _ENOUGH_ROWS else _ID_NAME.fullmatch(name)
    if is_named and numbers.n_unique() == rows:
        return "it is named like an identifier and no value repeats"
    return None


def why_labels_identify(name: str, words: Words, distinct: int, are_codes: bool, context: Context) -> str | None:
    present = words.present
    lengths = words.texts.str.len_bytes().to_numpy()
    is_prose = lengths.mean() > 40 and distinct > present / 2 and present >= _ENOUGH_NAMED_ROWS
    if is_prose or (lengths.max() > LONGEST_LABEL and (words.texts.str.len_chars() > LONGEST_LABEL).any()):
        return "it holds free text"
    if distinct == present >= _ENOUGH_NAMED_ROWS and _ID_NAME.fullmatch(name):
        return "it is named like an identifier and no value repeats"
    hardly_repeats = distinct >= max(_ENOUGH_ROWS, 0.9 * present) or distinct > max(100, present / 2)
    if hardly_repeats and not are_codes:
        return f"its {present:,} cells have {distinct:,} different values, like identifiers or free text"
    if distinct > context.limits.max_categories:
        return f"it has {distinct:,} different values, and SPN_MAX_CATEGORIES is {context.limits.max_categories:,}"
    return None
