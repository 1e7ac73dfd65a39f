"""CSV and its relatives, a block at a time. Polars takes every block that is regular; the rest goes line by line."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from app.tables.layout.header import LONGEST_PREAMBLE, SAMPLE_ROWS, Layout, find_layout, is_enough
from app.tables.layout.looks import is_value, is_word
from app.tables.readers.dialect import guess_dialect
from app.tables.readers.records import LONGEST_LINE, RUNS_OF_SPACES, Dialect, Lines, split_records
from app.tables.source import BLOCK_CELLS, Block, Context, Record, Source, text_block
from app.tables.spelling import clean

_BLOCK_BYTES = 4 * 2**20
_SAMPLE_BYTES = 2**18
_MOST_SAMPLE_CELLS = 10**6
_BRIEF_SAMPLE_ROWS = 60  # below a known header, where only further headings are looked for
_PLAIN_NAME = re.compile(r"""("?)([^"'#\x00-\x1f\ufeff\ufffd]{0,200})\1""")
_EXCEL_HINT = re.compile(r'"?sep=([,;|\t])"?\n')


def open_delimited(path: Path, context: Context) -> Source:
    options = context.options
    skip = options.skip_rows or 0
    delimiter = _known_delimiter(path, context)
    with path.open("rb") as file:
        head = _head(Lines(file, context.limits), skip, SAMPLE_ROWS if delimiter else LONGEST_PREAMBLE)
    if delimiter:
        options = context.options = options.model_copy(update={"delimiter": delimiter, "skip_rows": 0})
    if head and (hint := _EXCEL_HINT.fullmatch(head[0])):
        options = options.model_copy(update={"delimiter": options.delimiter or hint[1]})
        head, skip = head[1:], skip + 1
    dialect = guess_dialect([line[:_SAMPLE_BYTES].rstrip("\n") + "\n" for line in head], options)
    context.detected.update(delimiter=dialect.delimiter, quote=dialect.quote)
    quoted = {number for number, line in enumerate(head, skip + 1) if dialect.quote and line.startswith(dialect.quote)}
    layout = find_layout(_sample(path, dialect, skip, context, is_brief=bool(delimiter)), "line", context, quoted)
    if len(layout.names) == 1 and options.empty_rows != "keep":
        _warn_of_blank_end(path, context)
    return Source(layout.names, lambda: _blocks(path, dialect, layout, context), "line", headings=layout.headings)


def known_header(line: bytes, context: Context) -> tuple[str, list[str]] | None:
    """The delimiter and the names, if a query's first line is mostly the model's names and none needs a closer look."""
    text = line.decode(errors="replace")
    if len(marks := [mark for mark in ",;\t|" if mark in text]) != 1 or len(text) > _SAMPLE_BYTES:
        return None
    cells = [_PLAIN_NAME.fullmatch(cell) for cell in text.rstrip("\r\n").split(marks[0])]
    names = [clean(cell[2]) for cell in cells if cell]
    known = context.specs.keys() & set(names)
    is_known = len(names) == len(cells) and len(known) > max(1, len(names) / 2) and all(map(is_word, known))
    return (marks[0], names) if is_known else None


def _known_delimiter(path: Path, context: Context) -> str | None:
    """It spares a query the search for its delimiter, and for the start of its table."""
    options = context.options
    if not context.is_query or options.header is False or (options.delimiter, options.skip_rows) != (None, None):
        return None
    with path.open("rb") as file:
        header = known_header(file.readline(LONGEST_LINE), context)
    return header[0] if header else None


def _warn_of_blank_end(path: Path, context: Context) -> None:
    """In a table of one column, these could be missing cells."""
    with path.open("rb") as file:
        if Lines(file, context.limits).end < path.stat().st_size:
            detail = 'Left out the blank lines at the end. Set options.empty_rows to "keep" to count them.'
            context.warn("empty_rows", detail)


def _head(lines: Lines, skip: int, count: int) -> list[str]:
    head: list[str] = []
    size = 0
    for line in islice(lines, skip, skip + count):
        head.append(line)
        size += min(len(line), _SAMPLE_BYTES)
        if size > _SAMPLE_BYTES and len(head) > 3:
            break
    return head


def _sample(path: Path, dialect: Dialect, skip: int, context: Context, is_brief: bool) -> list[Record]:
    sample: list[Record] = []
    filled = cells = 0
    with path.open("rb") as file:
        lines = Lines(file, context.limits, to_the_end=context.options.empty_rows == "keep")
        for record in split_records(islice(lines, skip, None), dialect, skip + 1):
            context.check_size(0, len(record.cells))
            if any(record.cells) or not sample or any(sample[-1].cells):  # one of a run of blank rows tells enough
                sample.append(record)
            filled += any(record.cells)
            cells += len(record.cells)
            if is_brief and filled > _BRIEF_SAMPLE_ROWS:
                break
            if is_enough(filled, cells) or (filled > 10 and file.tell() > LONGEST_LINE) or cells > _MOST_SAMPLE_CELLS:
                break
    return sample


def _blocks(path: Path, dialect: Dialect, layout: Layout, context: Context) -> Iterator[Block]:
    width = len(layout.names)
    with path.open("rb") as file:
        lines = Lines(file, context.limits, to_the_end=width == 1 and context.options.empty_rows == "keep")
        for _ in islice(lines, layout.data_start - 1):
            pass
        while text := file.read(max(0, min(_BLOCK_BYTES, lines.end - file.tell()))):
            if file.tell() < lines.end:
                text += file.readline(LONGEST_LINE)
            end = file.tell()
            block = _regular_block(text, dialect, width, lines.number)
            if block is not None:
                lines.number += len(block.lines)
                yield block
            else:
                file.seek(end - len(text))
                yield from _irregular_blocks(lines, end, dialect, layout)


def _regular_block(text: bytes, dialect: Dialect, width: int, line: int) -> Block | None:
    """None unless every line is one row of `width` cells. Polars would pad a short row without a word."""
    if dialect.delimiter in RUNS_OF_SPACES or len(text) >= LONGEST_LINE:
        return None
    delimiter, quote = dialect.delimiter.encode(), dialect.quote.encode()
    has_quotes = bool(quote) and quote in text
    has_spaced_quotes = has_quotes and b" " in text and b" " + quote in text  # the cheapest search first
    if has_spaced_quotes and re.search(rb"(?m)(?:^|%b) +%b" % (re.escape(delimiter), quote), text):
        return None  # Polars would keep these quotes as text
    if has_quotes and b"\\" in text and b"\\" + quote in text:
        return None
    characters = np.frombuffer(text, np.uint8)
    rows = int(np.count_nonzero(characters == ord("\n"))) + (not text.endswith(b"\n"))
    quoted_delimiters = int(np.count_nonzero(characters == ord(delimiter))) - rows * (width - 1)
    if quoted_delimiters < 0 or (quoted_delimiters and not has_quotes):
        return None
    try:
        frame = pl.read_csv(
            text,
            has_header=False,
            separator=dialect.delimiter,
            quote_char=dialect.quote if has_quotes else None,
            schema={str(position): pl.String for position in range(width)},
            null_values="" if has_quotes else None,
        )
    except (pl.exceptions.PolarsError, OSError):  # OSError: the first bytes happened to look compressed
        return None
    if frame.height != rows:
        return None
    # A short row has a null last cell, so only then can a quoted delimiter be making up for a lost one.
    if has_quotes and frame[:, -1].has_nulls():
        in_cells = frame.select(pl.all().str.count_matches(dialect.delimiter, literal=True).sum())
        if sum(in_cells.row(0)) != quoted_delimiters:
            return None
    return Block(frame.get_columns(), np.arange(line, line + rows))


def _irregular_blocks(lines: Lines, end: int, dialect: Dialect, layout: Layout) -> Iterator[Block]:
    """The rows up to byte `end`, and past it as far as an open quote needs.

    Ragged rows are made to fit, since only later is it known which of them are notes.
    """
    width = len(layout.names)
    named = max((position for position, name in enumerate(layout.names, 1) if name), default=width)
    rows: list[list[str]] = []
    numbers: list[int] = []
    widths: list[int] = []

    def block() -> Block:
        found = np.array(widths, dtype=np.int32)
        return replace(text_block(rows, numbers), widths=found if (found != width).any() else None)

    for line, cells in split_records(lines, dialect, lines.number):
        count = len(cells)
        if count == width or (width == 1 and not cells) or any(cells):
            if count != width:
                cells = _fitted(cells, width, dialect)
            rows.append(cells)
            numbers.append(line)
            widths.append(width if named <= count < width or not count else count)
        if len(rows) * width >= BLOCK_CELLS:
            yield block()
            rows, numbers, widths = [], [], []
        if lines.file.tell() >= end:
            break
    if rows:
        yield block()


def _fitted(cells: list[str], width: int, dialect: Dialect) -> list[str]:
    """Words between spaces are put together again, to be judged as one note."""
    if dialect.delimiter in RUNS_OF_SPACES and len(cells) > 1 and sum(map(is_value, cells)) < len(cells) / 2:
        cells = [" ".join(cells)]
    return [*cells[:width], *[""] * (width - len(cells))]
