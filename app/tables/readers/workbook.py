"""One sheet of an xlsx workbook."""

from pathlib import Path

import fastexcel
import numpy as np
import polars as pl

from app.errors import Invalid
from app.tables.layout.header import SAMPLE_ROWS, find_layout
from app.tables.readers.records import Record
from app.tables.readers.workbook_survey import survey_workbook
from app.tables.source import Block, Context, Source, first_line, no_rows
from app.tables.spelling import shown

_DAY_OF_BARE_TIMES = r"^1899-12-3[01] "


def open_workbook(path: Path, context: Context) -> Source:
    if errors := survey_workbook(path, context):
        context.warn("cell_errors", f"Cells that hold an error are missing, such as {', '.join(errors)}.")
    try:
        workbook = fastexcel.read_excel(path.read_bytes())  # given a path, it goes by the file's extension
        sheet, texts = _choose_sheet(workbook, context)
        cells = _with_exact_numbers(workbook, sheet, texts, context)
    except fastexcel.FastExcelError as error:
        raise Invalid("unreadable_file", f"The xlsx file is damaged: {first_line(error)}.") from None
    context.detected["sheet"] = sheet
    layout = find_layout(_sample(cells, context.options.skip_rows or 0), "row", context)
    data = cells.slice(layout.data_start - 1)
    block = Block(data.get_columns(), np.arange(layout.data_start, layout.data_start + data.height))
    return Source(layout.names, lambda: [block], "row")


def _load(workbook: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType) -> pl.DataFrame:
    """Every cell as `dtype`, or null, from the sheet's first row."""
    frame = workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype).to_polars()
    return frame.rename({name: str(position) for position, name in enumerate(frame.columns)})


def _choose_sheet(workbook: fastexcel.ExcelReader, context: Context) -> tuple[str, pl.DataFrame]:
    names, wanted = workbook.sheet_names, context.options.sheet
    listed = ", ".join(map(shown, names[:20]))
    if wanted is not None:
        name = names[wanted] if isinstance(wanted, int) and wanted < len(names) else wanted
        if not isinstance(name, str) or name not in names:
            raise Invalid("invalid_options", f"The workbook has no sheet {shown(wanted)}. Its sheets are {listed}.")
        return name, _load(workbook, name, "string")
    sizes = {}
    for name in names:
        sheet = workbook.load_sheet(name, header_row=None, dtypes="string") if len(names) > 1 else None
        if sheet is None or sheet.height:
            sizes[name] = (sheet.visible == "visible", sheet.height * sheet.width) if sheet else (True, 0)
    if not sizes:
        raise no_rows()
    largest = max(sizes, key=lambda name: sizes[name])
    if len(sizes) > 1:
        detail = f"Of the sheets {listed}, only the largest, {shown(largest)}, was read. Set options.sheet for another."
        context.warn("sheet_chosen", detail)
    return largest, _load(workbook, largest, "string")


def _with_exact_numbers(
    workbook: fastexcel.ExcelReader, sheet: str, texts: pl.DataFrame, context: Context
) -> pl.DataFrame:
    """As text, numbers come rounded to nine decimals. Their digits are restored from a second, numeric reading."""
    if texts.is_empty():
        raise no_rows()
    numbers = _load(workbook, sheet, "float")
    may_use_commas = context.options.decimal == "," or context.options.thousands == "."
    may_use_commas |= any(text.str.contains(r"\d,\d|\d\.\d{3}\.\d").any() for text in texts)
    # Only a true number, and no text, can be read as a boolean.
    truths = _load(workbook, sheet, "boolean") if may_use_commas else None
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


def _sample(cells: pl.DataFrame, skip: int) -> list[Record]:
    """The first filled rows, and the row after each."""
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().arg_true().to_numpy()
    filled = filled[filled >= skip][:SAMPLE_ROWS]
    rows = np.union1d(filled, filled[filled < cells.height - 1] + 1)
    return [
        Record(int(index) + 1, [cell or "" for cell in row])
        for index, row in zip(rows, cells[rows].rows(), strict=True)
    ]
