"""One sheet of an xlsx, xls or ods workbook."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.tables.layout.header import LONGEST_PREAMBLE, SAMPLE_ROWS, find_layout
from app.tables.readers.isolation import isolated
from app.tables.readers.workbook_cells import decode_sheet
from app.tables.readers.workbook_sheets import Merge
from app.tables.source import Block, Context, Record, Source


def open_workbook(path: Path, context: Context) -> Source:
    kind = context.detected.setdefault("format", "xlsx")
    with tempfile.TemporaryDirectory(prefix="spn-sheet-") as scratch:
        decoded, merges = isolated(decode_sheet, path, Path(scratch), context, kind, context)
        cells = pl.read_ipc(decoded.read_bytes())
    layout = find_layout(_sample(cells, context.options.skip_rows or 0), "row", context)
    first = layout.data_start - 1
    data = _filled_down(cells, [merge for merge in merges if merge.top >= first], context).slice(first)
    block = Block(data.get_columns(), np.arange(layout.data_start, layout.data_start + data.height))
    return Source(layout.names, lambda: [block], "row", headings=layout.headings)


def _filled_down(cells: pl.DataFrame, merges: list[Merge], context: Context) -> pl.DataFrame:
    """A merged cell holds its value once, and means it for each of its rows."""
    merges = [merge for merge in merges if merge.top < cells.height and 0 <= merge.left < cells.width]
    merges = [merge for merge in merges if cells[merge.top, merge.left] is not None]
    # A note that is merely centred across an empty row loses nothing.
    if not any(merge.bottom > merge.top or sum(map(bool, cells.row(merge.top))) > 1 for merge in merges):
        return cells
    context.warn(
        "merged_cells",
        f"A merged cell, as on row {min(merges).top + 1}, counts for each of its rows, in the first of its columns.",
    )
    origins: dict[int, NDArray[np.int64]] = {}
    for top, bottom, left in merges:
        if left not in origins:
            origins[left] = np.arange(cells.height)
        origins[left][top : bottom + 1] = top
    return cells.with_columns(cells[:, left].fill_null(cells[:, left].gather(rows)) for left, rows in origins.items())


def _sample(cells: pl.DataFrame, skip: int) -> list[Record]:
    """The first filled rows, and the row after each."""
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().arg_true().to_numpy()
    filled = filled[filled >= skip][: max(SAMPLE_ROWS, min(LONGEST_PREAMBLE, 10 * LONGEST_PREAMBLE // cells.width))]
    rows = np.union1d(filled, filled[filled < cells.height - 1] + 1)
    return [
        Record(int(index) + 1, [cell or "" for cell in row])
        for index, row in zip(rows, cells[rows].rows(), strict=True)
    ]
