"""Lines among the data that only dress it: the header again, rules of dashes, placeholders and comments."""

import math
import re

import numpy as np
import polars as pl

from app.tables.cells import parse_number
from app.tables.layout.looks import DASHES, RULE, Row, filled, is_rule
from app.tables.layout.rows import Mask, Rows, matching

FEW_EXPECTED = 0.1  # rows without a value, if the columns' gaps were independent
_HASH = r"^\s*(#|//)"
_SHEET_ERROR = r"^\s*#(N/A|[A-Z/0]+[!?]|#+)\s*$"


def repeats_of(heading: Row, rows: Rows) -> Mask:
    if filled(heading) < 2 and not rows.valued:  # in a single column of labels it may be one of them
        return rows.none()
    found = rows.keep.copy()
    pairs = sorted(zip(heading, rows.grid.columns, strict=False), key=lambda pair: not pair[1].dtype.is_numeric())
    for text, cells in pairs:
        if not text:
            found &= cells.is_null().to_numpy() | matching(cells, r"^\W*$")
        elif not cells.dtype.is_numeric():
            found &= matching(cells, rf'^[\s\ufeff"]*{pl.escape_regex(text)}[\s"]*$')
        elif (number := parse_number(text)) is not None:
            found &= (cells.cast(pl.Float64) == float(number)).fill_null(False).to_numpy()
        else:
            return rows.none()
        if not found.any():
            return found
    if not rows.valued:  # words that are all categories as well make a row like any other
        elsewhere = (cells.filter(~found).cast(pl.String) == text for text, cells in pairs if text)
        return rows.none() if all(same.any() for same in elsewhere) else found
    return found


def rules(rows: Rows) -> Mask:
    found = rows.keep & rows.lacks_values
    long_enough = rows.none()
    for position in rows.texts:
        if not found.any():
            break
        cells = rows.grid.columns[position]
        found &= cells.is_null().to_numpy() | matching(cells, RULE)
        if found.any():
            long_enough |= matching(cells, r"\S{3}")
    found &= long_enough
    if rows.width == 1 and not rows.valued and len(rows.filled):  # "+++" and "***" may be grades
        found &= matching(rows.grid.columns[0], r"\S{6}") | (np.arange(len(found)) == rows.filled[0])
    if len(rows.filled) and is_rule(first := rows.cells(rows.filled[0])) and re.fullmatch("[-=: ]+", "".join(first)):
        found[rows.filled[0]] = True
    return found


def placeholders(rows: Rows) -> Mask:
    """The rows with nothing but dashes and, among numbers, marks of missing cells; unless chance explains them."""
    found, counts = rows.keep & rows.lacks_values, []
    for cells in rows.grid.columns:
        if not found.any():
            return found
        is_blank = rows.keep & (cells.is_null().to_numpy() | matching(cells, DASHES))
        found &= is_blank
        counts.append(int(is_blank.sum()))
    n_found, n_rows = int(found.sum()), int(rows.keep.sum())
    chance = math.prod((count - n_found) / max(n_rows - n_found, 1) for count in counts)
    return found if chance * n_rows < FEW_EXPECTED else rows.none()


def comments(rows: Rows) -> Mask:
    """A "#" also begins colours, ranks and "# of visits", so the rest of the row must show that it is no data."""
    first = rows.grid.columns[0]
    marked = matching(first, _HASH) & rows.keep
    if not marked.any():
        return marked
    marked &= ~matching(first, _SHEET_ERROR)
    is_broken = rows.is_odd if rows.grid.widths is None else rows.is_odd | (rows.grid.widths != rows.width)
    if 0 in rows.valued:
        return marked
    if rows.width == 1:
        return marked & matching(first, r"^\s*#+ ") if marked.sum() < rows.keep.sum() / 2 else rows.none()
    switched_off = rows.none()
    if rows.has_few_labels(0):  # among labels that all differ, "#rust" is one more beside "rust"
        unmarked = first.cast(pl.String).str.strip_chars().str.strip_chars_start("#/ ")
        switched_off = marked & unmarked.is_in(list(rows.labels(0))).fill_null(False).to_numpy()
    if (marked & ~is_broken & ~switched_off).any():
        return switched_off | (marked & is_broken & matching(first, r"^\s*#+ "))
    return marked
