"""Rows of headings: whether the first row is one, which rows below it are, and the names that they give."""

import re
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from itertools import accumulate

from app.tables.layout.looks import (
    YEAR,
    Row,
    are_numbered_headings,
    column,
    filled,
    is_dashes,
    is_reason,
    is_value,
    is_word,
    labels_recur,
    over_values,
    usual_width,
    value_positions,
)
from app.tables.source import Context
from app.tables.spelling import LONGEST_NAME, MISSING_AMONG_LABELS, clean, is_missing_number, unguarded

_MOST_FURTHER_ROWS = 4
_SURVEY_HEADING = re.compile(r'(?:Open-Ended )?Response|\{"?ImportId.*')


def is_header(first: Row, below: list[Row], context: Context) -> bool:
    cells = [clean(cell) for cell in first if cell]
    expected = {*context.specs, *(context.options.names or ())}
    expected |= unguarded(cells, expected).keys()
    is_all_expected = len(set(cells)) == len(cells) and expected.issuperset(cells)
    if is_all_expected or any(cell in expected and is_word(cell) for cell in cells):
        return True
    if sum(cell in MISSING_AMONG_LABELS for cell in cells) > 1:
        return False
    if over := [cell for cell in over_values(first, below) if not is_missing_number(cell)]:
        return sum(map(is_value, over)) <= len(over) / 2 or are_numbered_headings(first, below)
    if not any(map(is_word, cells)):
        return False
    if context.is_query:
        folded = [name.casefold() for name in expected]
        is_misspelt = any(get_close_matches(cell[:100].casefold(), folded, cutoff=0.75) for cell in cells[:20])
        return is_misspelt and not labels_recur(first, below)
    if not below:
        return all(map(is_word, cells))
    return not labels_recur(first, below)


def count_further_headings(header: Row, below: list[Row]) -> int:
    """How many of the rows below a header hold units, questions or more headings."""
    if header in below:  # files joined end to end repeat all of their headings
        again = below.index(header)
        below = below[:again] + [
            row for row in below[again:] if row != header and row not in below[:_MOST_FURTHER_ROWS]
        ]
    count = 0
    while (
        count < _MOST_FURTHER_ROWS and len(below) > count + 2 and _is_heading(below[count], below[count + 1 :], header)
    ):
        count += 1
    return count


def _is_heading(row: Row, below: list[Row], header: Row) -> bool:
    if len(row) < 2:
        return False
    if is_dashes(row):
        return _underlines(row, below)
    # Up to two more headings may follow, which must not hide what the columns hold.
    body = below[min(2, len(below) - 2) :]
    lacks_names = len(set(header[1:]) - {""}) < len(header) - 1 and len(row) == len(header)
    if values := [position for position, cell in enumerate(row) if is_value(cell)]:
        are_years = all(YEAR.fullmatch(row[p]) and not any(map(YEAR.fullmatch, column(body[:5], p))) for p in values)
        return lacks_names and are_years and len(values) > 1
    positions = value_positions(body, len(row))
    words = [position for position, cell in enumerate(row) if is_word(cell)]
    columns = {position: column(below, position) for position in words}
    foreign = [position for position in words if row[position] not in columns[position][2:]]
    over = len(set(foreign) & set(positions))
    # A row of data may have words for its numbers, but then they say why, or its labels are like the others.
    has_reasons = over and all(is_reason(row[p]) for p in words if p in positions)
    labels = [p for p in words if p not in positions]
    if has_reasons or (not lacks_names and labels and all(_is_like(row[p], columns[p][2:]) for p in labels)):
        return False
    if over >= 2 or (over == 1 and len(words) == 1):
        return True
    # Among labels, a heading is a word that a column of few categories never has again.
    of_few = [p for p in words if p not in positions and len(set(columns[p])) <= len(columns[p]) / 2]
    lacks_values = any(not row[p] and len(column(below, p)) == len(below) for p in positions)
    # A survey names a question once, and below it each of its boxes by the word with which it is ticked.
    names_boxes = lacks_names and lacks_values and all(upper or lower for upper, lower in zip(header, row, strict=True))
    if names_boxes or any(_SURVEY_HEADING.fullmatch(row[p]) and row[p] not in columns[p] for p in words):
        return True
    if not words or any(row[position] in columns[position] for position in words):
        return False
    if sum(row[position].endswith("?") for position in words) > max(1, len(words) / 2):
        return not any(cell.endswith("?") for position in words for cell in columns[position][2:])
    is_wordy = bool(of_few) and all(len(row[p]) > 2 * max(map(len, columns[p]), default=0) for p in of_few)
    if over or lacks_values:
        return (
            len(of_few) + over >= 2
            or is_wordy
            or (over == 1 and all(re.fullmatch(r"[(\[].*[)\]]", row[p]) for p in words))
        )
    return not positions and len(of_few) >= (2 if is_wordy else 3) and len(below) >= 6


