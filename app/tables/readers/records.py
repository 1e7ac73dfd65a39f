"""Splitting lines of delimited text into cells: slower than Polars, but tolerant, and exact about line numbers."""

import csv
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import BinaryIO, NamedTuple

from app.core.errors import Invalid
from app.core.limits import Limits
from app.tables.source import Record as Record

LONGEST_LINE = 16 * 2**20
RUNS_OF_SPACES = ("spaces", "aligned")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str


class Lines:
    """A UTF-8 file's lines from its present position. `number` is that of the next one.

    Blank lines at the end of the file are passed over, unless `to_the_end`.
    """

    def __init__(self, file: BinaryIO, limits: Limits, to_the_end: bool = False) -> None:
        self.file = file
        self.number = 1
        self._limits = limits
        self._blanks = 0
        self.end = _end(file, to_the_end)

    def __iter__(self) -> Iterator[str]:
        while line := self.file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise Invalid("line_too_long", f"Line {self.number} is longer than {LONGEST_LINE // 2**20} MiB.")
            if line.isspace():  # these make no rows, so nothing else would stop a file of them
                if self.file.tell() > self.end:
                    return
                self._blanks += 1
                self._limits.check("max_rows", self._blanks, "blank lines")
            self.number += 1
            yield line.decode().rstrip("\r\n") + "\n"


def _end(file: BinaryIO, with_blank_lines: bool) -> int:
    """The position after the last line that counts."""
    here, end = file.tell(), file.seek(0, os.SEEK_END)
    while end and not with_blank_lines:
        start = file.seek(max(0, end - 2**16))
        if filled := len(file.read(end - start).rstrip(b" \r\n")):
            file.seek(start + filled)
            end = start + filled + len(file.readline(LONGEST_LINE))
            break
        end = start
    file.seek(here)
    return end


def split_records(lines: Iterable[str], dialect: Dialect, first_line: int) -> Iterator[Record]:
    """Takes no line from `lines` beyond those of the record that it yields."""
    if dialect.delimiter in RUNS_OF_SPACES:
        return _split_at_spaces(lines, dialect, first_line)
    return _split_at_delimiter(lines, dialect, first_line)


def _split_at_spaces(lines: Iterable[str], dialect: Dialect, first_line: int) -> Iterator[Record]:
    quote = dialect.quote
    bare = r"[^ \t]+" if dialect.delimiter == "spaces" else r"[^ \t]+(?: [^ \t]+)*"
    cell = re.compile(rf"{quote}((?:[^{quote}]|{quote}{quote})*+){quote}(?!\S)|({bare})" if quote else f"()({bare})")
    for number, line in enumerate(lines, first_line):
        found = cell.findall((_unescaped(line, quote, " ") if quote and "\\" + quote in line else line).strip())
        yield Record(number, [plain or quoted.replace(quote * 2, quote).strip() for quoted, plain in found])


def _split_at_delimiter(lines: Iterable[str], dialect: Dialect, first_line: int) -> Iterator[Record]:
    quote = dialect.quote
    line = first_line

    def tidied(raw_lines: Iterable[str]) -> Iterator[str]:
        for number, text in enumerate(raw_lines, first_line):
            yield _tidy(text, dialect, is_continued=number > line) if quote and quote in text else text

    reader = csv.reader(
        tidied(lines),
        delimiter=dialect.delimiter,
        quotechar=quote or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=dialect.delimiter != " ",
        strict=True,
    )
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            yield Record(line, [] if cells == [""] else cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        if "limit" in str(error) and first_line + reader.line_num == line + 1:
            detail = f"Line {line} has a cell of more than {csv.field_size_limit():,} characters."
            raise Invalid("line_too_long", detail) from None
        raise Invalid(
            "unclosed_quote",
            f"A quote on line {line} does not close at the end of its cell. "
            'Mend it, or set options.quote to "" if quotes are plain text in this file.',
        ) from None


def _tidy(line: str, dialect: Dialect, is_continued: bool) -> str:
    """Strict reading catches a quote that would swallow rows, so what it would refuse needlessly is mended first.

    `is_continued` is for a line that begins inside a quoted cell.
    """
    quote, delimiter = dialect.quote, dialect.delimiter
    patterns = _patterns(quote, delimiter)
    if is_continued:
        line = quote + line
    if "\\" + quote in line:
        line = _unescaped(line, quote, delimiter)
    if quote + " " in line and delimiter != " ":
        line = patterns.padded_cell.sub(r"\1", line)
    if is_continued:
        return line[1:]
    is_comment = line.startswith("#") and not patterns.doubled.fullmatch(line)
    if is_comment or patterns.quoting_prose.match(line):
        return quote + line.rstrip("\n").replace(quote, quote * 2) + quote + "\n"
    return line


def _unescaped(line: str, quote: str, delimiter: str) -> str:
    """With quotes doubled that a backslash escapes. One that ends a cell such as "C:\\" stays as it is."""
    patterns = _patterns(quote, delimiter)
    if patterns.doubled.fullmatch(line):
        return line
    return (
        re.sub(r"\\(.)", lambda pair: quote * 2 if pair[1] == quote else pair[0], line)
        if patterns.escaped.fullmatch(line)
        else line
    )


class _Patterns(NamedTuple):
    doubled: re.Pattern[str]
    escaped: re.Pattern[str]
    padded_cell: re.Pattern[str]
    quoting_prose: re.Pattern[str]


@cache
def _patterns(quote: str, delimiter: str) -> _Patterns:
    gap = re.escape(delimiter)
    inside = rf"{quote}(?:[^{quote}]|{quote}{quote})*+"
    spaces = "" if delimiter == " " else " *+"

    def line_of(quoted: str) -> re.Pattern[str]:
        cell = rf"(?:{spaces}{quoted}{spaces}|[^{quote}{gap}]*+)"
        return re.compile(rf"(?s){cell}(?:{gap}{cell})*+\n?")

    return _Patterns(
        doubled=line_of(inside + quote),
        escaped=line_of(rf"{quote}(?:[^{quote}\\]|\\.|{quote}{quote})*+(?:{quote}|\Z)"),
        padded_cell=re.compile(rf"(?:^|(?<={gap}))( *+{inside}(?:{quote}|\Z))(?: ++(?={gap}|$))?"),
        quoting_prose=re.compile(rf"{inside}{quote}(?: *+[^\s{gap}][^{gap}]*$|(?: +[^\s{gap}]+){{3}})"),
    )
