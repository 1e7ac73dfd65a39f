"""Finding the table among the first rows of a file or sheet: titles, the header and a row of units."""

import re
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise

from app.tables.readers.records import Record
from app.tables.source import Context, Unit, column_names, no_rows
from app.tables.spelling import BOOLEANS, clean, is_missing_number, shown

SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 40
_NUMERIC = re.compile(r"[-+−(]?[$€£]?[.,]?\d[\d.,'\xa0\u202f]*+(?:[eE][-+]?\d+)?[%)]?|[-+]?inf")
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/]\d\d?[-/]\d{1,4}(?:[ T]\d.*)?|\d\d?:\d\d(?::\d\d)?")


@dataclass(frozen=True)
class Layout:
    """`data_start` is the line from which rows are data."""

    names: list[str]
    data_start: int


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def find_layout(sample: list[Record], unit: Unit, context: Context) -> Layout:
    """`sample` begins below the rows that `options.skip_rows` leaves out."""
    options = context.options
    records = [record for record in sample if any(record.cells)]
    if not records:
        raise no_rows()
    start = _table_start(records) if options.skip_rows is None else 0
    if start:
        span = f"{unit} {records[0].line}" if start == 1 else f"{unit}s {records[0].line} to {records[start - 1].line}"
        context.warn(
            "rows_skipped",
            f"Left out {span} as a title ({shown(next(filter(None, records[0].cells)))}). "
            "Set options.skip_rows to say where the table starts.",
        )
    first, below = records[start], [record.cells for record in records[start + 1 :]]
    header = options.header
    if header is None:
        header = _is_header(first.cells, below, context)
        if not header and options.names is None and not context.is_query:
            context.warn(
                "no_header",
                f"The first row ({unit} {first.line}) looks like data, so the columns are named column_1, column_2 "
                "and so on. Set options.header or options.names to change that.",
            )
    units_row = options.units_row
    if units_row is None:
        units_row = header and len(below) > 2 and _is_units(below[0], below[1:])
        if units_row:
            context.warn(
                "rows_skipped",
                f"Left out {unit} {records[start + 1].line} as a row of units or further headings "
                f"({shown(', '.join(filter(None, below[0])))}). Set options.units_row to false to keep it.",
            )
    skipped = first.line - 1 if options.skip_rows is None else options.skip_rows
    context.detected.update(header=header, skip_rows=skipped, units_row=units_row)
    found = _fit_header(first.cells, below) if header else [""] * len(first.cells)
    names = column_names(found, f"{unit} {first.line}", context)
    if not header:
        return Layout(names, first.line if start else sample[0].line)
    last_heading = records[start + 1] if units_row and below else first
    following = [record.line for record in sample if record.line > last_heading.line]
    if not following:
        raise no_rows()
    return Layout(names, following[0])


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or cell.lower() in BOOLEANS or _DATE_OR_TIME.fullmatch(cell) is not None


def _is_word(cell: str) -> bool:
    return not is_missing_number(cell) and not _is_value(cell)


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _column(rows: list[list[str]], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row) and not is_missing_number(row[position])]


def _over_values(cells: list[str], below: list[list[str]]) -> list[str]:
    """Those of a row's cells that stand above columns of numbers, booleans or dates."""
    columns = (_column(below[:50], position) for position in range(len(cells)))
    return [
        cell for cell, column in zip(cells, columns, strict=True) if sum(map(_is_value, column)) > 0.6 * len(column)
    ]


def _table_start(records: list[Record]) -> int:
    """A title is narrower than the header below it, set apart from it by a blank row, or marked with "#"."""
    rows = [record.cells for record in records]
    usual_width = _usual_width(rows)
    start = 0
    for index in range(1, min(len(rows) - 1, _MOST_TITLE_ROWS)):
        above, row, below = rows[:index], rows[index], rows[index + 1 :]
        widest_above = max(map(_filled, above))
        is_wider = _filled(row) > widest_above
        after_gap = records[index].line > records[index - 1].line + 1
        is_set_apart = after_gap and widest_above <= 2 and all(_is_word(other[0]) for other in above)
        after_comments = all(other[0].startswith("#") and _is_word(other[0]) for other in above)
        if len(row) < usual_width - 1 or not (is_wider or is_set_apart or after_comments):
            continue
        has_data_above = any(sum(map(looks_numeric, other)) > 1 for other in above if len(other) == len(row))
        if (_heads_values(row, below) and not has_data_above) or (
            is_wider and not start and _are_titles(above, row, after_gap)
        ):
            start = index
    return start


