"""What every format's reader is given, and what it hands on."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.errors import Caveat, Invalid, TooLarge
from app.core.limits import Limits
from app.tables.declarations import Declarations
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.spelling import LONGEST_NAME, clean, is_storable, shown, unguarded

BLOCK_CELLS = 400_000
SPARE_ROWS = 1_000  # for titles and notes, until it is known which rows those are
DRAWN_BY_HAND = ("csv", "xlsx", "xls", "ods")  # the formats in which people lay a table out, and spell its numbers
INDEX_NAME = "__index_level_0__"  # what pandas calls an unnamed index in a file

Unit = Literal["line", "row"]
Keep = Sequence[str] | bool  # the columns of a query that come back with its answer; True for all


@dataclass
class Context:
    """One reading of one file: what was asked, and what has been found so far."""

    options: ReadOptions
    limits: Limits
    specs: dict[str, ColumnSpec]
    is_query: bool = False
    name: str | None = None
    detected: dict[str, Any] = field(default_factory=dict)
    warnings: list[Caveat] = field(default_factory=list)
    marks_seen: set[str] = field(default_factory=set)
    keep: Keep = False
    enclosed: Declarations = field(default_factory=Declarations)  # by a JSON envelope, overruled or not

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(Caveat(code, detail))

    def check_size(self, rows: int, columns: int, spare: int = 0) -> None:
        """`spare` of the rows may yet turn out not to be data."""
        limits, row_limit = self.limits, "max_query_rows" if self.is_query else "max_rows"
        limits.check("max_columns", columns, "columns in the table")
        if rows - spare > getattr(limits, row_limit):
            limits.check(row_limit, rows, "rows in the table")
        if (rows - spare) * columns > limits.max_cells:
            limits.check("max_cells", rows * columns, "cells in the table")

    def check_unpacked(self, size: int) -> None:
        self.limits.check("max_decompressed_bytes", size, "bytes after decompression", error=TooLarge)

    def keeps(self, name: str) -> bool:
        return self.keep if isinstance(self.keep, bool) else name in self.keep

    def ignores(self, name: str) -> bool:
        if name in self.specs:
            return self.specs[name].type == "ignored"
        return self.is_query and bool(name) and self.options.names is None  # an extra column


class Record(NamedTuple):
    """Trimmed cells, and the line on which they start. A blank line has no cells."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Headings:
    """What stands above the data: titles, and the header's rows. With `has_row_names` they lack the first column."""

    titles: list[list[str]] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    has_row_names: bool = False


@dataclass(frozen=True)
class Block:
    """Consecutive rows. A column is String, or Int64 or Float64 where the format has numbers; empty cells are null.

    If some rows were cut or padded to fit, `widths` has the number of cells that each row had. `originals` has
    kept columns as the file types them, by position.
    """

    columns: list[pl.Series]
    lines: NDArray[np.int64]
    widths: NDArray[np.int32] | None = None
    originals: dict[int, pl.Series] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """`blocks` can be called again, for the text of a column that turns out not to be numeric.

    An unnamed column has the name "".
    """

    names: list[str]
    blocks: Callable[[], Iterable[Block]]
    unit: Unit
    dates: frozenset[int] = frozenset()
    headings: Headings = field(default_factory=Headings)
    is_one_block: bool = False  # if that is known beforehand

    def only(self, lines: NDArray[np.int64]) -> "Source":
        def blocks() -> Iterator[Block]:
            for block in self.blocks():
                chosen = lines[np.searchsorted(lines, block.lines).clip(max=len(lines) - 1)] == block.lines
                if chosen.any():
                    yield Block([cells.filter(chosen) for cells in block.columns], block.lines[chosen])

        return replace(self, blocks=blocks)


@dataclass(frozen=True)
class Places:
    """Where in the file each row of the table is."""

    unit: Unit
    lines: NDArray[np.int64]

    def first(self, rows: NDArray[np.bool_]) -> str:
        return f"{self.unit} {self.lines[rows.argmax()]}"

    def some(self, rows: NDArray[np.bool_]) -> str:
        lines = self.lines[rows]
        rest = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
        return f"{self.unit}{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:5]))}{rest}"


def text_block(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Block:
    columns = [pl.Series([cell or None for cell in cells], dtype=pl.String) for cells in zip(*rows, strict=True)]
    return Block(columns, np.array(lines, dtype=np.int64))


def column_names(found: Sequence[str], where: str, context: Context) -> list[str]:
    """The names found in the file at `where`, or those of the options, trimmed, checked and made distinct."""
    context.check_size(0, len(found))
    if (given := context.options.names) is not None:
        if len(given) != len(found):
            raise Invalid("invalid_options", f"options.names has {len(given)} names for {len(found)} columns.")
        found, where = given, "options.names"
    names = [clean(name) for name in found]
    originals = unguarded(names, context.specs)
    names = [name if originals.get(name, name) in names else originals[name] for name in names] if originals else names
    positions: dict[str, int] = {}
    renamed: dict[int, str] = {}
    taken = set(names)
    for position, name in enumerate(names, 1):
        if len(name) > LONGEST_NAME:
            detail = f"The name of column {position} ({where}) is longer than {LONGEST_NAME} characters."
            raise Invalid("invalid_column_name", detail)
        if not is_storable(name):
            raise Invalid("invalid_column_name", f"The name {shown(name)} ({where}) holds a NUL or a lone surrogate.")
        if name and positions.setdefault(name, position) != position:
            if given is not None:
                detail = f"Columns {positions[name]} and {position} are both named {shown(name)} in options.names."
                raise Invalid("duplicate_column", detail)
            fresh = next(other for number in count(2) if (other := f"{name}_{number}") not in taken)
            names[position - 1] = renamed[position] = fresh
            taken.add(fresh)
    if renamed:
        changes = ", ".join(f"column {position} is {shown(name)}" for position, name in islice(renamed.items(), 5))
        rest = f", and so on for {len(renamed) - 5:,} more" if len(renamed) > 5 else ""
        context.warn("column_renamed", f"Names are repeated ({where}), so {changes}{rest}. See options.names.")
    return names


def no_rows() -> Invalid:
    return Invalid("empty_table", "The table has no rows of data.")


def first_line(error: BaseException) -> str:
    """A library's message without its advice to programmers."""
    return str(error).partition("\n")[0][:200].encode(errors="replace").decode().replace("\0", "")
