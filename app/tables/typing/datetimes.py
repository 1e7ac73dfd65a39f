"""Columns of dates and timestamps: the order of day and month, the unit and the bounds."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column, TimeUnit
from app.core.errors import Invalid
from app.tables.cells import datetime_text, in_unit, parse_number
from app.tables.date_formats import format_of
from app.tables.dates import COMPACT, DAY, NO_DATE, PARTS, Day, counter_of, iso_seconds, read_clock, read_day, read_time
from app.tables.spelling import shown
from app.tables.typing.numeric import Subject
from app.tables.typing.words import Words

_ENOUGH_DATES = 0.8
_SPELT_ROWS = 1000


@dataclass(frozen=True)
class Moments:
    """A column read as seconds since 1970, with NaN where a cell is missing or one of the `strays`."""

    words: Words
    seconds: NDArray[np.float64]
    strays: NDArray[np.bool_]
    day_first: bool | None = None
    remark: str | None = None
    is_time: bool = False  # of day, in seconds since midnight

    @staticmethod
    def of(words: Words, subject: Subject, usual_order: bool | None = None) -> "Moments":
        """`usual_order` is the upload's `day_first`, for the rows of a query."""
        words = words.without([*words.number_marks(subject.context), *NO_DATE])
        seconds, day_first, remark = _read_spelt(words, subject, usual_order)
        if subject.spec.is_datetime and np.isnan(seconds).any() and (counted := _read_counted(words.texts, seconds)):
            seconds, remark = counted
        return Moments(
            words, np.append(seconds, np.nan)[words.codes], _rows(words, np.isnan(seconds)), day_first, remark
        )

    @property
    def is_convincing(self) -> bool:
        return self.words.present > 0 and self.strays.sum() <= (1 - _ENOUGH_DATES) * self.words.present

    def accept(self, subject: Subject, strictly: bool) -> NDArray[np.float64]:
        if self.strays.any():
            stray, what = self.words.at_first(self.strays), "time" if self.is_time else "date"
            if strictly:
                example = "08:30 or 08:30:15" if self.is_time else "2024-12-01 or 2024-12-01T08:30:00Z"
                fault = f"is not a {what}. Write it like {example}, or list it in options.missing"
                if not self.is_time and read_time(stray) is not None:
                    fault = "is a time of day without a date. Declare the column time"
                raise subject.refusal(self.strays, stray, fault)
            where = subject.places.some(self.strays)
            subject.warn(
                "not_a_date", f"holds {what}s, so {shown(stray)} and whatever else is none are missing ({where})"
            )
        if self.remark:
            subject.warn("dates_interpreted", f"was read as dates, {self.remark}")
        return self.seconds


def datetime_column(moments: Moments, subject: Subject, held: NDArray[np.float64]) -> Column:
    """Describes the column, and writes its values to `held`."""
    seconds = moments.accept(subject, strictly=subject.spec.is_datetime)
    unit: TimeUnit = "second" if (seconds % DAY > 0).any() else "day"
    held[:] = in_unit(seconds, unit)
    low, high = (_bound(text, unit, is_max) for text, is_max in ((subject.spec.min, False), (subject.spec.max, True)))
    for bound, is_past, side in (
        (low, np.less, "before the declared min"),
        (high, np.greater, "after the declared max"),
    ):
        if bound is not None and (rows := is_past(held, bound)).any():
            raise subject.refusal(rows, moments.words.at_first(rows), f"is {side}")
    missing = int(np.isnan(held).sum())
    column = Column(subject.name, "datetime", missing, min=low, max=high, unit=unit, day_first=moments.day_first)
    return with_spelling(column, moments, held)


