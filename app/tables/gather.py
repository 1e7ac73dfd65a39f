"""Gathering a source's blocks into whole columns, in as little memory as they allow.

A column is kept as numbers for as long as its cells are plain numbers or missing marks. One that stops being so is
read again as text, which spares holding the text of every column.
"""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.cancellation import check_cancelled
from app.tables.source import SPARE_ROWS, Block, Context, Places, Source, no_rows
from app.tables.spelling import is_missing_number
from app.tables.typing.numerals import EXACT_INTEGERS, ZERO_PADDED, guess_decimal

_SHEET_ROWS = 2**20  # a spreadsheet may save all of its rows, however few are filled
_FRACTION = re.compile(r"[.,][0-9]")


@dataclass
class Grid:
    """A column is of an integer type, Float64, String or Categorical."""

    columns: list[pl.Series]
    places: Places
    is_empty: NDArray[np.bool_]
    decimal: str | None
    widths: NDArray[np.int32] | None = None


def is_missing_mark(text: str, context: Context) -> bool:
    """Whether trimmed text stands for a missing number or boolean."""
    given = context.options.missing
    return is_missing_number(text) if given is None else not text or text in given


def gather(source: Source, as_text: set[int], context: Context) -> Grid:
    """The columns at the positions `as_text` keep their spelling even if they hold numbers."""
    is_small_query = context.is_query and source.is_one_block  # whose labels are not worth packing
    builders = [_Builder(position in as_text, packs=not is_small_query) for position in range(len(source.names))]
    lines: list[NDArray[np.int64]] = []
    is_empty: list[NDArray[np.bool_]] = []
    decimal = None
    widths: dict[int, NDArray[np.int32]] = {}
    rows = filled_until = 0
    for block in source.blocks():
        check_cancelled()
        if not rows:
            decimal = guess_decimal(block.columns, context)
        if block.widths is not None:
            widths[rows] = block.widths
        is_empty.append(_empty_rows(block))
        rows += len(block.lines)
        if not is_empty[-1].all():
            filled_until = rows - int(is_empty[-1][::-1].argmin())
        context.check_size(rows, len(builders), SPARE_ROWS + min(rows - filled_until, _SHEET_ROWS))
        _add_block(block, builders, decimal, context)
        lines.append(block.lines)
    if not rows:
        raise no_rows()
    if late := {position: _Builder(True) for position, builder in enumerate(builders) if builder.needs_rereading}:
        for block in source.blocks():
            check_cancelled()
            for position, builder in late.items():
                builder.add_text(block.columns[position])
        builders = [late.get(position, builder) for position, builder in enumerate(builders)]
    context.marks_seen.update(*(builder.marks for builder in builders))
    columns = [builder.finish() for builder in builders]
    grid = Grid(columns, Places(source.unit, np.concatenate(lines)), np.concatenate(is_empty), decimal)
    if widths:
        grid.widths = np.full(rows, len(columns), dtype=np.int32)
        for start, part in widths.items():
            grid.widths[start : start + len(part)] = part
    return grid


def _empty_rows(block: Block) -> NDArray[np.bool_]:
    is_empty = np.full(len(block.lines), all(column.has_nulls() for column in block.columns))
    for column in block.columns:
        if not is_empty.any():
            break
        is_empty &= column.is_null().to_numpy()
    return is_empty


def _add_block(block: Block, builders: list["_Builder"], decimal: str | None, context: Context) -> None:
    # One query for all columns, which Polars then converts in parallel.
    frame = pl.DataFrame({str(position): cells for position, cells in enumerate(block.columns)})
    conversions = []
    for position, (builder, cells) in enumerate(zip(builders, block.columns, strict=True)):
        if cells.dtype == pl.String and not builder.needs_rereading and (builder.has_started or not builder.is_text):
            builder.glance_at(cells)
            conversions.append(builder.conversion(pl.col(str(position)), decimal).alias(str(position)))
    converted = {cells.name: cells for cells in frame.select(conversions)} if conversions else {}
    for position, (builder, cells) in enumerate(zip(builders, block.columns, strict=True)):
        if not builder.needs_rereading:
            builder.add(cells, converted.get(str(position)), decimal, context)


def cells_as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Float64:
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String)


