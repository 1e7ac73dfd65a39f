"""What every format's reader is given, and what it hands on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.errors import Caveat, Invalid
from app.limits import Limits
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.spelling import LONGEST_NAME, clean, is_storable, shown

BLOCK_CELLS = 400_000

Unit = Literal["line", "row"]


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

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(Caveat(code, detail))

    def check_size(self, rows: int, columns: int) -> None:
        self.limits.check("max_columns", columns, "columns in the table")
        self.limits.check("max_query_rows" if self.is_query else "max_rows", rows, "rows in the table")
        self.limits.check("max_cells", rows * columns, "cells in the table")

    def ignores(self, name: str) -> bool:
        return name in self.specs and self.specs[name].type == "ignored"


@dataclass(frozen=True)
class Block:
    """Consecutive rows. A column is String, or Int64 or Float64 where the format has numbers; empty cells are null."""

    columns: list[pl.Series]
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class Source:
    """`blocks` can be called again, for the text of a column that turns out not to be numeric.

    An unnamed column has the name "".
    """

    names: list[str]
    blocks: Callable[[], Iterable[Block]]
    unit: Unit
    dates: frozenset[int] = frozenset()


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
    """The names found in the file at `where`, or those of the options, trimmed and checked."""
    context.check_size(0, len(found))
    if (given := context.options.names) is not None:
        if len(given) != len(found):
            raise Invalid("invalid_options", f"options.names has {len(given)} names for {len(found)} columns.")
        found, where = given, "options.names"
    names = [clean(name) for name in found]
    positions: dict[str, int] = {}
    for position, name in enumerate(names, 1):
        if len(name) > LONGEST_NAME:
            detail = f"The name of column {position} ({where}) is longer than {LONGEST_NAME} characters."
            raise Invalid("invalid_column_name", detail)
        if not is_storable(name):
            raise Invalid("invalid_column_name", f"The name {shown(name)} ({where}) holds a NUL or a lone surrogate.")
        if name and positions.setdefault(name, position) != position:
            raise Invalid(
                "duplicate_column",
                f"Columns {positions[name]} and {position} are both named {shown(name)} ({where}). "
                "Rename one, or give options.names.",
            )
    return names


def no_rows() -> Invalid:
    return Invalid("empty_table", "The table has no rows of data.")


def first_line(error: BaseException) -> str:
    """A library's message without its advice to programmers."""
    return str(error).partition("\n")[0][:200].encode(errors="replace").decode().replace("\0", "")
