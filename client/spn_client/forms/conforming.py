"""A model's values, in the type of the caller's column: a label "7" may be a number there, and a day a timestamp."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from itertools import islice
from typing import Any

from spn_client.cells import as_text, plain
from spn_client.flat import Cells

_ENOUGH_VALUES = 100


def example_of(values: Iterable[Any]) -> Any:
    """A value of the type that most of the first ones have. None if all are gaps."""
    firsts = list(islice((value for value in values if plain(value) not in (None, "")), _ENOUGH_VALUES))
    counts = Counter(map(type, firsts))
    return max(firsts, key=lambda value: counts[type(value)], default=None)


def _spelt(value: date | str, spelling: str) -> str:
    moment = time.fromisoformat(value) if isinstance(value, str) else value
    # Not every system's strftime has these two.
    portable = re.sub(r"%-(.)", lambda found: str(int(moment.strftime(f"%{found[1]}"))), spelling)
    return moment.strftime(portable.replace("%P", moment.strftime("%p").lower()))


def spelt_like(cells: Cells, example: Any) -> Any:
    """The values; or if the example is text or a number, dates and times as the upload spelt them."""
    if not cells.spelling or not isinstance(plain(example), str | int | float) or isinstance(example, date | time):
        return cells.values
    return [value and _spelt(value, cells.spelling) for value in cells.values]


def conformed(value: Any, example: Any) -> Any:
    """The value as it is, if it cannot be of the example's type."""
    if value is None:
        return None
    if isinstance(example, str):
        return as_text(value)
    if isinstance(value, date):
        return _moment(value, example)
    with suppress(ValueError, ArithmeticError):
        if isinstance(example, time) and isinstance(value, str):
            return time.fromisoformat(value)
        if isinstance(example, Decimal):
            return Decimal(str(value))
        if type(number := plain(example)) is float:
            return float(value)
        if type(number) is int and (whole := Decimal(str(value))) == int(whole):
            return int(whole)
    return value


def _moment(value: date, example: Any) -> date:
    if not isinstance(example, datetime):
        return value.date() if isinstance(value, datetime) and isinstance(example, date) else value
    moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return moment.astimezone(example.tzinfo) if example.tzinfo else moment.replace(tzinfo=None)


def rounded(values: list[Any]) -> list[Any]:
    """For a column that holds only whole numbers."""
    return [round(value) if isinstance(value, float) else value for value in values]
