"""Where the table starts, below titles, comments and a logger's facts about itself."""

from collections.abc import Callable
from itertools import groupby, pairwise

from app.tables.layout.looks import (
    Row,
    are_numbered_headings,
    column,
    filled,
    heads_values,
    is_rule,
    is_value,
    is_word,
    looks_numeric,
    usual_width,
    value_positions,
)
from app.tables.source import Record

_ROWS_BELOW = 200


def table_start(records: list[Record]) -> int:
    """The index of the table's first row among filled ones."""
    rows = [record.cells for record in records]
    gaps = [index > 0 and record.line > records[index - 1].line + 1 for index, record in enumerate(records)]
    start = _below_titles(rows, gaps)
    by_shape = _above_values(rows, gaps)
    if by_shape > start and not _holds_table(rows[:by_shape], rows[by_shape:]):
        start = by_shape
    while start < len(rows) - 1 and is_rule(rows[start]):
        start += 1
    return start


def _below_titles(rows: list[Row], gaps: list[bool]) -> int:
    """A title is narrower than the header below it, set apart from it by a blank row, or marked with "#"."""
    start = widest = 0
    are_words = are_comments = True
    for index in range(1, len(rows) - 1):
        previous, row = rows[index - 1], rows[index]
        widest = max(widest, filled(previous))
        are_words = are_words and is_word(previous[0])
        are_comments = are_comments and are_words and previous[0].startswith("#")
        is_wider = filled(row) > widest
        is_set_apart = gaps[index] and widest <= 2 and are_words and (index < 40 or filled(previous) < 2)
        if not (is_wider or is_set_apart or (are_comments and (index < 40 or not row[0].startswith("#")))):
            continue
        above, below = rows[:index], rows[index + 1 : index + _ROWS_BELOW]
        width = usual_width(below)
        is_too_long = any(row[width + (row[0] == "#") :]) and any(len(other) == width > 1 for other in above)
        is_late_comment = row[0].startswith("#") and widest > 1 and not are_comments
        if len(row) < width - 1 or is_too_long or is_late_comment or is_rule(row):
            continue
        has_data_above = any(sum(map(looks_numeric, other)) > 1 for other in above if len(other) == len(row))
        is_header = filled(row) >= min(2, width) and heads_values(row, below) and not has_data_above
        is_header = is_header or (is_set_apart and not start and _heads_labels(row, above, below))
        if is_header and _holds_table(above, rows[index:]):
            break
        is_continued = any(len(other) == len(row) for other in below[:3]) or width > len(row)
        if is_header or (is_wider and not start and is_continued and _are_titles(above, row, gaps[index])):
            start = index
    return start


def _heads_labels(row: Row, above: list[Row], below: list[Row]) -> bool:
    """Whether columns of few labels begin below this row, and have nothing in common with it or the rows above."""
    columns = [column(below, position) for position in range(len(row))]
    is_foreign = not any(cell in cells for other in (*above, row) for cell, cells in zip(other, columns, strict=False))
    are_few = len(below) > 3 and all(len(set(cells)) <= len(cells) / 2 for cells in columns)
    return len(row) > 1 and is_foreign and are_few and all(map(is_word, row))


def _are_titles(above: list[Row], row: Row, after_gap: bool) -> bool:
    """For tables in which no column of numbers shows which row is the header."""
    if all(len(other) == 1 or other[0].startswith("#") for other in above):
        return True
    if not all(is_word(other[0]) for other in above) or filled(row) < len(row):
        return False
    if after_gap:
        return all(filled(other) <= 2 and (len(other) < len(row) - 1 or filled(other) < len(other)) for other in above)
    return all(filled(other) == 1 and len(other) == len(row) for other in above) and all(map(is_word, row))


def _runs(rows: list[Row], key: Callable[[Row], object]) -> list[range]:
    """Stretches of rows with the same key, where that is true."""
    runs, start = [], 0
    for value, group in groupby(rows, key):
        stop = start + len(list(group))
        if value:
            runs.append(range(start, stop))
        start = stop
    return runs


def _shape(row: Row) -> object:
    positions = [position for position, cell in enumerate(row[:50]) if is_value(cell)]
    return positions and not row[0].startswith("#") and (len(row), positions)


