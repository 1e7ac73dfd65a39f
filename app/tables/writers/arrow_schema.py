"""Amending the schema of an Arrow stream, in ways that Polars does not offer.

The schema is a FlatBuffer: tables whose fields go by number, and in which a reference can only point forwards. So new
tables that refer to old ones go in front of the old bytes, and those that old ones refer to go behind them.
"""

import struct
from collections.abc import Mapping, Sequence

import polars as pl

PREFIX_BYTES = 8  # of each message: a marker, and the length of its header
_MARKER = b"\xff\xff\xff\xff"
_MESSAGE_VERSION, _MESSAGE_HEADER = 0, 2
_SCHEMA_FIELDS = 1
_FIELD_DICTIONARY = 4
_DICTIONARY_INDEX_TYPE, _DICTIONARY_IS_ORDERED = 1, 2
_IS_SCHEMA = 1


class _Buffer(bytearray):
    def number(self, form: str, at: int) -> int:
        return int(struct.unpack_from(form, self, at)[0])

    def field(self, table: int, number: int) -> int:
        """Its position, or 0 if the table lacks it."""
        layout, entry = table - self.number("<i", table), 4 + 2 * number
        offset = self.number("<H", layout + entry) if entry < self.number("<H", layout) else 0
        return table + offset if offset else 0

    def follow(self, reference: int) -> int:
        return reference + self.number("<I", reference)

    def point(self, reference: int, target: int) -> None:
        struct.pack_into("<I", self, reference, target - reference)

    def pad(self, multiple: int) -> None:
        self.extend(bytes(-len(self) % multiple))

    def add_table(self, *fields: int) -> list[int]:
        """Of fields that take four bytes each. Returns its position, and then theirs."""
        layout, size = len(self), 4 + 4 * len(fields)
        self.extend(struct.pack(f"<{2 + len(fields)}H", 4 + 2 * len(fields), size, *range(4, size, 4)))
        self.pad(4)
        table = len(self)
        self.extend(struct.pack(f"<{1 + len(fields)}i", table - layout, *fields))
        return list(range(table, table + size, 4))

    def add_sized(self, count: int, content: bytes) -> int:
        """A vector or a string."""
        start = len(self)
        self.extend(struct.pack("<I", count) + content)
        self.pad(4)
        return start


def amended_schema(message: bytes, dtypes: Sequence[pl.DataType], metadata: Mapping[str, str]) -> bytes:
    """With `metadata`, and with labels that have no order and signed indices, as Arrow's specification recommends."""
    old = _Buffer(message)
    old.pad(8)
    root = old.follow(0)
    fields = old.follow(old.field(old.follow(old.field(root, _MESSAGE_HEADER)), _SCHEMA_FIELDS))
    for position, dtype in enumerate(dtypes):
        if isinstance(dtype, pl.Enum):
            _plain_dictionary(old, old.follow(fields + 4 + 4 * position), len(dtype.categories))
    new = _Buffer(4)
    head, _, _, to_schema = new.add_table(old.number("<h", old.field(root, _MESSAGE_VERSION)), _IS_SCHEMA, 0)
    schema, _, to_fields, to_metadata = new.add_table(0, 0, 0)  # the first says little-endian
    pairs = new.add_sized(len(metadata), bytes(4 * len(metadata)))
    for position, texts in enumerate(metadata.items()):
        pair, *references = new.add_table(0, 0)
        new.point(pairs + 4 + 4 * position, pair)
        for reference, text in zip(references, map(str.encode, texts), strict=True):
            new.point(reference, new.add_sized(len(text), text + b"\0"))
    new.pad(8)
    for reference, target in ((0, head), (to_schema, schema), (to_metadata, pairs), (to_fields, len(new) + fields)):
        new.point(reference, target)
    old.pad(8)
    return bytes(new + old)


def amended_message(message: bytes, dtypes: Sequence[pl.DataType], metadata: Mapping[str, str]) -> bytes:
    """The `amended_schema` behind its prefix, as it stands in a stream."""
    schema = amended_schema(message, dtypes, metadata)
    return _MARKER + len(schema).to_bytes(4, "little") + schema


def _plain_dictionary(buffer: _Buffer, field: int, n_labels: int) -> None:
    dictionary = buffer.follow(buffer.field(field, _FIELD_DICTIONARY))
    if is_ordered := buffer.field(dictionary, _DICTIONARY_IS_ORDERED):
        buffer[is_ordered] = False
    index_type = buffer.field(dictionary, _DICTIONARY_INDEX_TYPE)
    bits = buffer.number("<i", buffer.field(buffer.follow(index_type), 0))
    if n_labels <= 2 ** (bits - 1):
        buffer.point(index_type, buffer.add_table(bits, True)[0])
