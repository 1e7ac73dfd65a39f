"""What cells and rows look like, before any column has a type."""

import re
from collections import Counter
from itertools import pairwise

from app.tables.spelling import BOOLEANS, is_missing_number

Row = list[str]

RULE = r"^[-=_*+~:|─━═┼ ]*$"
DASHES = r"^[-–—−─=_ ]*$"

_NUMERIC = re.compile(
    r"(?:[-+−(] ?)?(?:[$€£¥] ?-?)?[.,]?\d(?:[\d.,'\xa0\u202f]| \d{3}\b)*+(?:[eE][-+]?\d+)?(?:[%)]| ?[€%])?|[-+]?inf"
)
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T]\d.*)?|\d\d?:\d\d(?::\d\d)?|[12]\d{3}-[01]\d")
_FLAGGED = re.compile(r"-?\d+[.,]\d+(?: [bcdefnprsuz]{1,3}| ?\*+| ?[(\[][a-z][)\]])")
_VALUE = re.compile("|".join(kind.pattern for kind in (_NUMERIC, _DATE_OR_TIME, _FLAGGED)))
YEAR = re.compile(r"(?:18|19|20|21)\d\d(?:\.0)?")
_NO_VALUE = re.compile(
    r"(?i)[<>≤≥]=? ?[\d.,]+|<? ?(?:n\.?d\.?|bdl|lo[dq])|unknown|missing|absent|refused|pending|tb[acd]|error|trace"
    r"|no data|not \w+|did not \w+"
)
_SPACED_GROUP = re.compile(r"\d \d")


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None and not _SPACED_GROUP.search(cell)


def is_value(cell: str) -> bool:
    """A number, a boolean or a date."""
    return _VALUE.fullmatch(cell) is not None or cell.lower() in BOOLEANS


def is_word(cell: str) -> bool:
    return not is_missing_number(cell) and not is_value(cell)


def is_reason(cell: str) -> bool:
    """Words that say why there is no number."""
    return _NO_VALUE.fullmatch(cell) is not None


def is_rule(row: Row) -> bool:
    """A line drawn with dashes or the like. Shorter strokes mark missing cells."""
    return all(re.match(RULE, cell) for cell in row) and max(map(len, row), default=0) > 2


def is_dashes(row: Row) -> bool:
    """Nothing but dashes, however short, and empty cells."""
    return any(row) and all(re.match(DASHES, cell) for cell in row)


def filled(row: Row) -> int:
    return len(row) - row.count("")


def usual_width(rows: list[Row]) -> int:
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def column(rows: list[Row], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row) and not is_missing_number(row[position])]


def value_positions(rows: list[Row], width: int) -> list[int]:
    """The columns that hold numbers, booleans or dates."""
    columns = (column(rows[:50], position) for position in range(width))
    return [position for position, cells in enumerate(columns) if sum(map(is_value, cells)) > 0.6 * len(cells)]


def over_values(row: Row, below: list[Row]) -> list[str]:
    return [row[position] for position in value_positions(below, len(row))]


def labels_recur(first: Row, below: list[Row]) -> bool:
    others = [row for row in below if row != first]  # files joined end to end repeat their header
    if len(first) == 1 or len(others) < len(below) / 2:
        others = below
    columns = [column(others, position) for position in range(len(first))]
    telling = [
        cell in cells
        for cell, cells in zip(first, columns, strict=True)
        if cell in cells or len(set(cells)) < len(cells)
    ]
    return sum(telling) > len(telling) / 2


def heads_values(row: Row, below: list[Row]) -> bool:
    """Whether the row names columns of values."""
    over = over_values(row, below)
    is_worded = sum(map(is_word, over)) > len(over) / 2 and not labels_recur(row, below)
    return is_worded or are_numbered_headings(row, below)


def are_numbered_headings(first: Row, below: list[Row]) -> bool:
    """Years, dates, months by number, or the 0, 1, 2 that data frames write for unnamed columns."""
    below = [row for row in below if row != first]
    positions = [position for position in value_positions(below, len(first)) if is_value(first[position])]
    values, columns = [first[position] for position in positions], [column(below, position) for position in positions]
    if not values or len(set(values)) < len(values):
        return False
    if all(map(YEAR.fullmatch, values)):
        return _are_years([int(value[:4]) for value in values], columns, is_labelled=is_word(first[0]))
    if len(values) < 2:
        return False
    if all(map(_DATE_OR_TIME.fullmatch, values)):
        return not any(_DATE_OR_TIME.fullmatch(cell) for cells in columns for cell in cells[:5])
    has_fractions = all(any(not cell.isdecimal() for cell in cells) for cells in columns)
    if values == [str(number) for number in range(len(values))]:
        return has_fractions or len(values) > 3
    counts_from_one = values == [str(number + 1) for number in range(len(values))]
    return counts_from_one and len(values) > (3 if has_fractions else 9) and not labels_recur(first, below)


def _are_years(years: list[int], columns: list[list[str]], is_labelled: bool) -> bool:
    cells = [cell for part in columns for cell in part[:20]]
    like_years = sum(YEAR.fullmatch(cell) is not None for cell in cells)
    steps = {later - earlier for earlier, later in pairwise(years)}
    if steps and (min(steps) > 0 or max(steps) < 0):
        if len(years) > 2 and like_years < len(cells) / (1 if is_labelled and len(steps) == 1 else 2):
            return True
        return not any(YEAR.fullmatch(cell) for part in columns for cell in part[:3])
    # One year, or years in no order, must be unlike every number below.
    return is_labelled and len(cells) > 1 and not any(re.fullmatch(r"\d{3,4}(\.0)?", cell) for cell in cells)
