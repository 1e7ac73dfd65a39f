"""The shapes that a table takes in a JSON document: the API's envelope, lists of rows, and those that pandas writes."""

import re
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError

from app.core.errors import Invalid
from app.tables.declarations import Declarations
from app.tables.options import ColumnSpec, Name, ReadOptions
from app.tables.source import INDEX_NAME, Context
from app.tables.spelling import clean, shown

_SHAPES = 'Send a list of rows, {"rows": [{...}]}, {"columns": [...], "data": [[...]]}, or a list for each column.'
_ROW_KEY = re.compile(r"-?\d+|\d{4}-\d\d-\d\d.*")
_YEAR = re.compile(r"(19|20)\d\d")


class Unwrapped(NamedTuple):
    """`names` are there if they are given apart from the rows. `depth` is the levels of nesting around a cell."""

    rows: list[Any]
    names: list[str] | None
    depth: int


class _Envelope(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name | None = None
    columns: dict[str, ColumnSpec] | None = None
    options: ReadOptions | None = None


def nesting_depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, list | dict)]:
        depth += 1
        level = [child for item in level for child in (item.values() if isinstance(item, dict) else item)]
    return depth


def check_depth(depth: int, context: Context) -> None:
    context.limits.check("max_json_depth", depth, "levels of JSON nesting")


def unwrap(document: Any, context: Context) -> Unwrapped:
    if isinstance(document, list):
        return Unwrapped(document, None, 2)
    if not isinstance(document, dict):
        raise Invalid("invalid_json", f"The JSON is {shown(document)}, not a table. {_SHAPES}")
    kinds = set(map(type, document.values()))
    if not kinds & {list, dict} and not document.keys() <= {"rows", "data", *_Envelope.model_fields}:
        if len(document) > 1 and not context.is_query and _are_row_keys(list(document)):  # a Series of pandas
            column = Unwrapped([[value] for value in document.values()], ["value"], 1)
            return _with_index(column, list(document), context)
        return Unwrapped([document], None, 1)  # JSON Lines with one line
    if not any(_holds_rows(document.get(key)) for key in ("rows", "data")):
        if len(document) == 1 and kinds == {list} and _holds_rows(rows := next(iter(document.values()))):
            return Unwrapped(rows, None, 3)  # as in {"results": [...]}
        if kinds == {list}:
            return _from_lists(document, context)
        if kinds == {dict}:
            return _from_objects(document, context)
    return _from_envelope(document, context)


def _holds_rows(value: Any) -> bool:
    if isinstance(value, dict):
        return value.keys() == {"columns", "data"}
    return isinstance(value, list) and (not value or isinstance(value[0], list | dict))


def _from_envelope(document: dict[str, Any], context: Context) -> Unwrapped:
    depth, index = 3, None
    if "rows" in document:
        rows, names = document.pop("rows"), None
        if isinstance(rows, dict) and rows.keys() == {"columns", "data"}:
            rows, names, depth = rows["data"], rows["columns"], 4
    elif "data" in document:
        rows = document.pop("data")
        names = document.pop("columns") if isinstance(document.get("columns"), list) else None
        index = document.pop("index") if names and isinstance(document.get("index"), list) else None
        if isinstance(schema := document.get("schema"), dict) and "fields" in schema:
            check_depth(nesting_depth(document.pop("schema")) + 1, context)
            if schema.get("primaryKey") == ["index"] and isinstance(rows, list):  # what pandas calls an unnamed one
                index = [row.pop("index", None) if isinstance(row, dict) else None for row in rows]
    else:
        check_depth(nesting_depth(document), context)
        raise Invalid("invalid_json", f'The JSON object has neither "rows" nor "data". {_SHAPES}')
    if not isinstance(rows, list):
        raise Invalid("invalid_json", f"The rows are {shown(rows)}, not a list. {_SHAPES}")
    _apply_envelope(document, context)
    if names is not None:
        if not isinstance(names, list) or not all(isinstance(name, str | int) for name in names):
            raise Invalid("invalid_json", '"columns" beside "data" must be a list of names.')
        names = [str(name) for name in names]
    return _with_index(Unwrapped(rows, names, depth), index or [], context)


