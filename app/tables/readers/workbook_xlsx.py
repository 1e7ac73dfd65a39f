"""Measuring the sheets of an xlsx file, which is a zip archive of XML parts."""

import posixpath
import zipfile
from array import array
from functools import lru_cache

from app.tables.readers.workbook_sheets import Merge, Sheet, parse_xml


def survey_xlsx(archive: zipfile.ZipFile) -> list[Sheet]:
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    size = sum(member.file_size for member in archive.infolist())
    targets = {
        link["Id"]: link["Target"] for link in _elements(archive, parts["xl/_rels/workbook.xml.rels"], "Relationship")
    }
    strings = _Strings(size)
    if shared := parts.get("xl/sharedstrings.xml"):
        parse_xml(archive, shared, strings.start, strings.text)
    sheets = []
    for listed in _elements(archive, parts["xl/workbook.xml"], "sheet"):
        sheets.append(Sheet(listed["name"], listed.get("state", "visible") == "visible", size=size))
        target = targets.get(next((value for key, value in listed.items() if key.endswith(":id")), ""), "")
        place = posixpath.normpath(posixpath.join("/" if target.startswith("xl/") else "/xl", target))
        if part := parts.get(place.lstrip("/").lower()):
            cells = _Cells(sheets[-1], strings.sizes)
            parse_xml(archive, part, cells.start, cells.text)
    return sheets


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> list[dict[str, str]]:
    found: list[dict[str, str]] = []
    parse_xml(archive, part, lambda name, fields: found.append(fields) if name.rpartition(":")[2] == tag else None)
    return found


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number


def _position(address: str) -> tuple[int, int]:
    """The row and the column, from 1, with 0 for one that the address leaves out."""
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :] or 0), _column_number(letters)


class _Strings:
    """The length of each shared string."""

    def __init__(self, unpacked_bytes: int) -> None:
        self.sizes = array("q")
        self._most = unpacked_bytes

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if tag == "si":
            self.sizes.append(0)
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > self._most:
            raise ValueError("it claims more texts than it can hold")

    def text(self, text: str) -> None:
        if self.sizes:
            self.sizes[-1] += len(text)


class _Cells:
    def __init__(self, sheet: Sheet, string_sizes: "array[int]") -> None:
        self._sheet, self._string_sizes = sheet, string_sizes
        self._row = self._column = 0
        self._tag = self._kind = ""

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._tag = tag = name.rpartition(":")[2]
        if tag == "c":
            self._kind = attributes.get("t", "")
            row, column = _position(attributes.get("r", ""))
            self._row, self._column = row or self._row, column or self._column + 1
        elif tag in ("v", "is") and self._row:
            self._sheet.add_cells(self._row, self._column)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "mergeCell":
            corners = attributes.get("ref", "").replace("$", "").split(":")
            (top, left), (bottom, _) = _position(corners[0]), _position(corners[-1])
            self._sheet.merges.append(Merge(top - 1, bottom - 1, left - 1))

    def text(self, text: str) -> None:
        if self._tag == "v" and self._kind == "s" and text.strip():
            self._sheet.size += self._string_sizes[int(text)]  # each use of a shared string becomes a copy
        elif self._tag == "v" and self._kind == "e":
            self._sheet.add_error(text.strip(), self._row, self._column)