def _above_values(rows: list[Row], gaps: list[bool]) -> int:
    """Goes by the commonest kind of row: the table starts at the headings just above the first of that kind."""
    runs = _runs(rows, _shape)
    longest = max(runs, key=lambda run: len(run) * filled(rows[run.start]), default=range(0))
    if len(longest) < 2:
        return _above_labels(rows, gaps)
    body = rows[longest.start : longest.stop]
    width = len(body[0])
    positions = value_positions(body, width)

    def fits(row: Row) -> bool:
        over = [row[position] for position in positions if position < len(row)]
        values = sum(map(is_value, over))
        is_as_wide = width / 2 < len(row) <= width + 1 and not row[0].startswith("#")
        return is_as_wide and values > len(positions) / 2 and sum(map(is_word, over)) <= values / 4

    def heads_wider(header: Row, row: Row) -> bool:
        """Most rows may lack the last cells, which the header and the first row have."""
        return len(header) == len(row) > width and all(map(is_word, header)) and fits(row[:width])

    first = next(
        index for index in range(longest.start + 1) if index == longest.start or all(map(fits, rows[index : index + 2]))
    )
    if first and are_numbered_headings(rows[first], rows[first + 1 : first + _ROWS_BELOW]) and filled(rows[first]) > 2:
        return first if all(len(row) != width or filled(row) < width for row in rows[:first]) else 0
    top = _top_heading(rows[:first], gaps, body, positions)
    if top is None:
        if any(heads_wider(*pair) for pair in pairwise(rows[:first])):
            return 0
        return first if width > 2 and all(_is_no_part(row, width) for row in rows[:first]) else 0
    # Two words in a row of data are not yet a header, if the row before it is data too.
    is_among_data = top > 0 and fits(rows[top - 1]) and not gaps[top] and len(positions) < 3
    is_stray = len(positions) < 2 and any(filled(row) == filled(rows[top]) for row in rows[:top]) and not gaps[top]
    return 0 if is_among_data or is_stray else top


def _top_heading(above: list[Row], gaps: list[bool], body: list[Row], positions: list[int]) -> int | None:
    """The first of the rows of names and units that stand directly above the body."""
    width, top = len(body[0]), None
    for index in reversed(range(len(above))):
        row = above[index]
        # Between runs of spaces, a row of units has no cell for a column without one.
        is_short_units = index == len(above) - 1 and 1 < len(row) < width - 1 and all(map(is_word, row))
        if is_rule(row) or (is_short_units and index and len(above[index - 1]) == width and not gaps[index]):
            continue
        over = [row[position] for position in positions if position < len(row)]
        is_as_wide = len(row) in (width - 1, width) or (len(row) > width and not any(row[width:]))
        if not is_as_wide or (row[0].startswith("#") and not all(other[0].startswith("#") for other in above[:index])):
            break
        if top is not None and (len(row) < len(above[top]) or row[0].startswith("#")):
            break
        if any(map(is_value, over)) and not (heads_values(row, body) and top is None):
            break
        is_full = filled(row) >= max(2, width / 2) and sum(map(bool, over)) > len(over) / 2 and any(map(is_word, row))
        if is_full and (top is None or filled(row) >= filled(above[top])):
            top = index
        if top is not None and gaps[index]:
            break
    if top is None or any(above[top] == row for row in above[:top]):
        return None
    cells = list(filter(None, above[top]))
    is_in_body = any(cell in column(body, position) for position, cell in enumerate(above[top]))
    are_named = sum(map(is_word, (above[top][p] for p in positions if p < len(above[top])))) > len(positions) / 2
    is_heading = are_named or are_numbered_headings(above[top], body)
    return top if is_heading and not is_in_body and len(set(cells)) > len(cells) / 2 else None


def _is_no_part(row: Row, width: int) -> bool:
    """Neither a row of the table nor, as a row of words might be, a header with a fault."""
    if len(row) == width:
        return False
    return (
        len(row) <= width / 2
        or row[0].startswith("#")
        or (any(map(is_value, row)) and any(map(is_word, row)) and abs(len(row) - width) > 1)
    )


def _above_labels(rows: list[Row], gaps: list[bool]) -> int:
    """Without numbers, the table is the longest stretch of one width, if what precedes it is prose."""
    longest = max(_runs(rows, lambda row: len(row) > 1 and len(row)), key=len, default=range(0))
    if len(longest) < 3 or not longest.start:
        return 0
    widths = [len(row) for row in rows[: longest.start]]
    if len(widths) > 1 and is_rule(rows[longest.start - 1]) and widths[-2] == len(rows[longest.start]):
        return longest.start - 2  # an underlined header
    is_apart = widths[-1] == 1 or gaps[longest.start]
    return longest.start if is_apart and widths[0] != len(rows[longest.start]) and 1 in widths else 0


def _holds_table(above: list[Row], rest: list[Row]) -> bool:
    """Whether what would be left out is a table itself. A short list of keys and values is not."""
    for run in _runs(above, _shape):
        width = filled(above[run.start])
        has_header = run.start > 0 and filled(above[run.start - 1]) >= width > 1
        if len(run) >= (2 if has_header else 3):
            is_list = width == 2 and is_word(above[run.start][0]) and (filled(rest[0]) > 2 or is_value(rest[1][0]))
            needed = 0.75 if is_list else 0.3 if width < filled(rest[0]) else 0
            if len(run) >= min(50, needed * (len(rest) - 1)):
                return True
    runs = _runs(above, lambda row: filled(row) >= max(2, filled(rest[0])) and _are_labels(row) and len(row))
    return any(len(run) > 3 and len({above[index][1] for index in run}) < len(run) - 1 for run in runs)


def _are_labels(row: Row) -> bool:
    return not row[0].startswith("#") and all(len(cell.split()) < 4 for cell in row)
