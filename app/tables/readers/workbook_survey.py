"""Measuring an xlsx file before calamine reads it.

Calamine holds the whole rectangle around a sheet's cells and ends the process if that cannot be allocated, so a file
of a few bytes with two far-apart cells must be stopped beforehand.
"""

import lzma
import zipfile
import zlib
from array import array
from functools import lru_cache
from pathlib import Path
from xml.parsers import expat

from app.errors import Invalid, TooLarge
from app.tables.source import Context, first_line

_HEADING_ROWS = 50
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, expat.ExpatError)


def survey_workbook(path: Path, context: Context) -> list[str]:
    """Refuses a workbook that is past a limit. Returns the addresses of the first cells that hold an error."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if "xl/workbook.xml" not in (member.filename.lower().replace("\\", "/") for member in members):
                detail = "The file is a zip archive but no xlsx workbook. Send the table itself, plain or gzipped."
                raise Invalid("unsupported_format", detail)
            survey = _Survey(context, sum(member.file_size for member in members))
            survey.check_size()
            for member in sorted(members, key=lambda member: "sharedstrings" not in member.filename.lower()):
                with archive.open(member) as part:
                    if member.filename.lower().endswith((".xml", ".rels")):
                        survey.new_parser().ParseFile(part)
                        survey.check_size()
            return survey.errors
    except (*_DAMAGE, EOFError, ValueError, LookupError, RuntimeError) as error:
        raise Invalid("unreadable_file", f"The xlsx file is cut short or damaged: {first_line(error)}.") from None


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number


class _Survey:
    def __init__(self, context: Context, unpacked_bytes: int) -> None:
        self.context = context
        self.errors: list[str] = []
        self.size = unpacked_bytes
        self.string_sizes = array("q")
        self.row = self.column = self.height = self.width = 0
        self.tag = self.kind = self.address = ""
        self.in_strings = False

    def new_parser(self) -> expat.XMLParserType:
        self.row = self.column = self.height = self.width = 0
        self.in_strings = False
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.CharacterDataHandler = self._text
        parser.StartDoctypeDeclHandler = self._doctype
        return parser

    def check_size(self) -> None:
        self.context.limits.check("max_decompressed_bytes", self.size, "bytes after decompression", error=TooLarge)

    def _doctype(self, *_: object) -> None:
        raise ValueError("it declares a document type")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.tag = tag = name.rpartition(":")[2]
        if tag == "c":
            self.kind, self.address = attributes.get("t", ""), attributes.get("r", "")
            letters = self.address.rstrip("0123456789")
            self.column = _column_number(letters) if letters else self.column + 1
            self.row = int(self.address[len(letters) :] or self.row)
        elif tag in ("v", "is") and self.row:
            if self.row > self.height or self.column > self.width:
                self.height, self.width = max(self.row, self.height), max(self.column, self.width)
                self.context.check_size(self.height - _HEADING_ROWS, self.width)
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "si":
            self.string_sizes.append(0)
            self.in_strings = True
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > self.size:
            raise ValueError("it claims more texts than it can hold")
        elif tag == "Relationship" and attributes.get("TargetMode") != "External":
            target = attributes.get("Target", "").lower()
            if "worksheets/" in target and not target.endswith(".xml"):
                raise ValueError("a sheet is not XML")  # and so would escape this survey

    def _text(self, text: str) -> None:
        if self.in_strings:
            self.string_sizes[-1] += len(text)
        elif self.tag == "v" and self.kind == "s" and text.strip():
            self.size += self.string_sizes[int(text)]  # each use of a shared string becomes a copy
        elif self.tag == "v" and self.kind == "e" and text.strip() not in ("", "#N/A") and len(self.errors) < 5:
            self.errors.append(f"{text.strip()[:20]} in {self.address[:12] or f'row {self.row}'}")