def _heads_values(row: list[str], below: list[list[str]]) -> bool:
    over_values = _over_values(row, below)
    return sum(map(_is_word, over_values)) > len(over_values) / 2 and not _labels_recur(row, below)


def _are_titles(above: list[list[str]], row: list[str], after_gap: bool) -> bool:
    """For tables in which no column of numbers shows which row is the header."""
    if all(len(other) == 1 or other[0].startswith("#") for other in above):
        return True
    if not all(_is_word(other[0]) for other in above) or _filled(row) < len(row):
        return False
    if after_gap:
        return all(
            _filled(other) <= 2 and (len(other) < len(row) - 1 or _filled(other) < len(other)) for other in above
        )
    return len(above) == 1 and _filled(above[0]) == 1 and len(above[0]) == len(row) and all(map(_is_word, row))


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def _is_header(first: list[str], below: list[list[str]], context: Context) -> bool:
    cells = [clean(cell) for cell in first if cell]
    expected = {*context.specs, *(context.options.names or ())}
    is_all_expected = len(set(cells)) == len(cells) and expected.issuperset(cells)
    if is_all_expected or any(cell in expected and _is_word(cell) for cell in cells):
        return True
    over_values = [cell for cell in _over_values(first, below) if not is_missing_number(cell)]
    values = [cell for cell in over_values if _is_value(cell)]
    if over_values:
        return len(values) <= len(over_values) / 2 or _are_numbered_headings(first, values, below)
    if not any(map(_is_word, cells)):
        return False
    if context.is_query:
        folded = [name.casefold() for name in expected]
        is_misspelt = any(get_close_matches(cell[:100].casefold(), folded, cutoff=0.75) for cell in cells[:20])
        return is_misspelt and not _labels_recur(first, below)
    if not below:
        return all(map(_is_word, cells))
    return not _labels_recur(first, below)


def _are_numbered_headings(first: list[str], values: list[str], below: list[list[str]]) -> bool:
    """Years, dates, or the 0, 1, 2 that data frames write for unnamed columns."""
    if len(values) < 2 or len(set(values)) < len(values):
        return False
    columns = [_column(below, first.index(value)) for value in values]
    if all(map(_DATE_OR_TIME.fullmatch, values)):
        return not any(_DATE_OR_TIME.fullmatch(cell) for column in columns for cell in column[:5])
    if not all(value.isdecimal() and len(value) < 5 for value in values):
        return False
    numbers = [int(value) for value in values]
    if all(1800 <= number <= 2200 for number in numbers) and all(a < b for a, b in pairwise(numbers)):
        return not any(re.fullmatch(r"(18|19|20|21)\d\d", cell) for column in columns for cell in column[:3])
    if numbers != list(range(len(numbers))):
        return False
    has_fractions = all(any(not cell.isdecimal() for cell in column) for column in columns)
    return has_fractions or len(numbers) > 3


def _labels_recur(first: list[str], below: list[list[str]]) -> bool:
    others = [row for row in below if row != first]  # files joined end to end repeat their header
    if len(first) == 1 or len(others) < len(below) / 2:
        others = below
    columns = [_column(others, position) for position in range(len(first))]
    telling = [
        cell in column
        for cell, column in zip(first, columns, strict=True)
        if cell in column or len(set(column)) < len(column)
    ]
    return sum(telling) > len(telling) / 2


def _is_units(row: list[str], below: list[list[str]]) -> bool:
    if len(row) < 2 or any(map(_is_value, row)):
        return False
    words = sum(map(_is_word, _over_values(row, below)))
    return words >= 2 or (words == 1 and sum(map(_is_word, row)) == 1)


def _fit_header(header: list[str], below: list[list[str]]) -> list[str]:
    """Some programs end only the header, or only the rows, with a delimiter."""
    if not below or len(set(map(len, below))) > 1:
        return header
    width = len(below[0])
    if width < len(header) and not any(header[width:]):
        return header[:width]
    if width > len(header) and not any(any(row[len(header) :]) for row in below):
        return header + [""] * (width - len(header))
    return header
