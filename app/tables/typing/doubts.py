"""Warnings about numbers that were read as they stand, but may mean something else."""

import re

import numpy as np
import polars as pl

from app.tables.gather import Grid
from app.tables.source import DRAWN_BY_HAND, Context
from app.tables.spelling import number_text, shown
from app.tables.typing.numeric import Subject, extremes

_MISSING_CODE = re.compile(r"-?9{2,}(\.9+)?|-?9{2,}[78]|-(8{3,}|7{3,}|9|9\.9+|32768|32767|2147483648)|32767|65535")
_DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|datum|fecha|day|time|datetime|timestamp)(?![a-z])|_at$|(?-i:[a-z]Date)")
# From about 1980 to 2060: Excel's days, 20210305, and seconds and milliseconds since 1970.
_COUNTED_DATES = ((29_000, 59_000), (19_800_000, 20_600_000), (3e8, 3e9), (3e11, 3e12))
_SERIALS_SEEN, _MISSED_REPEATS = 20_000, 5


def warn_of_ambiguous_points(grid: Grid, names: list[str], context: Context) -> None:
    """For a file in which every point is followed by three digits, as in the German 12.345."""
    if grid.decimal is not None or context.detected["format"] not in DRAWN_BY_HAND:
        return
    delimiter = context.detected.get("delimiter")
    for name, cells in zip(names, grid.columns, strict=True):
        if cells.dtype != pl.Float64 or delimiter is None:  # a sheet tells its numbers from its texts
            continue
        head = cells.head(200).drop_nulls().drop_nans().abs()
        is_whole = head == head.floor()
        # Between commas, points are usual enough to need a sign: whole hundreds, too small for a point.
        if not is_whole.all() and (delimiter != "," or (head.filter(is_whole) >= 100).any()):
            detail = f'Points in column {shown(name)} mark decimals. If thousands, set options.decimal to ",".'
            context.warn("numbers_interpreted", detail)


def warn_of_missing_codes(numbers: pl.Series, subject: Subject) -> None:
    """A code such as -9999 lies further from the other values than they do from each other."""
    if subject.context.options.missing is not None:
        return
    for code in set(extremes(numbers)):
        if not _MISSING_CODE.fullmatch(number_text(code)):
            continue
        is_code = (numbers == code).fill_null(False)
        rest = numbers.filter(~is_code)
        # Files often have a family of codes, such as 997, 998 and 999.
        rest = rest.filter(
            ~rest.is_in([code - 1, code - 2, code + 1, code + 2]) if abs(code) > 90 else rest.is_not_null()
        )
        low, high = extremes(rest)
        gap = low - code if code < 0 else code - high
        if rest.count() and (gap > (2 if abs(code) < 100 else 1) * (high - low) or code < 0 <= low):
            where = subject.places.some(is_code.to_numpy())
            subject.warn(
                "possible_missing_code",
                f"has {shown(code)} ({where}), which may mark missing cells. If so, list it in options.missing",
            )


def warn_of_counted_dates(numbers: pl.Series, subject: Subject) -> None:
    """Spreadsheets and pandas write dates as plain numbers, which only the column's name gives away."""
    if subject.spec.type is None and _DATE_NAME.search(subject.name):
        low, high = extremes(numbers)
        if any(least <= low and high <= greatest for least, greatest in _COUNTED_DATES):
            subject.warn("possible_dates", f"is numeric. If {shown(high)} is a date, declare the column datetime")


def warn_of_possible_identifier(numbers: pl.Series, subject: Subject) -> None:
    """Whole numbers that lie so close together that measurements would have repeated."""
    if subject.spec.type is not None or not numbers.dtype.is_integer() or numbers.count() < 2:
        return
    present = numbers.drop_nulls()
    head = present.head(_SERIALS_SEEN)
    spread = float(np.subtract(*np.quantile(head.cast(pl.Float64).to_numpy(), [0.75, 0.25])))
    expected_repeats = len(head) ** 2 / 8 / max(spread, 1)  # at least, among the middle half
    if expected_repeats > _MISSED_REPEATS and head.n_unique() == len(head) and present.n_unique() == len(present):
        subject.warn(
            "possible_identifier", "is modelled, but no value repeats. If it names the rows, declare it ignored"
        )
