"""What a survey finds out about a workbook's sheets, and the choice among them."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from app.core.errors import Invalid
from app.tables.source import SPARE_ROWS, Context, no_rows
from app.tables.spelling import shown


class Merge(NamedTuple):
    """The first and last rows of a merged cell, and its first column, all from 0."""

    top: int
    bottom: int
    left: int


@dataclass
class Sheet:
    """`size` is the bytes that reading it would unpack."""

    name: str
    is_visible: bool = True
    height: int = 0
    width: int = 0
    filled: int = 0
    size: int = 0
    errors: list[str] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)

    def add_cells(self, last_row: int, last_column: int, count: int = 1) -> None:
        self.filled += count
        if last_row > self.height:
            self.height = last_row
        if last_column > self.width:
            self.width = last_column

    def add_error(self, text: str, row: int, column: int) -> None:
        if text not in ("", "#N/A") and len(self.errors) < 5:
            letters = ""
            while column:
                column, letter = divmod(column - 1, 26)
                letters = chr(ord("A") + letter) + letters
            self.errors.append(f"{text[:20]} in {letters}{row}")


def choose_sheet(sheets: list[Sheet], context: Context) -> Sheet:
    """The sheet of the options, or else the fullest visible one. It alone must be within the limits."""
    wanted, listed = context.options.sheet, ", ".join(shown(sheet.name) for sheet in sheets[:20])
    if wanted is not None:
        chosen = next((sheet for position, sheet in enumerate(sheets) if wanted in (position, sheet.name)), None)
        if chosen is None:
            raise Invalid("invalid_options", f"The workbook has no sheet {shown(wanted)}. Its sheets are {listed}.")
    else:
        filled = [sheet for sheet in sheets if sheet.filled]
        if not filled:
            raise no_rows()
        # One long row is no table, however many cells it has.
        chosen = max(filled, key=lambda sheet: (sheet.is_visible, sheet.height > 1, sheet.filled))
        if len(filled) > 1:
            context.warn(
                "sheet_chosen",
                f"Of the sheets {listed}, only the largest, {shown(chosen.name)}, was read. "
                "Set options.sheet for another.",
            )
    context.check_size(chosen.height, chosen.width, SPARE_ROWS)
    context.check_unpacked(chosen.size)
    return chosen


def parse_xml(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    text: Callable[[str], None] | None = None,
) -> None:
    def refuse_doctype(*_: object) -> None:
        raise ValueError("it declares a document type")  # whose entities could stand for any amount of text

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    parser.StartDoctypeDeclHandler = refuse_doctype
    with archive.open(part) as content:
        try:
            parser.ParseFile(content)
        except expat.ExpatError as error:
            raise ValueError(str(error)) from None
