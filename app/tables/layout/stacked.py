"""Finding a second table below the first."""

import numpy as np

from app.tables.layout.looks import (
    are_numbered_headings,
    column,
    filled,
    is_reason,
    is_value,
    is_word,
    over_values,
    value_positions,
)
from app.tables.layout.notes import MOST_ODD_ROWS, gist, is_note, is_title, opens_note
from app.tables.layout.rows import Mask, Rows
from app.tables.source import Headings

_SHORT_TABLE = 100  # rows


def next_table(rows: Rows, headings: Headings, repeats: Mask) -> int | None:
    """The row at which another table begins, its titles included. `repeats` are the rows that repeat the header."""
    suspects = rows.is_odd | rows.gaps | repeats
    if not suspects.any():
        return None
    suspects[rows.filled[1:]] |= rows.is_odd[rows.filled[:-1]]
    known = {gist(" ".join(title)) for title in headings.titles}
    for index in np.flatnonzero(suspects[rows.filled])[:MOST_ODD_ROWS].tolist():
        top = index
        while top > 0 and index - top < 10 and is_title(rows, rows.filled[top - 1]):
            top -= 1
        if top == 0 or index == len(rows.filled) - 1:
            continue
        row, titles = rows.filled[index], [row for row in rows.filled[top:index] if rows.keep[row]]
        if repeats[row]:  # as on each page of a report, or in files that were joined, unless a new title says otherwise
            texts = [rows.text(title) for title in titles if not opens_note(rows, title)]
            starts = any(gist(text) not in known | {"page"} for text in texts)
        else:
            is_apart = bool(rows.gaps[rows.filled[top] : row + 1].any()) or any(
                _trusts_words(rows, row) or rows.is_ragged(title) or is_note(rows, title) for title in titles
            )
            starts = bool(rows.keep[row]) and _heads_another(rows, index, headings, is_apart, repeats)
        if starts:
            return int(rows.filled[top])
    return None


def _trusts_words(rows: Rows, row: int) -> bool:
    """Whether words in place of numbers make a header. A long table is bound to have such a row, and much to lose."""
    return len(rows.filled) <= _SHORT_TABLE and not any(map(is_reason, rows.cells(row)))


def _heads_another(rows: Rows, index: int, headings: Headings, is_apart: bool, repeats: Mask) -> bool:
    """Whether the filled row at `index` is a header: distinct words that neither table has as labels."""
    row = rows.filled[index]
    cells = rows.cells(row)
    names = list(filter(None, cells))
    shares_name = any(name in heading for heading in headings.rows[:1] for name in names)
    is_reshaped = rows.is_ragged(row) and rows.is_ragged(rows.filled[index + 1])
    if len(set(names)) < max(2, len(names)) or not (is_apart or is_reshaped or shares_name or len(names) > 2):
        return False
    if repeats[rows.filled[index + 1]] or opens_note(rows, row):
        return False
    below = [rows.cells(other) for other in rows.filled[index + 1 : index + 6]]
    if any(map(is_value, names)):
        return is_apart and are_numbered_headings(cells, below)
    over = over_values(cells, below)
    if not all(map(is_word, over)) or any(cell and cell in column(below, p) for p, cell in enumerate(cells)):
        return False
    if not shares_name and any(rows.recurs(position, cells[position]) for position in rows.labelled):
        return False
    if over:
        is_telling = _trusts_words(rows, row) or value_positions(below, rows.width) != rows.valued
        return is_apart or is_reshaped or shares_name or (len(over) > 2 and is_telling)
    # A table of labels alone shows by its width, or by words where the first table has values.
    has_other_kinds = bool(rows.valued) and all(rows.is_odd[rows.filled[index : index + 3]])
    return is_apart and len(below) > 1 and (is_reshaped or (has_other_kinds and filled(below[0]) == len(names)))
