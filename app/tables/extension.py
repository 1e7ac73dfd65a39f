"""Reading a file as more rows of a stored table."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from app.core.columns import Column, Table, modelled
from app.core.errors import Invalid
from app.core.limits import Limits
from app.tables.declarations import Base, Declarations, restated
from app.tables.gather import Grid
from app.tables.identifiers import group_numbers
from app.tables.layout.extra_rows import gather_data
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import Reading, detected_options, names_rows, opened, with_default_names
from app.tables.source import Context, Source
from app.tables.spelling import clean, shown
from app.tables.typing.doubts import warn_of_ambiguous_points
from app.tables.typing.joining import joined_column, joined_ignored_column
from app.tables.typing.numeric import Subject
from app.tables.typing.words import Words

_OF_VALUES = {"missing", "dates", "day_first"}  # the options that hold for any file


def read_extension(path: Path, base: Base, asked: Declarations, limits: Limits) -> Reading:
    """The base's rows, then the file's. `asked` is what came with the file."""
    given = {clean(name): spec for name, spec in asked.columns.items()}
    inherited = ReadOptions(**base.declared.options.model_dump(include=_OF_VALUES))
    known = {column.name: _spec_for_readers(column, base.declared) for column in base.table.columns}
    context = Context(_overruled(inherited, asked.options), limits, given | known)
    with opened(path, context) as source:
        given = context.enclosed.columns | given
        specs = restated(base, given)
        context.options = _overruled(inherited, context.enclosed.options, asked.options)
        _inherit_number_marks(base, context)
        positions = _positions(source, base.table.columns, context)
        labelled = {positions[column.name] for column in base.table.columns if column.type == "categorical"}
        grid = gather_data(source, labelled, context)
        _check_extra_columns(source, grid, positions, given, context)
        context.check_size(len(base.table.values) + len(grid.is_empty), len(base.table.columns))
        context.detected["decimal"] = grid.decimal
        warn_of_ambiguous_points(grid, with_default_names(source.names), context)
        table = _joined_table(base.table, specs, grid, positions, context)
    declared = Declarations(columns=specs, options=context.options)
    return Reading(table, detected_options(table, context), context.warnings, context.name or base.name, declared)


def _spec_for_readers(column: Column, declared: Declarations) -> ColumnSpec:
    """They pass over a column that is declared ignored. Others have gaps to count, or identifiers to go on from."""
    if column.type != "ignored":
        return ColumnSpec(type=column.type)
    is_numbered = column.identifier is not None and column.identifier.last > 0
    return ColumnSpec() if is_numbered else declared.columns.get(column.name, ColumnSpec())


def _overruled(*layers: ReadOptions) -> ReadOptions:
    """The last that sets an option has the say."""
    return ReadOptions(**{key: value for layer in layers for key, value in layer if value is not None})


def _inherit_number_marks(base: Base, context: Context) -> None:
    """How numbers are spelt is a matter of the file, so it carries over only to one of the same kind."""
    is_alike = all(context.detected.get(key) == base.detected.get(key) for key in ("format", "delimiter"))
    if is_alike and context.options.decimal is None and context.options.thousands is None:
        marks = ReadOptions(decimal=base.declared.options.decimal, thousands=base.declared.options.thousands)
        context.options = _overruled(marks, context.options)


def _positions(source: Source, columns: tuple[Column, ...], context: Context) -> dict[str, int]:
    """Where in the file each of the dataset's columns is. Only ignored ones may be absent."""
    if not any(source.names):
        for candidates in (columns, modelled(columns)):
            if len(candidates) == len(source.names):
                context.warn("columns_by_position", "The file's columns were taken in the dataset's order.")
                return {column.name: position for position, column in enumerate(candidates)}
        counts = f"{len(source.names)} columns where the dataset has {len(columns)}"
        raise Invalid("columns_mismatch", f"The file has no header, and {counts}. Add one, or give options.names.")
    known = {column.name for column in columns}
    names = _in_known_case(with_default_names(source.names), known, context)
    found = {name: position for position, name in enumerate(names)}
    if absent := [column.name for column in modelled(columns) if column.name not in found]:
        others = [name for name in found if name not in known]
        instead = f" It has {_listed(others)} instead; options.names renames columns." if others else ""
        advice = instead or " Add each, with empty cells if its values are unknown."
        raise Invalid("columns_mismatch", f"The file lacks the dataset's {_listed(absent)}.{advice}")
    return {name: position for name, position in found.items() if name in known}


def _in_known_case(names: list[str], known: set[str], context: Context) -> list[str]:
    """A name that differs from just one absent column's only in its case is that column's."""
    absent, others = known.difference(names), [name for name in names if name not in known]
    counts, spellings = Counter(map(str.casefold, [*absent, *others])), {name.casefold(): name for name in absent}
    folded = {name.casefold(): name for name in others}
    renamed = {name: spellings[key] for key, name in folded.items() if key in spellings and counts[key] == 2}
    for name, column in list(renamed.items())[:1]:
        context.warn("column_renamed", f"Names were matched whatever their case: {shown(name)} is {shown(column)}.")
    return [renamed.get(name, name) for name in names]


def _check_extra_columns(
    source: Source, grid: Grid, positions: dict[str, int], given: dict[str, ColumnSpec], context: Context
) -> None:
    names, taken, refused = with_default_names(source.names), set(positions.values()), []
    for position, (name, cells) in enumerate(zip(names, grid.columns, strict=True)):
        if position in taken or not (source.names[position] or cells.count()):
            continue
        if given.get(name, ColumnSpec()).type == "ignored" or names_rows(source, position, cells):
            context.warn("column_ignored", f"Column {shown(name)} is not in the dataset, and is left out.")
        else:
            refused.append(name)
    if refused:
        advice = "Remove each, or declare it ignored to leave it out."
        raise Invalid("columns_mismatch", f"The file has {_listed(refused)}, which the dataset lacks. {advice}")


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return f"column{'s' if len(names) > 1 else ''} {', '.join(map(shown, names[:5]))}{rest}"


def _joined_table(
    old: Table, specs: dict[str, ColumnSpec], grid: Grid, positions: dict[str, int], context: Context
) -> Table:
    n_old, n_new = len(old.values), len(grid.is_empty)
    values = np.empty((n_old + n_new, old.values.shape[1]), order="F")
    columns, vectors = [], zip(old.values.T, values.T, strict=True)
    groups = {}
    for column in old.columns:
        cells = pl.repeat(None, n_new, dtype=pl.String, eager=True)
        if (position := positions.get(column.name)) is not None:
            cells, grid.columns[position] = grid.columns[position], pl.Series()  # freed as `values` fills
        spec = specs.get(column.name, ColumnSpec())
        subject = Subject(column.name, spec, grid.places, grid.decimal, context)
        if column.type == "ignored":
            columns.append(joined_ignored_column(column, n_old, cells, subject))
            if column.name in old.groups:  # the old values are not kept, so the new rows' entities count as new
                groups[column.name] = np.append(old.groups[column.name], n_old + group_numbers(Words.of(cells)))
        else:
            earlier, held = next(vectors)
            columns.append(replace(joined_column(column, earlier, cells, subject, held), personal=column.personal))
    return Table(tuple(columns), values, groups)
