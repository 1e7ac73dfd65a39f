"""Rows with more or fewer cells than the table has columns."""

import numpy as np

from app.core.errors import Invalid
from app.tables.layout.looks import column, is_value, is_word, value_positions
from app.tables.layout.rows import Rows
from app.tables.source import Context
from app.tables.spelling import shown

_ROWS_CHECKED = 2_000


def _ragged_row(line: int, count: int, width: int, first_cell: str, context: Context) -> Invalid:
    return Invalid(
        "ragged_row",
        f"Line {line} has {count} cell{'s' * (count != 1)} where the table has {width}, when split at "
        f"{shown(context.detected.get('delimiter'))}: it starts with {shown(first_cell)}. Mend or remove the line, or "
        "set options.delimiter, options.quote, options.skip_rows or options.skip_footer.",
    )


def check_ragged_rows(rows: Rows, context: Context) -> None:
    """A short row lacks its last cells, unless its cells suit other columns than those in which they stand."""
    widths = rows.grid.widths
    if widths is None or not (is_ragged := rows.keep & (widths != rows.width)).any():
        return
    whole = [rows.cells(row) for row in np.flatnonzero(rows.keep & ~is_ragged)[:50]]
    valued = value_positions(whole, rows.width)
    worded = [p for p in range(rows.width) if column(whole, p) and not any(map(is_value, column(whole, p)))]
    # Runs of spaces leave no trace of an empty cell, so any of several numbers may be the one that is missing.
    is_spaced = context.detected.get("delimiter") in ("spaces", "aligned")
    too_long = np.flatnonzero(is_ragged & (widths > rows.width))[:1]
    for row in [*too_long, *np.flatnonzero(is_ragged)[:_ROWS_CHECKED]]:
        cells, count = rows.cells(row), int(widths[row])
        is_shifted = any(is_word(cells[p]) for p in valued) or any(is_value(cells[p]) for p in worded)
        is_unsplit = count == 1 and any(mark in cells[0] for mark in ",;\t|")
        is_open = is_spaced and (not valued or count <= valued[-1])
        if count > rows.width or is_shifted or is_unsplit or is_open:
            raise _ragged_row(rows.grid.places.lines[row], count, rows.width, cells[0], context)
    context.warn(
        "short_rows",
        f"The last cells are taken to be missing where a row has fewer than {rows.width}: "
        f"{rows.grid.places.some(is_ragged)}. If others were lost, mend the rows.",
    )
