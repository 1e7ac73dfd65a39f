"""Thrift's compact protocol, in which a Parquet file's footer is written.

Integers are decoded as such, and other scalars are left as their bytes. A list or set is its items' kind and the items.
A map is its two kinds, and its keys and values in turn.
"""

import io
from itertools import cycle
from typing import Any

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)

Struct = dict[int, tuple[int, Any]]  # each field's kind and value, by its number

_DEEPEST = 16
_FIXED_SIZES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8}
_LONGEST_BINARY = 2**31 - 1


def decode(stream: io.BytesIO, kind: int = STRUCT, depth: int = 0) -> Any:
    """The next value. Raises `ValueError` for damaged input, which may come from an upload."""
    if depth > _DEEPEST:
        raise ValueError("Thrift values are nested too deeply")
    if kind in (I16, I32, I64):
        zigzag = _read_varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == BINARY or kind in _FIXED_SIZES:
        return _read(stream, _FIXED_SIZES.get(kind) or _read_varint(stream))
    if kind in (LIST, SET):
        count, item_kind = divmod(_read(stream, 1)[0], 16)
        count = _read_varint(stream) if count == 15 else count
        return item_kind, [decode(stream, item_kind, depth + 1) for _ in range(count)]
    if kind == MAP:
        count = _read_varint(stream)
        kinds = divmod(_read(stream, 1)[0], 16) if count else ()
        return kinds, [decode(stream, part, depth + 1) for _ in range(count) for part in kinds]
    if kind != STRUCT:
        raise ValueError(f"Thrift has no kind {kind}")
    fields, number = Struct(), 0
    while byte := _read(stream, 1)[0]:
        step, own = divmod(byte, 16)
        number = number + step if step else decode(stream, I16, depth)
        fields[number] = own, None if own in (TRUE, FALSE) else decode(stream, own, depth + 1)  # its kind is its value
    return fields


def encode(value: Any, kind: int = STRUCT) -> bytes:
    """A structure may be given as the bytes that it was encoded to before."""
    if kind in (I16, I32, I64):
        return _varint((value << 1) ^ (value >> 63))
    if isinstance(value, bytes):
        return _varint(len(value)) + value if kind == BINARY else value
    if kind in (LIST, SET):
        item_kind, items = value
        head = bytes([min(len(items), 15) * 16 + item_kind]) + (_varint(len(items)) if len(items) >= 15 else b"")
        return head + b"".join(encode(item, item_kind) for item in items)
    if kind == MAP:
        kinds, items = value
        head = _varint(len(items) // 2) + (bytes([kinds[0] * 16 + kinds[1]]) if items else b"")
        return head + b"".join(map(encode, items, cycle(kinds)))
    parts, last = [], 0
    for number, (own, field) in sorted(value.items()):
        parts.append(bytes([(number - last) * 16 + own]) if number - last < 16 else bytes([own]) + encode(number, I16))
        parts.append(b"" if own in (TRUE, FALSE) else encode(field, own))
        last = number
    return b"".join(parts) + b"\0"


def _read(stream: io.BytesIO, size: int) -> bytes:
    if size > _LONGEST_BINARY or len(content := stream.read(size)) < size:
        raise ValueError("a Thrift value is cut short")
    return content


def _read_varint(stream: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = _read(stream, 1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("a Thrift integer has over ten bytes")


def _varint(number: int) -> bytes:
    out = bytearray()
    while number >= 0x80:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*out, number])
