"""Leaving out the rows that are not data, each with a warning that says how to keep it."""

import math

import numpy as np
import polars as pl

from app.tables.gather import Grid, gather
from app.tables.layout.looks import is_word, looks_numeric
from app.tables.layout.notes import footnotes, notes_among
from app.tables.layout.ragged import check_ragged_rows
from app.tables.layout.rows import Mask, Rows
from app.tables.layout.stacked import next_table
from app.tables.layout.strays import FEW_EXPECTED, comments, placeholders, repeats_of, rules
from app.tables.layout.totals import Totals
from app.tables.source import DRAWN_BY_HAND, Context, Headings, Places, Source, no_rows
from app.tables.spelling import shown

_KEEP_STRAYS = 'Set options.stray_rows to "keep" to count such rows as data.'
_KEEP_FOOTER = "Set options.skip_footer to the number of rows to leave out at the end."


def gather_data(source: Source, as_text: set[int], context: Context) -> Grid:
    """The source's rows of data, as they would be read if the file had no others."""
    grid = gather(source, as_text, context)
    if drop_extra_rows(grid, context, source.headings) and any(
        _may_be_numbers(cells) for position, cells in enumerate(grid.columns) if position not in as_text
    ):
        context.marks_seen.clear()
        grid = gather(source.only(grid.places.lines), as_text, context)
    context.check_size(len(grid.is_empty), len(grid.columns))
    return grid


def drop_extra_rows(grid: Grid, context: Context, headings: Headings | None = None) -> bool:
    """Returns whether any row that was left out had cells."""
    rows, footer = Rows(grid), context.options.skip_footer
    if footer and len(rows.filled):
        rows.keep[rows.filled[-footer:][0] :] = False
    is_drawn_by_hand = context.detected["format"] in DRAWN_BY_HAND
    if is_drawn_by_hand and rows.keep.any():
        _drop_dressing(rows, headings or Headings(), context)
        _drop_totals(rows, context)
        context.detected["stray_rows"] = context.options.stray_rows or "skip"
    check_ragged_rows(rows, context)
    at_end = rows.filled[np.searchsorted(rows.filled, _last(rows.keep), side="right") :]
    context.detected["skip_footer"] = len(at_end) if footer is None else footer
    empty = grid.is_empty.copy()
    if len(at_end):
        empty[_last(rows.keep) + 1 :] = False
    keep = rows.keep | _empty_rows_kept(empty, grid, is_drawn_by_hand, context)
    if not keep.any():
        raise no_rows()
    if not keep.all():
        mask = pl.Series(keep)
        for position, column in enumerate(grid.columns):
            grid.columns[position] = column.filter(mask)
        grid.places, grid.is_empty = Places(grid.places.unit, grid.places.lines[keep]), grid.is_empty[keep]
    grid.widths = None
    return int(rows.keep.sum()) < len(rows.filled)


def _last(rows: Mask) -> int:
    return len(rows) - 1 - int(rows[::-1].argmax()) if rows.any() else -1


def _may_be_numbers(cells: pl.Series) -> bool:
    """Of a column that a word in a row now left out may have made text."""
    if cells.dtype.is_numeric():
        return False
    return all(looks_numeric(cell.strip()) or not is_word(cell.strip()) for cell in cells.head(50).drop_nulls())


def _drop(rows: Rows, found: Mask, what: str, advice: str, context: Context) -> None:
    found = found & rows.keep
    if found.any():
        where, example = rows.grid.places.some(found), shown(rows.text(int(found.argmax())))
        context.warn("rows_skipped", f"Left out {where} as {what} ({example}). {advice}")
        rows.keep &= ~found