def with_spelling(column: Column, moments: Moments, held: NDArray[np.float64]) -> Column:
    """The column, with the format in which the cells were spelt."""
    rows = np.flatnonzero(moments.words.codes >= 0)
    rows = rows[:: len(rows) // _SPELT_ROWS + 1]
    return replace(
        column, spelling=format_of(column, moments.words.texts.gather(moments.words.codes[rows]), held[rows])
    )


def _bound(text: object, unit: TimeUnit, is_max: bool) -> int | float | None:
    if not isinstance(text, str) or (seconds := iso_seconds(text)) is None:
        return None
    if is_max and ":" not in text:
        seconds += DAY - 1  # all of the last day
    bound = float(in_unit(np.array(seconds), unit))
    return int(bound) if bound.is_integer() else bound


def _rows(words: Words, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return words.rows(pl.Series(chosen))


def _distinct(texts: pl.Series) -> tuple[list[str], NDArray[np.int64]]:
    distinct = texts.unique()
    return distinct.to_list(), texts.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)


def _read_spelt(
    words: Words, subject: Subject, usual_order: bool | None
) -> tuple[NDArray[np.float64], bool | None, str | None]:
    """The seconds of each spelling, the order of day and month, and what had to be assumed."""
    texts = words.texts.str.slice(0, 100)
    if (is_compact := texts.str.contains(COMPACT)).any():
        spelt_out = texts.str.replace(COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}${7}").str.replace(r":(\D|$)", ":00${1}")
        texts = spelt_out.zip_with(is_compact, texts)
    parts = texts.str.extract_groups(PARTS).struct.unnest().fill_null("")
    day_texts, day_codes = _distinct(parts["day"] + parts["year"])
    clock_texts, clock_codes = _distinct(parts["clock"] + parts["zone"])
    days = [read_day(text) for text in day_texts]
    day_first, is_assumed = _order(days, day_codes, words, subject, usual_order)
    starts = np.array([day.taken(day_first) for day in days], dtype=np.float64) * DAY
    clocks = np.array([read_clock(text) for text in clock_texts], dtype=np.float64)
    fractions = ("0." + parts["fraction"].str.slice(1) + "0").cast(pl.Float64).to_numpy()
    seconds = starts[day_codes] + (clocks[clock_codes] + fractions)
    is_short = np.array([day.has_short_year for day in days], dtype=np.bool_)
    is_open = np.array([is_assumed and day.is_ambiguous for day in days], dtype=np.bool_)
    doubtful = np.flatnonzero((is_open if is_assumed else is_short)[day_codes] & ~np.isnan(seconds))
    if not len(doubtful):
        return seconds, day_first, None
    first = int(doubtful[0])
    taken = datetime_text(Column("", "datetime", unit="day"), starts[day_codes[[first]]] / DAY)[0]
    advice = "see options.day_first" if is_assumed else "years of two digits run from 1969 to 2068"
    return seconds, day_first, f"taking {shown(texts[first])} to be on {taken} ({advice})"


def _order(
    days: list[Day], codes: NDArray[np.int64], words: Words, subject: Subject, usual: bool | None
) -> tuple[bool | None, bool]:
    """Whether days come first, and whether that is only assumed."""

    def rows_of(chosen: list[bool]) -> NDArray[np.bool_]:
        return _rows(words, np.array(chosen, dtype=np.bool_)[codes])

    def refusal(rows: NDArray[np.bool_], fault: str) -> Invalid:
        return Invalid("ambiguous_date", subject.refusal(rows, words.at_first(rows), fault).detail)

    given = subject.context.options.day_first
    if not any(day.has_order for day in days):
        return given, False
    only = {
        order: rows_of([day.taken(order) is not None and day.taken(not order) is None for day in days])
        for order in (True, False)
    }
    order, reason = (given, "options.day_first says") if given is not None else (usual, "the upload had")
    if order is None and (only[True].any() or only[False].any()):
        order = bool(only[True].sum() >= only[False].sum())
        reason = f"{subject.places.first(only[order])} has"
    if order is not None:
        if only[not order].any():
            first, other = ("day", "month") if order else ("month", "day")
            fault = f"has the {other} first, but {reason} the {first} first. Mend it, or check options.day_first"
            raise refusal(only[not order], fault)
        return order, False
    if all(day.is_dotted for day in days if day.has_order):  # hardly anyone puts the month first between dots
        return True, any(day.is_ambiguous for day in days)
    if (rows := rows_of([day.is_ambiguous for day in days])).any():
        raise refusal(rows, "may have the day or the month first. Set options.day_first to true or false")
    return None, False


def _read_counted(texts: pl.Series, spelt: NDArray[np.float64]) -> tuple[NDArray[np.float64], str] | None:
    """For a column of numbers, unless most are dates such as 20210305."""
    if texts.cast(pl.Float64, strict=False).null_count() > len(texts) / 2 or np.isnan(spelt).mean() < 0.5:
        return None
    numbers = [parse_number(text) for text in texts]
    counter = counter_of(max((abs(number) for number in numbers if number is not None), default=0))
    if counter is None:
        return None
    seconds = np.array([None if number is None else counter.seconds(number) for number in numbers], dtype=np.float64)
    return seconds, f"taking its numbers to be {counter.name}"
