"""Reading a file as a dataset, or as rows to score against a model's columns."""

import errno
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.cancellation import check_cancelled
from app.core.columns import Column, Table, ignored_evidence, modelled, unknown_column
from app.core.errors import Caveat, Invalid, Unavailable
from app.core.limits import Limits
from app.tables.cells import in_unit
from app.tables.declarations import Declarations
from app.tables.flat_names import unnamed
from app.tables.gather import Grid
from app.tables.identifiers import entity_identifier, group_numbers, identifier_of
from app.tables.kept import FileStyle, KeptColumns
from app.tables.layout.extra_rows import gather_data
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.readers.formats import open_source
from app.tables.source import DRAWN_BY_HAND, Block, Context, Keep, Source, first_line
from app.tables.spelling import clean
from app.tables.tidy import read_tidy
from app.tables.typing.categorical import hold_exact_labels, hold_labels
from app.tables.typing.datetimes import Moments
from app.tables.typing.doubts import warn_of_ambiguous_points
from app.tables.typing.infer import type_column, typed_date_column
from app.tables.typing.numeric import NumbersInText, Subject, hold_numbers, usable_numbers
from app.tables.typing.times import read_times
from app.tables.typing.unmodelled import are_dates
from app.tables.typing.words import Words

_FREED = pl.Series()


@dataclass(frozen=True)
class Reading:
    """`detected` has every key of `ReadOptions`, with None for those that do not apply. `name` is an envelope's."""

    table: Table
    detected: dict[str, Any]
    warnings: list[Caveat]
    name: str | None = None
    declared: Declarations = field(default_factory=Declarations)


@dataclass(frozen=True)
class QueryRows:
    """`values` has a column for each modelled one: NaN where missing or absent, UNKNOWN for an unknown label."""

    values: NDArray[np.float64]
    present: tuple[str, ...]
    warnings: list[Caveat]
    kept: KeptColumns | None = None


def read_table(path: Path, specs: Mapping[str, ColumnSpec], options: ReadOptions, limits: Limits) -> Reading:
    context = Context(options, limits, {clean(name): spec for name, spec in specs.items()})
    with opened(path, context) as source:
        names = with_default_names(source.names)
        if unknown := context.specs.keys() - set(names):
            raise unknown_column(min(unknown), names)
        declared = [context.specs.get(name, ColumnSpec()) for name in names]
        labelled = {position for position, spec in enumerate(declared) if spec.is_categorical}
        grid = gather_data(source, labelled, context)
        context.detected["decimal"] = grid.decimal
        warn_of_ambiguous_points(grid, names, context)
        table = _typed_table(source, grid, names, declared, context)
    if not modelled(table.columns):
        reasons = " ".join(warning.detail for warning in context.warnings[-3:])
        raise Invalid("no_columns", f"The table has no column to model. {reasons}".strip())
    declarations = Declarations(columns=context.specs, options=context.options)
    return Reading(table, detected_options(table, context), context.warnings, context.name, declarations)


def read_query_rows(
    path: Path, columns: tuple[Column, ...], options: ReadOptions, limits: Limits, keep: Keep = False
) -> QueryRows:
    specs = {column.name: ColumnSpec(type=column.type) for column in columns}
    context = Context(options, limits, specs, is_query=True, keep=keep)
    if tidy := read_tidy(path, columns, context):
        positions = _match_columns(tidy.frame.columns, columns, context)
        _warn_of_ignored_values(columns, tidy.frame.get_columns(), positions, context)
        if kept := _kept_columns(tidy.frame.columns, positions, keep):
            kept.add(Block(tidy.frame.get_columns(), lines := np.arange(len(tidy.values))))
            kept.choose(lines, FileStyle(is_text=True))
        return QueryRows(tidy.values, _present(columns, positions), context.warnings, kept)
    with opened(path, context) as source:
        positions = _match_columns(source.names, columns, context)
        kept = _kept_columns(source.names, positions, keep)
        wanted = modelled(columns)
        labelled = {positions[c.name] for c in wanted if c.type == "categorical" and c.name in positions}
        grid = gather_data(kept.collecting(source) if kept else source, labelled, context)
        rows = len(grid.is_empty)
        context.check_size(rows, len(wanted))
        if kept:
            kept.choose(grid.places.lines, _style(source, grid, positions, context))
        _warn_of_ignored_values(columns, grid.columns, positions, context)
        values = np.empty((rows, len(wanted)), order="F")
        for column, held in zip(wanted, values.T, strict=True):
            if (position := positions.get(column.name)) is None:
                held[:] = np.nan
                continue
            subject = Subject(column.name, specs[column.name], grid.places, grid.decimal, context)
            check_cancelled()
            _hold_query_column(grid.columns[position], column, subject, held)
            grid.columns[position] = _FREED  # as `values` fills
    return QueryRows(values, _present(columns, positions), context.warnings, kept)


