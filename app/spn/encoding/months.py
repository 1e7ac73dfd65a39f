"""Dates that are a whole number of months apart, such as the first of each month or the last of each quarter."""

import numpy as np

from app.spn.numerics.jit import Floats

MONTH = 365.2425 / 12  # days
LAST_DAY = 31
_CALENDAR = 4e6  # days from 1970, beyond any date that can be written


def _months_of(days: Floats) -> Floats:
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(float)


def _day_in(months: Floats, day_of_month: int) -> Floats:
    starts, ends = (
        np.asarray(m, np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for m in (months, months + 1)
    )
    return np.asarray(np.minimum(starts + day_of_month, ends) - 1)


def nearest_monthly(days: Floats, day_of_month: int) -> Floats:
    """The date on that day of a month which each number of days is close to."""
    within = np.abs(days) < _CALENDAR
    months = _months_of(np.where(within, days - day_of_month + MONTH / 2, 0))
    return np.where(within, _day_in(months, day_of_month), days)


def find_months(days: Floats) -> tuple[int, int] | None:
    """How many months apart the distinct days are, and their day of the month, if they share one."""
    if len(days) < 3:
        return None
    months = _months_of(days)
    for day_of_month in (LAST_DAY, int((days - _day_in(months, 1)).max()) + 1):
        if (_day_in(months, day_of_month) == days).all():
            return int(np.gcd.reduce(np.diff(months).astype(np.int64))), day_of_month
    return None
