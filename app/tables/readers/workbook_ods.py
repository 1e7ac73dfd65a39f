"""Measuring the sheets of an ods file, in which one element may stand for millions of equal cells."""

import zipfile

from app.core.errors import Invalid
from app.tables.readers.workbook_sheets import Merge, Sheet, parse_xml


def survey_ods(archive: zipfile.ZipFile) -> list[Sheet]:
    with archive.open("META-INF/manifest.xml") as manifest:
        if b"encryption-data" in manifest.read(2**20):
            raise Invalid("unsupported_format", "The workbook has a password. Send it without one.")
    content = _Content()
    parse_xml(archive, "content.xml", content.start, content.text)
    if not content.is_spreadsheet:
        raise Invalid("unsupported_format", "The file is an OpenDocument but no spreadsheet. Save the table as ods.")
    size = sum(sheet.size for sheet in content.sheets)  # calamine unpacks every sheet of this format
    for sheet in content.sheets:
        sheet.size = size
    return content.sheets


class _Content:
    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.is_spreadsheet = False
        self._style, self._hidden_styles = "", set[str]()
        self._row = self._column = 0  # the last that the present element covers
        self._rows = self._copies = 0
        self._is_error = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name in ("table:table-cell", "table:covered-table-cell"):
            self._cell(attributes)
        elif name == "table:table-row":
            self._rows = abs(int(attributes.get("table:number-rows-repeated", 1)))
            self._row, self._column, self._copies = self._row + self._rows, 0, 0
        elif name == "text:s":
            self._add_text(abs(int(attributes.get("text:c", 1))))
        elif name == "table:table":
            is_visible = attributes.get("table:style-name") not in self._hidden_styles
            self.sheets.append(Sheet(attributes.get("table:name", ""), is_visible))
            self._row = self._copies = 0
        elif name == "style:style":
            self._style = attributes.get("style:name", "")
        elif name == "style:table-properties" and attributes.get("table:display") == "false":
            self._hidden_styles.add(self._style)
        elif name == "office:spreadsheet":
            self.is_spreadsheet = True

    def text(self, text: str) -> None:
        self._add_text(len(text))
        if self._is_error and text.strip():
            self.sheets[-1].add_error(text.strip(), self._row, self._column)
            self._is_error = False

    def _cell(self, attributes: dict[str, str]) -> None:
        columns = abs(int(attributes.get("table:number-columns-repeated", 1)))
        self._column += columns
        self._copies = self._rows * columns if any(key.startswith("office:") for key in attributes) else 0
        self._is_error = attributes.get("calcext:value-type") == "error"
        if self._copies:
            self.sheets[-1].add_cells(self._row, self._column, self._copies)
            self._add_text(8 + len(attributes.get("office:string-value", "")))
            rows, wide = (int(attributes.get(f"table:number-{way}-spanned", 1)) for way in ("rows", "columns"))
            if rows > 1 or wide > 1:
                self.sheets[-1].merges.append(Merge(self._row - 1, self._row + rows - 2, self._column - 1))

    def _add_text(self, length: int) -> None:
        if self._copies:
            self.sheets[-1].size += length * self._copies
