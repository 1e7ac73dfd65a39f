"""The sizes that a Parquet file states in its footer, which Polars does not expose.

The footer is a structure in Thrift's compact protocol, whose fields go by number.
"""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.core.errors import Invalid

_LARGEST_FOOTER = 64 * 2**20
_DEEPEST_STRUCTURE = 16
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_FILE_SCHEMA, _FILE_ROWS, _FILE_GROUPS = 2, 3, 4
_ELEMENT_CHILDREN = 5
_GROUP_CHUNKS, _GROUP_ROWS = 1, 3
_CHUNK_METADATA = 3
_METADATA_UNPACKED_BYTES = 6


@dataclass(frozen=True)
class Footer:
    rows: int
    fields: int
    depth: int
    unpacked_bytes: int


def read_footer(path: Path) -> Footer:
    try:
        metadata = _value(_footer_bytes(path), _STRUCT, 0)
        groups = metadata.get(_FILE_GROUPS, [])
        chunks = [chunk[_CHUNK_METADATA] for group in groups for chunk in group[_GROUP_CHUNKS]]
        children = [element.get(_ELEMENT_CHILDREN, 0) for element in metadata[_FILE_SCHEMA]]
        return Footer(
            rows=max(metadata[_FILE_ROWS], sum(abs(group[_GROUP_ROWS]) for group in groups)),
            fields=children[1:].count(0),
            depth=_schema_depth(children),
            unpacked_bytes=sum(abs(chunk[_METADATA_UNPACKED_BYTES]) for chunk in chunks),
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        raise Invalid("unreadable_file", "The Parquet file is cut short or damaged: it has no valid footer.") from None


def _footer_bytes(path: Path) -> io.BytesIO:
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(0, size - 8))
        length = int.from_bytes(file.read(4), "little")
        if file.read() != b"PAR1" or length > min(size - 12, _LARGEST_FOOTER):
            raise ValueError("no footer")
        file.seek(size - 8 - length)
        return io.BytesIO(file.read(length))


def _schema_depth(children: list[int]) -> int:
    """The schema is a tree in preorder, given by each element's number of children."""
    awaited, deepest = [1], 0
    for count in children:
        awaited[-1] -= 1
        awaited.append(count)
        deepest = max(deepest, len(awaited) - 2)
        while awaited and awaited[-1] == 0:
            awaited.pop()
    if awaited:
        raise ValueError("elements are missing")
    return deepest


def _varint(stream: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("endless number")


def _value(stream: io.BytesIO, kind: int, depth: int) -> Any:
    """Integers, lists and structures; anything else is passed over."""
    if depth > _DEEPEST_STRUCTURE:
        raise ValueError("too deep")
    if kind in (_I16, _I32, _I64):
        zigzag = _varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
        size = _varint(stream) if kind == _BINARY else 8 if kind == _DOUBLE else 1
        if size > _LARGEST_FOOTER or len(stream.read(size)) < size:
            raise ValueError("cut short")
        return None
    if kind in (_LIST, _SET):
        count, item_kind = divmod(stream.read(1)[0], 16)
        return [_value(stream, item_kind, depth + 1) for _ in range(_varint(stream) if count == 15 else count)]
    if kind == _MAP:
        count = _varint(stream)
        kinds = divmod(stream.read(1)[0], 16) if count else ()
        return [_value(stream, part, depth + 1) for _ in range(count) for part in kinds]
    if kind != _STRUCT:
        raise ValueError("unknown kind")
    fields: dict[int, Any] = {}
    number = 0
    while byte := stream.read(1)[0]:
        step, field_kind = divmod(byte, 16)
        number = number + step if step else _value(stream, _I16, depth)
        if field_kind not in (_TRUE, _FALSE):  # a boolean field has no bytes of its own
            fields[number] = _value(stream, field_kind, depth + 1)
    return fields
