"""JSON and JSON Lines.

The standard parser is used since it can report a repeated key, accepts the NaN that Python writes, and lets other
threads run between objects.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from app.core.errors import Invalid, TooLarge
from app.tables.kept import series_as_given
from app.tables.layout.header import SAMPLE_ROWS, find_layout
from app.tables.readers.json_shapes import check_depth, nesting_depth, unwrap
from app.tables.readers.records import Lines
from app.tables.source import BLOCK_CELLS, Block, Context, Record, Source, Unit, column_names, no_rows
from app.tables.spelling import clean, is_storable, number_text, shown

_Rows = Iterable[tuple[int, Any]]


class _Place(NamedTuple):
    """What rows are counted in, and the levels of nesting around a cell."""

    unit: Unit
    depth: int


def open_json(path: Path, context: Context) -> Source:
    advice = "Send a table this large as JSON Lines, CSV or Parquet."
    context.limits.check("max_json_bytes", path.stat().st_size, "bytes of JSON", advice, error=TooLarge)
    rows, names, depth = unwrap(_parse(path.read_bytes().decode(), 1, context), context)
    context.check_size(len(rows) - 1, 0)  # the first may be a header
    return _source(enumerate(rows, 1), names, _Place("row", depth), context)


def open_json_lines(path: Path, context: Context) -> Source:
    with path.open("rb") as file:
        lines = enumerate(Lines(file, context.limits), 1)
        rows = ((number, _parse_line(line.rstrip(), number, context)) for number, line in lines if line.strip())
        return _source(rows, None, _Place("line", 1), context)


def _parse_line(line: str, number: int, context: Context) -> Any:
    if len(line) * 4 > context.limits.max_json_bytes:  # a character has four bytes at most
        context.limits.check("max_json_bytes", len(line.encode()), f"bytes of JSON on line {number}", error=TooLarge)
    return _parse(line, number, context)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        raise KeyError(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return merged


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def _parse(text: str, line: int, context: Context) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, character {error.colno}"
        raise Invalid("invalid_json", f"The JSON is malformed at {place}: {error.msg}.") from None
    except KeyError as error:
        detail = f"An object in the JSON that starts on line {line} has the key {shown(error.args[0])} twice."
        raise Invalid("duplicate_column", detail) from None
    except ValueError:
        raise Invalid("invalid_json", "The JSON holds a number with thousands of digits.") from None
    except RecursionError:
        brackets = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^\[\]{}"]++', "", text).encode(), np.uint8)
        steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
        check_depth(int(steps.cumsum(dtype=np.int32).max()), context)
        raise Invalid("invalid_json", "The JSON is nested too deeply.") from None


def _source(rows: _Rows, names: list[str] | None, place: _Place, context: Context) -> Source:
    rows, unit = iter(rows), place.unit
    head = list(islice(rows, SAMPLE_ROWS))
    if not head:
        raise no_rows()
    if names is None and not isinstance(head[0][1], list):
        return _from_objects(chain(head, rows), place, context)
    if names is not None:
        names = column_names(names, '"columns"', context)
    else:
        context.check_size(0, max(len(row) for _, row in head if isinstance(row, list)))
        sample = [
            Record(number, [(_text(cell) or "").strip() for cell in row])
            for number, row in head[context.options.skip_rows or 0 :]
            if isinstance(row, list)
        ]
        layout = find_layout(sample, unit, context)
        names, head = layout.names, [(number, row) for number, row in head if number >= layout.data_start]
    blocks = []
    for numbers, batch in _batches(chain(head, rows), list, unit, context):
        for number, row in zip(numbers, batch, strict=True):
            if len(row) != len(names):
                detail = f"{unit.title()} {number} has {len(row)} values where the table has {len(names)} columns."
                raise Invalid("ragged_row", detail)
        cells = zip(names, map(list, zip(*batch, strict=True)), strict=True)
        blocks.append(_block(cells, numbers, place, context))
    return Source(names, lambda: blocks, unit)


def _from_objects(rows: _Rows, place: _Place, context: Context) -> Source:
    keys: dict[str, None] = {}
    parts: list[Block] = []
    count = 0
    for numbers, batch in _batches(rows, dict, place.unit, context):
        keys.update(dict.fromkeys(chain.from_iterable(batch)))
        count += len(batch)
        context.check_size(count, len(keys))
        parts.append(_block(((key, [row.get(key) for row in batch]) for key in keys), numbers, place, context))
    if not keys:
        raise Invalid("empty_table", "The table has no columns.")

    def blocks() -> Iterator[Block]:
        for part in parts:
            absent = pl.repeat(None, len(part.lines), dtype=pl.Int64, eager=True)
            later = dict.fromkeys(range(len(part.columns), len(keys)), pl.Series().extend_constant(None, len(absent)))
            yield Block(part.columns + [absent] * len(later), part.lines, originals=part.originals | later)

    return Source(column_names(list(keys), "the keys of the rows", context), blocks, place.unit)


def _block(cells: Iterable[tuple[str, list[Any]]], numbers: list[int], place: _Place, context: Context) -> Block:
    block = Block([], np.array(numbers))
    for position, (name, values) in enumerate(cells):
        block.columns.append(_series(values, name, numbers, place, context))
        if context.keeps(clean(name)):
            block.originals[position] = series_as_given(name, values)
    return block


def _batches(rows: _Rows, shape: type, unit: Unit, context: Context) -> Iterator[tuple[list[int], list[Any]]]:
    numbers: list[int] = []
    batch: list[Any] = []
    cells = 0
    for count, (number, row) in enumerate(rows, 1):
        if not isinstance(row, list | dict) or type(row) is not shape:
            wanted = "an object" if shape is dict else "a list"
            raise Invalid("invalid_json", f"{unit.title()} {number} is {shown(row)}, but a row must be {wanted}.")
        numbers.append(number)
        batch.append(row)
        cells += len(row) + 1
        if cells >= BLOCK_CELLS // 4:
            context.check_size(count, len(row))
            yield numbers, batch
            numbers, batch, cells = [], [], 0
    if batch:
        yield numbers, batch


def _text(value: Any) -> str | None:
    if isinstance(value, int | float):
        return number_text(value)
    return value if isinstance(value, str) and value else None


def _series(values: list[Any], name: str, numbers: list[int], place: _Place, context: Context) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {list, dict}:
        check_depth(place.depth + nesting_depth(values) - 1, context)
    is_ignored = context.ignores(clean(name))
    if is_ignored and context.is_query:  # which only asks whether it has values
        return pl.Series([None if value is None else 0 for value in values], dtype=pl.Int64)
    if is_ignored and not (kinds <= {int, str} and is_storable("".join(map(str, values)))):  # those may name entities
        return pl.repeat(None, len(values), dtype=pl.Int64, eager=True)
    if kinds <= {int}:
        with suppress(OverflowError, TypeError):
            return pl.Series(values, dtype=pl.Int64)
    elif kinds <= {int, float} and all(abs(value) <= 2**53 for value in values if type(value) is int):
        return pl.Series(values, dtype=pl.Float64)
    texts = [_text(value) for value in values]
    if kinds & {list, dict} or not is_storable("".join(filter(None, texts))):
        for number, value in zip(numbers, values, strict=True):
            cell = f"Column {shown(name)}, {place.unit} {number}"
            if isinstance(value, list | dict):
                advice = "Flatten it, or declare the column ignored."
                raise Invalid("nested_value", f"{cell}: a cell cannot be {shown(value)}. {advice}")
            if isinstance(value, str) and not is_storable(value):
                raise Invalid("invalid_value", f"{cell}: {shown(value)} holds a NUL or a lone surrogate.")
    return pl.Series(texts, dtype=pl.String)