class _Builder:
    def __init__(self, is_text: bool, packs: bool = True) -> None:
        self.is_text, self._packs = is_text, packs
        self.needs_rereading = False
        self.marks: set[str] = set()
        self._dtype: pl.DataType = pl.String() if is_text else pl.Int64()
        self._chunks: list[pl.Series] = []

    @property
    def has_started(self) -> bool:
        return bool(self._chunks)

    def glance_at(self, cells: pl.Series) -> None:
        """Spares a column of fractions the attempt to read it as integers."""
        if self._dtype == pl.Int64 and any(_FRACTION.search(cell) for cell in cells.head(5).to_list() if cell):
            self._dtype = pl.Float64()

    def conversion(self, cells: pl.Expr, decimal: str | None) -> pl.Expr:
        """Text as this column's present type, with null for every cell that needs a closer look."""
        if self.is_text:
            return cells.cast(self._dtype)
        if self._dtype == pl.Int64:
            numbers = cells.cast(pl.Int64, strict=False)
            return pl.when(~cells.str.starts_with("0") | (cells.str.len_bytes() == 1)).then(numbers)
        if decimal == ",":
            cells = pl.when(~cells.str.contains(".", literal=True)).then(cells.str.replace(",", ".", literal=True))
        return cells.cast(pl.Float64, strict=False)

    def add(self, cells: pl.Series, converted: pl.Series | None, decimal: str | None, context: Context) -> None:
        if self.is_text:
            self.add_text(cells if converted is None else converted)
            return
        numbers = self._numbers(cells, converted, decimal, context) if cells.dtype == pl.String else cells
        if numbers is not None:
            self._chunks.append(numbers if numbers.dtype == pl.Float64 else numbers.shrink_dtype())
            return
        self.is_text, self.needs_rereading = True, self.has_started
        self._chunks.clear()
        self.marks.clear()
        if not self.needs_rereading:
            self.add_text(cells)

    def add_text(self, cells: pl.Series) -> None:
        if not self.has_started:
            repeats = self._packs and cells.n_unique() <= len(cells) / 4
            self._dtype = pl.Categorical(pl.Categories.random()) if repeats else pl.String()
        self._chunks.append(cells if cells.dtype == self._dtype else cells_as_text(cells).cast(self._dtype))

    def finish(self) -> pl.Series:
        chunks, self._chunks = self._chunks, []
        if not self.is_text:
            dtypes = {chunk.dtype for chunk in chunks}
            widest = next(dtype for dtype in (pl.Float64, pl.Int64, pl.Int32, pl.Int16, pl.Int8) if dtype() in dtypes)
            chunks = [chunk.cast(widest) for chunk in chunks]
        return pl.concat(chunks, rechunk=False)

    def _numbers(
        self, cells: pl.Series, converted: pl.Series | None, decimal: str | None, context: Context
    ) -> pl.Series | None:
        """None if the cells are more than plain numbers and missing marks."""
        if converted is None or not self._lost_only_marks(cells, converted, context):
            cells = cells.str.strip_chars()
            converted = self._convert(cells, decimal)
            if not self._lost_only_marks(cells, converted, context):
                if self._dtype == pl.Float64 or cells.str.contains(ZERO_PADDED).any():
                    return None
                self._dtype = pl.Float64()
                converted = self._convert(cells, decimal)
                if not self._lost_only_marks(cells, converted, context):
                    return None
        if converted.dtype == pl.Float64:
            largest = converted.abs().max()
            if isinstance(largest, float) and largest >= EXACT_INTEGERS:
                return None  # digits may have been lost
        return converted

    def _convert(self, cells: pl.Series, decimal: str | None) -> pl.Series:
        return cells.to_frame().select(self.conversion(pl.first(), decimal)).to_series()

    def _lost_only_marks(self, cells: pl.Series, numbers: pl.Series, context: Context) -> bool:
        if numbers.null_count() == cells.null_count():
            return True
        lost = cells.filter(numbers.is_null()).drop_nulls().unique()
        if len(lost) > 100:
            return False
        marks = {text.strip() for text in lost}
        if not all(is_missing_mark(mark, context) for mark in marks):
            return False
        self.marks |= marks
        return True