def _drop_dressing(rows: Rows, headings: Headings, context: Context) -> None:
    drops_strays, finds_footer = context.options.stray_rows != "keep", context.options.skip_footer is None
    repeats = rows.none()
    for heading in headings.rows:
        found = repeats_of(heading, rows)
        repeats |= found if heading is headings.rows[0] else found & np.roll(repeats, 1)
    if drops_strays:
        _drop(rows, rules(rows), "a drawn line", _KEEP_STRAYS, context)
        _drop(rows, comments(rows) & ~repeats, "comment", _KEEP_STRAYS, context)
    if finds_footer and not context.is_query and (start := next_table(rows, headings, repeats)) is not None:
        advice = f"Set options.skip_rows to {rows.grid.places.lines[start] - 1} to read that one. {_KEEP_FOOTER}"
        _drop(rows, np.arange(len(repeats)) >= start, "a second table", advice, context)
    if drops_strays:
        _drop(rows, repeats, "the header again", _KEEP_STRAYS, context)
    if finds_footer:
        _drop(rows, footnotes(rows, context.is_query), "notes below the table", _KEEP_FOOTER, context)
    if drops_strays and not context.is_query:
        sure, possible = notes_among(rows, headings, repeats)
        if not finds_footer:
            sure[_last(rows.keep & ~sure) + 1 :] = False
        _drop(rows, sure, "text between the rows", _KEEP_STRAYS, context)
        if possible.any():
            where, example = rows.grid.places.some(possible), shown(rows.text(int(possible.argmax())))
            advice = "Remove any that is not data, or set options.skip_footer if it is at the end."
            context.warn("possible_notes", f"Kept {where}, with nothing but a label ({example}). {advice}")
        _warn_of_placeholders(rows, context)


def _warn_of_placeholders(rows: Rows, context: Context) -> None:
    """They may be spacing, or records of which nothing is known. In a single column they are ordinary cells."""
    if rows.width > 1 and context.options.empty_rows != "keep" and (found := placeholders(rows)).any():
        detail = f"Kept {rows.grid.places.some(found)}, with nothing but dashes or marks of missing cells."
        context.warn("possible_notes", f"{detail} Remove any that is not data.")


def _drop_totals(rows: Rows, context: Context) -> None:
    options, totals = context.options, Totals(rows, context)
    if not (totals.sure.any() or totals.possible.any()):
        return
    at_end = np.arange(len(rows.keep)) > _last(rows.keep & ~totals.sure)
    if options.stray_rows != "keep":
        _drop(rows, totals.sure & ~at_end, "totals", _KEEP_STRAYS, context)
    if options.skip_footer is None:
        _drop(rows, totals.sure & at_end, "totals", _KEEP_FOOTER, context)
    doubtful = rows.keep & (totals.possible | (totals.sure & at_end))
    if doubtful.any() and options.skip_footer != 0:
        where = rows.grid.places.some(doubtful)
        advice = "If so, remove the row, or set options.skip_footer if it is at the end."
        context.warn("possible_totals", f"Kept {where}, which may hold totals. {advice}")


def _empty_rows_kept(empty: Mask, grid: Grid, is_drawn_by_hand: bool, context: Context) -> Mask:
    choice = context.options.empty_rows
    kept = empty.copy()
    if choice is None:
        # The answers to a query must line up with the rows that were sent.
        choice = "keep" if not is_drawn_by_hand or context.is_query or _are_expected(grid) else "skip"
        if len(grid.columns) == 1 and is_drawn_by_hand and not grid.is_empty.all():
            kept[_last(~grid.is_empty) + 1 :] = False  # blank lines at the end of the file
    kept &= choice == "keep"
    context.detected["empty_rows"] = choice
    if (skipped := empty & ~kept).any():
        detail = f'Left out as empty: {grid.places.some(skipped)}. Set options.empty_rows to "keep" to count them.'
        context.warn("empty_rows", detail)
    return kept


def _are_expected(grid: Grid) -> bool:
    """Whether the other rows have so many gaps that some rows are bound to have nothing else."""
    empty = int(grid.is_empty.sum())
    if not empty:
        return False
    others = len(grid.is_empty) - empty
    if len(grid.columns) == 1 or not others:
        return True
    chance = math.prod((column.null_count() - empty) / others for column in grid.columns)
    return chance * len(grid.is_empty) >= FEW_EXPECTED
