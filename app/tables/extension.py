"""Reading a file as more rows of a stored table."""

from pathlib import Path

import numpy as np
import polars as pl

from app.columns import Column, Table, modelled, unknown_column
from app.errors import Invalid
from app.limits import Limits
from app.tables.declarations import Base, Declarations, users_bounds
from app.tables.gather import Grid
from app.tables.layout.extra_rows import gather_data
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import Reading, detected_options, names_rows, opened, with_default_names
from app.tables.source import Context, Source
from app.tables.spelling import clean, shown
from app.tables.typing.doubts import warn_of_ambiguous_points
from app.tables.typing.joining import joined_column, joined_ignored_column
from app.tables.typing.numeric import Subject

_OF_VALUES = {"missing", "dates", "day_first"}  # the options that hold for any file
_IGNORED = ColumnSpec(type="ignored")


def read_extension(path: Path, base: Base, asked: Declarations, limits: Limits) -> Reading:
    """The base's rows, then the file's. `asked` is what came with the file."""
    given = {clean(name): spec for name, spec in asked.columns.items()}
    inherited = ReadOptions(**base.declared.options.model_dump(include=_OF_VALUES))
    context = Context(_overruled(inherited, asked.options), limits, given | _specs_for_readers(base))
    with opened(path, context) as source:
        given = context.enclosed.columns | given
        _check_declarations(given, base)
        context.options = _overruled(inherited, context.enclosed.options, asked.options)
        _inherit_number_marks(base, context)
        positions = _positions(source, base.table.columns, context)
        labelled = {positions[column.name] for column in base.table.columns if column.type == "categorical"}
        grid = gather_data(source, labelled, context)
        _check_extra_columns(source, grid, positions, given, context)
        context.check_size(len(base.table.values) + len(grid.is_empty), len(base.table.columns))
        context.detected["decimal"] = grid.decimal
        warn_of_ambiguous_points(grid, with_default_names(source.names), context)
        table = _joined_table(base, grid, positions, context)
    declared = Declarations(columns=base.declared.columns, options=context.options)
    return Reading(table, detected_options(table, context), context.warnings, context.name or base.name, declared)


def _specs_for_readers(base: Base) -> dict[str, ColumnSpec]:
    """Readers pass over the cells of a column that is declared ignored, and the others' gaps are to be counted."""
    return {
        column.name: base.declared.columns.get(column.name, ColumnSpec())
        if column.type == "ignored"
        else ColumnSpec(type=column.type)
        for column in base.table.columns
    }


def _overruled(*layers: ReadOptions) -> ReadOptions:
    """The last that sets an option has the say."""
    return ReadOptions(**{key: value for layer in layers for key, value in layer if value is not None})


def _inherit_number_marks(base: Base, context: Context) -> None:
    """How numbers are spelt is a matter of the file, so it carries over only to one of the same kind."""
    is_alike = all(context.detected.get(key) == base.detected.get(key) for key in ("format", "delimiter"))
    if is_alike and context.options.decimal is None and context.options.thousands is None:
        marks = ReadOptions(decimal=base.declared.options.decimal, thousands=base.declared.options.thousands)
        context.options = _overruled(marks, context.options)


def _check_declarations(given: dict[str, ColumnSpec], base: Base) -> None:
    """They may be repeated, as a script that runs every month does."""
    columns = {column.name: column for column in base.table.columns}
    for name, spec in given.items():
        if name not in columns:
            if spec != _IGNORED:
                detail = f"{unknown_column(name, columns).detail} A new one can only be declared ignored."
                raise Invalid("columns_mismatch", f"columns: {detail}")
        elif spec != base.declared.columns.get(name) and not _is_true_of(spec, columns[name]):
            raise Invalid(
                "columns_mismatch",
                f"columns: {shown(name)} is declared otherwise than in the dataset that is extended, whose "
                "declarations hold. Leave it out or, to change it, upload all rows anew.",
            )


def _is_true_of(spec: ColumnSpec, column: Column) -> bool:
    if spec.type not in (None, column.type) or (spec.is_categorical and column.type != "categorical"):
        return False
    bounds = users_bounds(column)
    return all(getattr(spec, side) == bounds[side] for side in spec.model_fields_set & bounds.keys())


def _positions(source: Source, columns: tuple[Column, ...], context: Context) -> dict[str, int]:
    """Where in the file each of the dataset's columns is. Only ignored ones may be absent."""
    if not any(source.names):
        for candidates in (columns, modelled(columns)):
            if len(candidates) == len(source.names):
                context.warn("columns_by_position", "The file's columns were taken in the dataset's order.")
                return {column.name: position for position, column in enumerate(candidates)}
        counts = f"{len(source.names)} columns where the dataset has {len(columns)}"
        raise Invalid("columns_mismatch", f"The file has no header, and {counts}. Add one, or give options.names.")
    found = {name: position for position, name in enumerate(with_default_names(source.names))}
    known = {column.name for column in columns}
    if absent := [column.name for column in modelled(columns) if column.name not in found]:
        others = [name for name in found if name not in known]
        instead = f" It has {_listed(others)} instead; options.names renames columns." if others else ""
        advice = instead or " Add each, with empty cells if its values are unknown."
        raise Invalid("columns_mismatch", f"The file lacks the dataset's {_listed(absent)}.{advice}")
    return {name: position for name, position in found.items() if name in known}


def _check_extra_columns(
    source: Source, grid: Grid, positions: dict[str, int], given: dict[str, ColumnSpec], context: Context
) -> None:
    names, taken, refused = with_default_names(source.names), set(positions.values()), []
    for position, (name, cells) in enumerate(zip(names, grid.columns, strict=True)):
        if position in taken or not (source.names[position] or cells.count()):
            continue
        if given.get(name) == _IGNORED or names_rows(source, position, cells):
            context.warn("column_ignored", f"Column {shown(name)} is not in the dataset, and is left out.")
        else:
            refused.append(name)
    if refused:
        advice = "Remove each, or declare it ignored to leave it out."
        raise Invalid("columns_mismatch", f"The file has {_listed(refused)}, which the dataset lacks. {advice}")


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return f"column{'s' if len(names) > 1 else ''} {', '.join(map(shown, names[:5]))}{rest}"


def _joined_table(base: Base, grid: Grid, positions: dict[str, int], context: Context) -> Table:
    n_old, n_new = len(base.table.values), len(grid.is_empty)
    values = np.empty((n_old + n_new, base.table.values.shape[1]), order="F")
    columns, vectors = [], zip(base.table.values.T, values.T, strict=True)
    for column in base.table.columns:
        cells = pl.repeat(None, n_new, dtype=pl.String, eager=True)
        if (position := positions.get(column.name)) is not None:
            cells, grid.columns[position] = grid.columns[position], pl.Series()  # freed as `values` fills
        spec = base.declared.columns.get(column.name, ColumnSpec())
        subject = Subject(column.name, spec, grid.places, grid.decimal, context)
        if column.type == "ignored":
            columns.append(joined_ignored_column(column, n_old, cells, subject))
        else:
            old, held = next(vectors)
            columns.append(joined_column(column, old, cells, subject, held))
    return Table(tuple(columns), values)
