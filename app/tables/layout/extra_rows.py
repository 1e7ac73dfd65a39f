"""Rows that are not data: empty ones, and totals at the end."""

import math
import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.tables.gather import Grid
from app.tables.source import Context, Places, no_rows

_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|suma|somme|итого|всего|合計|合计)\s*:?")


def drop_extra_rows(grid: Grid, context: Context) -> None:
    keep = np.ones(len(grid.is_empty), dtype=np.bool_)
    filled = np.flatnonzero(~grid.is_empty)
    is_drawn_by_hand = context.detected["format"] in ("csv", "xlsx")
    footer = context.options.skip_footer
    if footer is None:
        footer = int(is_drawn_by_hand and len(filled) > 2 and _ends_with_totals(grid, int(filled[-1]), context))
    if footer:
        keep[filled[-footer] if footer < len(filled) else 0 :] = False
    empty_rows = context.options.empty_rows
    if empty_rows is None:
        # The answers to a query must line up with the rows that were sent.
        empty_rows = "keep" if not is_drawn_by_hand or context.is_query or _are_expected(grid) else "skip"
        if len(grid.columns) == 1 and is_drawn_by_hand and len(filled):
            _skip(np.arange(len(keep)) > filled[-1], keep, grid, context)  # blank lines at the end of the file
    if empty_rows == "skip":
        _skip(grid.is_empty, keep, grid, context)
    context.detected.update(skip_footer=footer, empty_rows=empty_rows)
    if not keep.any():
        raise no_rows()
    if not keep.all():
        mask = pl.Series(keep)
        for position, column in enumerate(grid.columns):
            grid.columns[position] = column.filter(mask)
        grid.places, grid.is_empty = Places(grid.places.unit, grid.places.lines[keep]), grid.is_empty[keep]


def _skip(rows: NDArray[np.bool_], keep: NDArray[np.bool_], grid: Grid, context: Context) -> None:
    if (skipped := rows & keep).any():
        detail = f'Left out as empty: {grid.places.some(skipped)}. Set options.empty_rows to "keep" to count them.'
        context.warn("empty_rows", detail)
        keep &= ~rows


def _are_expected(grid: Grid) -> bool:
    """Whether the other rows have so many gaps that some rows are bound to have nothing else."""
    empty = int(grid.is_empty.sum())
    if not empty:
        return False
    others = len(grid.is_empty) - empty
    if len(grid.columns) == 1 or not others:
        return True
    chance = math.prod((column.null_count() - empty) / others for column in grid.columns)
    return chance * len(grid.is_empty) >= 0.1


def _ends_with_totals(grid: Grid, last: int, context: Context) -> bool:
    texts = [column for column in grid.columns if not column.dtype.is_numeric() and column[last] is not None]
    label = next((column for column in texts if _TOTAL.fullmatch(column[last].strip())), None)
    if label is None or (label.cast(pl.String) == label[last]).sum() > 1:
        return False
    place = f"{grid.places.unit} {grid.places.lines[last]}"
    numeric = [column.cast(pl.Float64) for column in grid.columns if column.dtype.is_numeric()]
    if any(column[last] and math.isclose(column[last], column[:last].sum(), rel_tol=1e-3) for column in numeric):
        context.warn("rows_skipped", f"Left out {place} as a row of totals. Set options.skip_footer to 0 to keep it.")
        return True
    context.warn("possible_totals", f"Kept {place}, which may hold totals. Set options.skip_footer to 1 to drop it.")
    return False
