"""Measuring a workbook before calamine reads it.

Calamine holds the whole rectangle around a sheet's cells, so a file of a few bytes with two far-apart cells must be
stopped beforehand. Nor does it tell of merged cells and errors.
"""

import io
from pathlib import Path

import xlrd

from app.core.errors import Invalid
from app.tables.readers.packing import open_zip
from app.tables.readers.workbook_ods import survey_ods
from app.tables.readers.workbook_sheets import Merge, Sheet, choose_sheet
from app.tables.readers.workbook_xlsx import survey_xlsx
from app.tables.source import Context


def survey_sheets(path: Path, context: Context) -> list[Sheet]:
    kind = context.detected.get("format", "xlsx")
    if kind == "xls":
        return _survey_xls(path)
    with open_zip(path, kind) as archive:
        context.check_unpacked(sum(member.file_size for member in archive.infolist()))
        try:
            return survey_ods(archive) if kind == "ods" else survey_xlsx(archive)
        except LookupError as error:
            raise ValueError(f"it refers to something that it lacks ({error})") from None


def survey_workbook(path: Path, context: Context) -> list[str]:
    """Refuses a workbook that is past a limit. Returns the addresses of the first cells that hold an error."""
    return choose_sheet(survey_sheets(path, context), context).errors


def _survey_xls(path: Path) -> list[Sheet]:
    content = path.read_bytes()
    if "EncryptedPackage".encode("utf-16-le") in content:  # an xlsx with a password has the wrapping of an xls
        raise Invalid("unsupported_format", "The workbook has a password. Send it without one.")
    sheets = []
    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    )
    for found in book.sheets():
        sheet = Sheet(found.name, found.visibility == 0)
        sheet.merges = [Merge(top, below - 1, left) for top, below, left, _ in found.merged_cells]
        for row in range(found.nrows):
            for column, (kind, value) in enumerate(zip(found.row_types(row), found.row_values(row), strict=True), 1):
                if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    sheet.add_cells(row + 1, column)
                    sheet.size += len(value) if kind == xlrd.XL_CELL_TEXT else 8
                if kind == xlrd.XL_CELL_ERROR:
                    sheet.add_error(xlrd.error_text_from_code.get(value, "an error"), row + 1, column)
        sheets.append(sheet)
    return sheets
