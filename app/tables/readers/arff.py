"""Weka's ARFF, dense or sparse. SciPy's reader lacks strings, sparse rows and labels beyond ASCII."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pydantic import ValidationError

from app.core.errors import Invalid
from app.tables.options import ColumnSpec
from app.tables.readers.records import Lines
from app.tables.source import BLOCK_CELLS, Block, Context, Source, column_names, text_block
from app.tables.spelling import BOOLEANS, shown

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s++({_QUOTED}|[^\s{{]++)\s*+(.+)")
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,%]*+)\s*+(,|%.*|$)")
_SPARSE_CELL = re.compile(rf"\s*+([0-9]{{1,9}})\s++({_QUOTED}|[^,]*+)\s*+(?:,|$)")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


@dataclass(frozen=True)
class _Attribute:
    name: str
    kind: str
    labels: list[str]
    line: int


def open_arff(path: Path, context: Context) -> Source:
    with path.open("rb") as file:
        lines = Lines(file, context.limits)
        attributes = _read_header(lines, context)
    where = f"lines {attributes[0].line} to {attributes[-1].line}"
    names = column_names([attribute.name for attribute in attributes], where, context)
    for name, attribute in zip(names, attributes, strict=True):
        given = context.specs.get(name, ColumnSpec())
        is_overridden = given.categories is not None or given.is_numeric or given.is_temporal or given.type == "ignored"
        if attribute.labels and name and not is_overridden and not context.is_query:
            context.specs[name] = _declared_categories(attribute)
    dates = frozenset(position for position, attribute in enumerate(attributes) if attribute.kind == "date")
    return Source(names, lambda: _blocks(path, attributes, lines.number, context), "line", dates)


def _malformed(line: int, fault: str) -> Invalid:
    return Invalid("unreadable_file", f"Line {line} of the ARFF file {fault}.")


def _read_header(lines: Lines, context: Context) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    for number, line in enumerate(map(str.strip, lines), 1):
        if line.lower().startswith("@data") and attributes:
            return attributes
        if match := _ATTRIBUTE.match(line):
            name, kind = _unquote(match[1]), match[2]
            if kind.startswith("{") and "}" in kind:
                attributes.append(_Attribute(name, "nominal", _cells(kind[1 : kind.rindex("}")]), number))
            elif known := re.match(r"(?i)numeric|real|integer|string|date", kind):
                attributes.append(_Attribute(name, known[0].lower(), [], number))
            else:
                raise _malformed(number, f"declares the unsupported type {shown(kind)}")
            context.check_size(0, len(attributes))
        elif line and not line.lower().startswith(("%", "@relation")):
            raise _malformed(number, f"should declare an @attribute, but is {shown(line)}")
    raise Invalid("unreadable_file", "The ARFF file has no @data line.")


def _declared_categories(attribute: _Attribute) -> ColumnSpec:
    labels = [label for label in attribute.labels if label]
    if sorted(label.lower() for label in labels) == list(BOOLEANS):
        return ColumnSpec(type="categorical", categories=[False, True])
    try:
        return ColumnSpec(type="categorical", categories=list(labels))
    except ValidationError as error:
        raise _malformed(attribute.line, f"has unusable categories: {error.errors()[0]['msg']}") from None


def _unquote(text: str) -> str:
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), text[1:-1])
    return text


def _cells(text: str) -> list[str]:
    cells: list[str] = []
    for match in _CELL.finditer(text):
        cells.append("" if match[1].strip() == "?" else _unquote(match[1]))
        if match[2] != ",":
            break
    return cells


def _sparse_cells(text: str, zeros: list[str], line: int) -> list[str]:
    cells = zeros.copy()
    inside, position = text[1:-1].strip(), 0
    while position < len(inside):
        match = _SPARSE_CELL.match(inside, position)
        if match is None or int(match[1]) >= len(cells):
            raise _malformed(line, "is not a valid sparse row")
        cells[int(match[1])] = "" if match[2].strip() == "?" else _unquote(match[2])
        position = match.end()
    return cells


def _blocks(path: Path, attributes: list[_Attribute], start: int, context: Context) -> Iterator[Block]:
    zeros = [attribute.labels[0] if attribute.labels else "0" for attribute in attributes]
    rows: list[list[str]] = []
    numbers: list[int] = []
    with path.open("rb") as file:
        for number, line in enumerate(map(str.strip, islice(Lines(file, context.limits), start - 1, None)), start):
            if not line or line.startswith("%"):
                continue
            cells = _sparse_cells(line, zeros, number) if line[0] + line[-1] == "{}" else _cells(line)
            if len(cells) != len(attributes):
                detail = f"Line {number} has {len(cells)} cells where {len(attributes)} attributes are declared."
                raise Invalid("ragged_row", detail)
            rows.append(cells)
            numbers.append(number)
            if len(rows) * len(attributes) >= BLOCK_CELLS:
                yield text_block(rows, numbers)
                rows, numbers = [], []
    if rows:
        yield text_block(rows, numbers)
