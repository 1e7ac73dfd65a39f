"""The sizes that a Parquet file states in its footer, which Polars does not expose.

The footer is a structure in Thrift's compact protocol, whose fields go by number.
"""

import io
from dataclasses import dataclass
from pathlib import Path

from app.core.errors import Invalid
from app.tables import thrift

_LARGEST_FOOTER = 64 * 2**20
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
        metadata = thrift.decode(_footer_bytes(path))
        groups = _items(metadata, _FILE_GROUPS) if _FILE_GROUPS in metadata else []
        chunks = [chunk[_CHUNK_METADATA][1] for group in groups for chunk in _items(group, _GROUP_CHUNKS)]
        children = [
            _integer(element, _ELEMENT_CHILDREN) if _ELEMENT_CHILDREN in element else 0
            for element in _items(metadata, _FILE_SCHEMA)
        ]
        return Footer(
            rows=max(_integer(metadata, _FILE_ROWS), sum(abs(_integer(group, _GROUP_ROWS)) for group in groups)),
            fields=children[1:].count(0),
            depth=_schema_depth(children),
            unpacked_bytes=sum(abs(_integer(chunk, _METADATA_UNPACKED_BYTES)) for chunk in chunks),
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        raise Invalid("unreadable_file", "The Parquet file is cut short or damaged: it has no valid footer.") from None


def _integer(fields: thrift.Struct, number: int) -> int:
    kind, value = fields[number]
    if kind not in (thrift.I16, thrift.I32, thrift.I64):
        raise ValueError("no integer")
    return int(value)


def _items(fields: thrift.Struct, number: int) -> list[thrift.Struct]:
    kind, (item_kind, items) = fields[number]
    if kind != thrift.LIST or (items and item_kind != thrift.STRUCT):
        raise ValueError("no list of structures")
    return list(items)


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