@contextmanager
def opened(path: Path, context: Context) -> Iterator[Source]:
    try:
        with tempfile.TemporaryDirectory(prefix="spn-table-") as scratch:
            yield open_source(path, Path(scratch), context)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Unavailable("disk_full", "There is no room on disk to unpack the file.") from error
        if error.errno not in (None, errno.EINVAL):  # readers raise these two for damaged contents
            raise
        raise _unreadable(error, context) from error
    except BaseException as error:
        # Each Rust extension has a PanicException class of its own, and none is an Exception.
        if isinstance(error, pl.exceptions.PolarsError) or type(error).__name__ == "PanicException":
            raise _unreadable(error, context) from error
        raise


def _unreadable(error: BaseException, context: Context) -> Invalid:
    kind = context.detected.get("format", "a table")
    return Invalid("unreadable_file", f"The file cannot be read as {kind}: {first_line(error)}")


def with_default_names(found: list[str]) -> list[str]:
    names, taken = [], set(found)
    for position, name in enumerate(found, 1):
        default = f"column_{position}"
        while default in taken:
            default += "_"
        names.append(name or default)
    return names


def _typed_table(source: Source, grid: Grid, names: list[str], declared: list[ColumnSpec], context: Context) -> Table:
    rows = len(grid.is_empty)
    # Margins and trailing delimiters leave columns with neither a name nor a value.
    is_void = [
        not found and name not in context.specs and cells.null_count() == rows
        for found, name, cells in zip(source.names, names, grid.columns, strict=True)
    ]
    last = max((position for position, void in enumerate(is_void) if not void), default=len(names))
    positions = [p for p, void in enumerate(is_void) if not void or (p < last and not any(source.names))]
    values = np.empty((rows, len(positions)), order="F")  # the pages of columns left unused are never touched
    columns, groups, used = list[Column](), dict[str, NDArray[np.float64]](), 0
    for position in positions:
        cells, grid.columns[position] = grid.columns[position], pl.Series()  # freed as `values` fills
        name, spec = names[position], declared[position]
        subject = Subject(name, spec, grid.places, grid.decimal, context)
        words = None if cells.dtype.is_numeric() else Words.of(unnamed(cells))
        if position in source.dates and spec.type is None and not spec.is_categorical and not spec.is_datetime:
            column = typed_date_column(cells, subject, values[:, used], words)
        elif spec == ColumnSpec(personal=spec.personal) and len(positions) > 1 and names_rows(source, position, cells):
            subject.warn("column_ignored", "is ignored, since it names the rows. Declare its type to model it")
            column = Column(name, "ignored", cells.null_count())
        else:
            column = type_column(cells, subject, values[:, used], is_alone=len(positions) == 1, words=words)
        column = replace(column, personal=spec.personal)
        if column.type == "ignored":
            column, numbers = _with_identifier(column, words or Words.of(unnamed(cells)), cells)
            groups |= {} if numbers is None else {name: numbers}
        columns.append(column)
        used += column.type != "ignored"
    return Table(tuple(columns), values[:, :used], groups)


def _with_identifier(column: Column, words: Words, cells: pl.Series) -> tuple[Column, NDArray[np.float64] | None]:
    """An ignored column with the form of its stand-ins, and with its rows' groups if it names entities that repeat."""
    distinct = words.texts.unique()
    of_entities = entity_identifier(column, distinct)
    identifier = of_entities or identifier_of(column.name, cells, words)
    if identifier is None or (words.present and not cells.dtype.is_numeric() and are_dates(words)):
        return column, None
    repeats = of_entities is not None and len(distinct) < words.present
    return replace(column, identifier=identifier), group_numbers(words) if repeats else None


def names_rows(source: Source, position: int, cells: pl.Series) -> bool:
    """The index of a data frame. Under an empty heading, years are more likely a column of their own."""
    if re.fullmatch(r"__index_level_\d+__", source.names[position]):
        return True
    if position > 0 or source.headings.has_row_names:
        return position == 0
    is_unnamed = source.names[0] in ("", "Unnamed: 0") and any(source.names[1:])
    if not is_unnamed or not cells.dtype.is_integer() or len(cells) < 3 or cells.has_nulls():
        return False
    return cells.n_unique() == len(cells) and not cells.cast(pl.Int64).is_between(1800, 2200).all()


