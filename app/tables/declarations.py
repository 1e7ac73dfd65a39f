"""What a user declared about a table, as opposed to what was inferred: rows that are added later are held to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from app.core.columns import Column, Table, unknown_column
from app.core.errors import Invalid
from app.tables.cells import datetime_text
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.spelling import is_missing_number, shown


class Declarations(BaseModel):
    """`columns` includes what a file's own schema declares."""

    columns: dict[str, ColumnSpec] = Field(default_factory=dict)
    options: ReadOptions = Field(default_factory=ReadOptions)

    def stored(self) -> dict[str, Any]:
        """A `min` of null is not the same as none."""
        return self.model_dump(mode="json", exclude_unset=True)


@dataclass(frozen=True)
class Base:
    """A dataset that is to be extended."""

    table: Table
    declared: Declarations
    detected: dict[str, Any]
    name: str | None = None


def restated(base: Base, given: dict[str, ColumnSpec]) -> dict[str, ColumnSpec]:
    """The base's declarations, with those that came with more rows. These may only say what is already so."""
    columns, specs = {column.name: column for column in base.table.columns}, dict(base.declared.columns)
    for name, spec in given.items():
        if name not in columns:
            if spec.type != "ignored":
                detail = f"{unknown_column(name, columns).detail} A new one can only be declared ignored."
                raise Invalid("columns_mismatch", f"columns: {detail}")
        elif spec != specs.get(name):
            if not _is_true_of(spec, columns[name]):
                raise Invalid(
                    "columns_mismatch",
                    f"columns: {shown(name)} is declared otherwise than in the dataset that is extended, whose "
                    "declarations hold. Leave it out or, to change it, upload all rows anew.",
                )
            said = {key: value for key, value in spec if value is not None or (key == "min" and spec.declares_min)}
            specs[name] = specs.get(name, ColumnSpec()).model_copy(update=said)
    return specs


def _is_true_of(spec: ColumnSpec, column: Column) -> bool:
    if spec.type not in (None, column.type) or not set(spec.labels) <= set(column.categories):
        return False
    if spec.personal not in (None, column.personal):
        return False
    bounds = _users_bounds(column)
    return all(getattr(spec, side) == bounds[side] for side in spec.model_fields_set & bounds.keys())


def evident_declarations(table: Table, detected: dict[str, Any]) -> Declarations:
    """For a dataset that was stored without its declarations: whatever inference would not have arrived at."""
    specs = {column.name: spec for column in table.columns if (spec := _evident_spec(column)) is not None}
    marks = detected.get("missing") or []
    options = ReadOptions(missing=None if all(map(is_missing_number, marks)) else marks, dates=detected.get("dates"))
    return Declarations(columns=specs, options=options)


def _evident_spec(column: Column) -> ColumnSpec | None:
    """Its `seen` must be known. A `min` of 0 may have been either, and is taken to be inferred."""
    if column.type == "ignored":
        return None if column.missing else ColumnSpec(type="ignored")  # only an undeclared one has its gaps counted
    bounds = {side: bound for side, bound in _users_bounds(column).items() if bound is not None}
    if column.type in ("real", "integer") and column.min == 0:
        del bounds["min"]
    elif column.type in ("real", "integer") and column.seen and column.seen[0] + column.offset >= 0:
        bounds.setdefault("min", None)
    return ColumnSpec(**bounds) if bounds else None


def _users_bounds(column: Column) -> dict[str, Any]:
    """Its `min` and `max` as they would be declared."""
    if column.type != "datetime":
        return {"min": column.min, "max": column.max}
    return dict(zip(("min", "max"), datetime_text(column, np.array([column.min, column.max], float)), strict=True))
