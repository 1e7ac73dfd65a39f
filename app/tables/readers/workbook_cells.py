"""A sheet's cells as text, by way of calamine, which may abort on a damaged file: this is for `isolated` to run."""

from pathlib import Path

import fastexcel
import polars as pl

from app.tables.readers.workbook_sheets import Merge, choose_sheet
from app.tables.readers.workbook_survey import survey_sheets
from app.tables.source import Context, no_rows

_DAY_OF_BARE_TIMES = r"^1899-12-3[01] "


def decode_sheet(path: Path, scratch: Path, context: Context) -> tuple[Path, list[Merge]]:
    """An Arrow file of the chosen sheet, from its first row and first filled column, and its merged cells."""
    sheet = choose_sheet(survey_sheets(path, context), context)
    context.detected["sheet"] = sheet.name
    if sheet.errors:
        context.warn("cell_errors", f"Cells that hold an error are missing, such as {', '.join(sheet.errors)}.")
    workbook = fastexcel.read_excel(path.read_bytes())  # given a path, it goes by the file's extension
    texts, margin = _load(workbook, sheet.name, "string")
    _with_exact_numbers(workbook, sheet.name, texts, context).write_ipc(scratch / "cells")
    return scratch / "cells", [merge._replace(left=merge.left - margin) for merge in sheet.merges]


def _load(workbook: fastexcel.ExcelReader, name: str, dtype: fastexcel.DType) -> tuple[pl.DataFrame, int]:
    """Every cell as `dtype`, or null, and the number of empty columns left out before them."""
    sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
    frame = sheet.to_polars()
    if frame.is_empty():
        raise no_rows()
    numbered = frame.rename({column: str(position) for position, column in enumerate(frame.columns)})
    return numbered, sheet.selected_columns[0].absolute_index


def _with_exact_numbers(
    workbook: fastexcel.ExcelReader, sheet: str, texts: pl.DataFrame, context: Context
) -> pl.DataFrame:
    """As text, numbers come rounded to nine decimals. Their digits are restored from a second, numeric reading."""
    numbers = _load(workbook, sheet, "float")[0]
    may_use_commas = context.options.decimal == "," or context.options.thousands == "."
    may_use_commas |= any(text.str.contains(r"\d,\d|\d\.\d{3}\.\d").any() for text in texts)
    # Only a true number, and no text, can be read as a boolean.
    truths = _load(workbook, sheet, "boolean")[0] if may_use_commas else None
    columns = []
    for text in texts:
        number = numbers[text.name]
        is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        exact = number.cast(pl.String).zip_with(is_rounded, text)
        if truths is not None:
            # A fourth decimal keeps a true 1.234 from being taken for a thousand.
            is_ambiguous = truths[text.name].is_not_null() & exact.str.contains(r"^-?\d{1,3}\.\d{3}$").fill_null(False)
            exact = (exact + "0").zip_with(is_ambiguous, exact)
        exact = exact.str.replace(_DAY_OF_BARE_TIMES, "")
        columns.append(exact.str.strip_chars().replace("", None).alias(text.name))
    return pl.DataFrame(columns)