def _underlines(dashes: Row, below: list[Row]) -> bool:
    """A short rule, or the units of columns that have none; unless the table's own rows have such dashes too."""
    used = {(position, cell) for row in below for position, cell in enumerate(row)}
    is_usual = all((position, cell) in used for position, cell in enumerate(dashes) if cell)
    return not is_usual and not any(map(is_dashes, below))


def _is_like(label: str, others: list[str]) -> bool:
    """The same as one of them, but for its digits."""
    return re.sub(r"\d+", "0", label) in {re.sub(r"\d+", "0", other) for other in others}


def groups_columns(above: Row, header: Row) -> bool:
    """Whether a row that looks like a title has headings over several columns each, which the header needs."""
    spans = len(set(filter(None, above))) < len(above)
    if len(above) != len(header) or filled(above) < 2 or not spans or above[0].startswith("#"):
        return False
    names = list(filter(None, header))
    fills_gaps = len(names) < len(header) and all(upper or lower for upper, lower in zip(above, header, strict=True))
    return any(above[2:]) and (len(set(names)) < len(names) or fills_gaps)


def joined_names(upper: Row, lower: Row) -> Row:
    """The upper row's names. One that spans several columns is told apart by the heading below it."""
    lower = [*([] if is_dashes(lower) else lower), *[""] * len(upper)][: len(upper)]
    spread: Iterator[str] = accumulate(upper, lambda left, name: name or left)
    groups = [name or (group if part else "") for name, group, part in zip(upper, spread, lower, strict=True)]
    uses = Counter(groups)
    return [
        f"{group} {part}".strip()[:LONGEST_NAME] if uses[group] > 1 or not group else group
        for group, part in zip(groups, lower, strict=True)
    ]


def fit_header(header: Row, below: list[Row]) -> Row:
    """Some programs end only the header, or only the rows, with a delimiter. Others begin the header with "#"."""
    width = usual_width(below) if below else len(header)
    if width == len(header) - 1 and header[0] in ("#", "%", "//"):
        return header[1:]
    if width < len(header) and not any(header[width:]) and all(len(row) <= width for row in below):
        return header[:width]
    if width > len(header) and not any(any(row[len(header) :]) for row in below if len(row) == width):
        return header + [""] * (width - len(header))
    return header


def lacks_row_names(header: Row, below: list[Row], are_quoted: bool, is_spaced: bool = False) -> bool:
    """R writes no heading above the names of the rows."""
    rows = [row for row in below if len(row) > 1]
    if not rows or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    are_counted = names == [str(number + 1) for number in range(len(names))]
    # A part of a data frame keeps the rows' old numbers. With commas, a name that is lacking is likelier.
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 10 and name[0] != "0"]
    are_picked = (
        is_spaced and len(numbers) == len(names) > 2 and numbers == sorted(numbers) and all(map(is_word, header))
    )
    return len(set(names)) == len(names) and (
        are_quoted or (len(rows) > 1 and (are_counted or are_picked or all(map(is_word, names))))
    )