def _apply_envelope(fields: dict[str, Any], context: Context) -> None:
    """What was declared outside the file wins."""
    check_depth(nesting_depth(fields), context)
    try:
        envelope = _Envelope.model_validate(fields)
        inner = envelope.options.model_dump(exclude_none=True) if envelope.options else {}
        context.options = ReadOptions.model_validate(inner | context.options.model_dump(exclude_none=True))
    except ValidationError as error:
        fault = error.errors()[0]
        field = shown(".".join(map(str, fault["loc"])) or "options")
        problem = "is unknown" if fault["type"] == "extra_forbidden" else f"is invalid: {fault['msg']}"
        raise Invalid("invalid_request", f"The field {field} {problem}.") from None
    context.name = envelope.name
    if not context.is_query:
        specs = {clean(name): spec for name, spec in (envelope.columns or {}).items()}
        context.enclosed = Declarations(columns=specs, options=envelope.options or ReadOptions())
        context.specs = specs | context.specs


def _from_lists(columns: dict[str, list[Any]], context: Context) -> Unwrapped:
    first, *others = columns
    for name in others:
        if len(columns[name]) != len(columns[first]):
            counts = f"{len(columns[name]):,} values where {shown(first)} has {len(columns[first]):,}"
            raise Invalid("ragged_row", f"Column {shown(name)} has {counts}.")
    context.check_size(len(columns[first]), len(columns))
    return Unwrapped(list(map(list, zip(*columns.values(), strict=True))), list(columns), 2)


def _from_objects(document: dict[str, dict[str, Any]], context: Context) -> Unwrapped:
    inner = list(dict.fromkeys(chain.from_iterable(document.values())))
    orient = context.detected["orient"] = context.options.orient or _guess_orient(document, inner, context)
    if orient == "index":
        return _with_index(Unwrapped(list(document.values()), None, 2), list(document), context)
    context.check_size(len(inner), len(document))
    rows = [[column.get(key) for column in document.values()] for key in inner]
    return _with_index(Unwrapped(rows, list(document), 2), inner, context)


def _guess_orient(document: dict[str, dict[str, Any]], inner: list[str], context: Context) -> str:
    """A column's cells are of one kind, and rows go by number or by date."""
    some = list(islice(document.values(), 50))
    signs = (
        (bool(context.specs.keys() & document.keys()), bool(context.specs.keys() & set(inner))),
        (
            any(_is_mixed(part.get(key) for part in some) for key in inner[:50]),
            any(_is_mixed(islice(part.values(), 50)) for part in some),
        ),
        (_are_row_keys(inner), _are_row_keys(list(document))),
    )
    for for_columns, for_index in signs:
        if for_columns != for_index:
            return "columns" if for_columns else "index"
    orient, taken = ("columns", "columns") if len(inner) >= len(document) else ("index", "rows")
    context.warn(
        "orient_guessed",
        f"The outer keys of the JSON, such as {shown(next(iter(document)))}, were taken to name {taken}. "
        'Set options.orient to "columns" or "index" to say which they name.',
    )
    return orient


def _is_mixed(values: Iterable[Any]) -> bool:
    return len({float if type(value) is int else type(value) for value in values if value is not None}) > 1


def _are_row_keys(keys: list[str]) -> bool:
    return all(map(_ROW_KEY.fullmatch, keys)) and not all(map(_YEAR.fullmatch, keys))  # years name columns as often


def _with_index(table: Unwrapped, index: list[Any], context: Context) -> Unwrapped:
    """Names and dates of rows become a last column, as in the Parquet that pandas writes. Their numbers say nothing."""
    check_depth(nesting_depth(index) + 1, context)
    if len(index) != len(table.rows) or all(re.fullmatch(r"-?\d{1,9}", str(key)) for key in index):
        return table
    for row, key in zip(table.rows, index, strict=True):
        if isinstance(row, dict):
            row.setdefault(INDEX_NAME, str(key))
        elif isinstance(row, list):
            row.append(str(key))
    return table._replace(names=table.names and [*table.names, INDEX_NAME])