def detected_options(table: Table, context: Context) -> dict[str, Any]:
    options = context.options
    found = dict.fromkeys(ReadOptions.model_fields) | context.detected | {"names": options.names}
    found["missing"] = sorted(context.marks_seen - {""}) if options.missing is None else options.missing
    orders = {column.day_first for column in table.columns} - {None}
    found["dates"] = options.dates or "ignore"
    found["day_first"] = orders.pop() if len(orders) == 1 else options.day_first
    found["decimal"] = found["decimal"] or "."
    if options.thousands is not None or found["thousands"] == found["decimal"]:
        found["thousands"] = options.thousands
    return found


def _match_columns(names: list[str], columns: tuple[Column, ...], context: Context) -> dict[str, int]:
    """The position in the file of each column that is the model's, or is kept."""
    known = [column.name for column in columns]
    if not any(names):
        for candidates in (known, [column.name for column in modelled(columns)]):
            if len(candidates) == len(names):
                context.warn("no_header", "The file has no header, so its columns were taken in the model's order.")
                return {name: position for position, name in enumerate(candidates)}
        raise Invalid(
            "unknown_column",
            f"The file has no header that names a column of the model, and has {len(names)} columns where "
            f"the model has {len(known)}. Add a header, or give options.names.",
        )
    positions = {}
    for position, name in enumerate(with_default_names(names)):
        if name in context.specs or context.keeps(name):
            positions[name] = position
        elif names[position]:
            context.warn("column_ignored", f"{unknown_column(name, known).detail} That column of the file is ignored.")
        else:
            context.warn("column_ignored", f"Column {position + 1} has no name, and is ignored.")
    if not positions.keys() & context.specs.keys():
        raise unknown_column(next(filter(None, names)), known)
    return positions


def _style(source: Source, grid: Grid, positions: dict[str, int], context: Context) -> FileStyle:
    delimiter = context.detected.get("delimiter")
    return FileStyle(
        is_text=context.detected["format"] in (*DRAWN_BY_HAND, "arff"),
        delimiter=delimiter and (delimiter if delimiter in ",;\t|" else ","),
        decimal=grid.decimal or ".",
        missing=context.options.missing,
        unnamed=frozenset(name for name, at in positions.items() if any(source.names) and not source.names[at]),
    )


def _present(columns: tuple[Column, ...], positions: dict[str, int]) -> tuple[str, ...]:
    return tuple(column.name for column in modelled(columns) if column.name in positions)


def _warn_of_ignored_values(
    columns: tuple[Column, ...], cells: list[pl.Series], positions: dict[str, int], context: Context
) -> None:
    for name in (column.name for column in columns if column.type == "ignored" and column.name in positions):
        if not context.keeps(name) and cells[positions[name]].count():
            context.warnings.append(ignored_evidence(name))


def _kept_columns(in_file: list[str], positions: dict[str, int], keep: Keep) -> KeptColumns | None:
    if not keep:
        return None
    names = list(positions if isinstance(keep, bool) else keep)
    if absent := [name for name in names if name not in positions]:
        detail = unknown_column(absent[0], filter(None, in_file)).detail
        raise Invalid("unknown_column", f"keep names a column that the file lacks. {detail}")
    return KeptColumns({name: positions[name] for name in names})


def _hold_query_column(cells: pl.Series, column: Column, subject: Subject, held: NDArray[np.float64]) -> None:
    if column.type == "categorical":
        if not hold_exact_labels(cells, column, held):
            hold_labels(Words.of(cells), column, subject, held)
        return
    if column.is_temporal:
        words = Words.of(cells)
        moments = read_times(words, subject) if column.type == "time" else Moments.of(words, subject, column.day_first)
        held[:] = in_unit(moments.accept(subject, strictly=not moments.is_convincing), column.unit)
        return
    if not cells.dtype.is_numeric():
        # The few stray words that an upload passes over must not stop the same file from being scored.
        found = NumbersInText.of(Words.of(cells), subject)
        cells = found.accept(subject, strictly=not found.is_convincing)
    hold_numbers(usable_numbers(cells, subject, strictly=len(cells) == 1), column.offset, held)
