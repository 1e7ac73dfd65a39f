"""Splitting lines of delimited text into cells: slower than Polars, but tolerant, and exact about line numbers."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from app.errors import Invalid
from app.limits import Limits

LONGEST_LINE = 16 * 2**20
RUNS_OF_SPACES = ("spaces", "aligned")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str


class Record(NamedTuple):
    """Trimmed cells, and the line on which they start. A blank line has no cells."""

    line: int
    cells: list[str]


class Lines:
    """A UTF-8 file's lines from its present position. `number` is that of the next one."""

    def __init__(self, file: BinaryIO, limits: Limits) -> None:
        self.file = file
        self.number = 1
        self._limits = limits
        self._blanks = 0

    def __iter__(self) -> Iterator[str]:
        while line := self.file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise Invalid("line_too_long", f"Line {self.number} is longer than {LONGEST_LINE // 2**20} MiB.")
            if line.isspace():  # these make no rows, so nothing else would stop a file of them
                self._blanks += 1
                self._limits.check("max_rows", self._blanks, "blank lines")
            self.number += 1
            yield line.decode().rstrip("\r\n") + "\n"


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
        found = cell.findall(line.strip())
        yield Record(number, [plain or quoted.replace(quote * 2, quote).strip() for quoted, plain in found])


def _split_at_delimiter(lines: Iterable[str], dialect: Dialect, first_line: int) -> Iterator[Record]:
    quote = dialect.quote
    if quote and dialect.delimiter != " ":
        # Strict reading catches a quote that would swallow rows, but would also refuse a space after a closing one.
        padding = re.compile(rf"{quote} +(?={re.escape(dialect.delimiter)}|$)")
        lines = (padding.sub(quote, line) for line in lines)
    reader = csv.reader(
        lines,
        delimiter=dialect.delimiter,
        quotechar=quote or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=dialect.delimiter != " ",
        strict=True,
    )
    line = first_line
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
