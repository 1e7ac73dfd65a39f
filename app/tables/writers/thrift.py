"""Thrift's compact protocol, as far as the footers that Polars writes need it. It trusts its input."""

import io
from typing import Any

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)

Struct = dict[int, tuple[int, Any]]  # each field's kind and value, by its number; a list is its items' kind and them


def decode(stream: io.BytesIO, kind: int = STRUCT) -> Any:
    if kind in (I16, I32, I64):
        zigzag = _read_varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (BYTE, BINARY):
        return stream.read(1 if kind == BYTE else _read_varint(stream))
    if kind == LIST:
        count, item_kind = divmod(stream.read(1)[0], 16)
        return item_kind, [decode(stream, item_kind) for _ in range(_read_varint(stream) if count == 15 else count)]
    if kind != STRUCT:
        raise ValueError(f"a value of Thrift's kind {kind} was not expected")
    fields, number = Struct(), 0
    while byte := stream.read(1)[0]:
        step, own = divmod(byte, 16)
        number = number + step if step else decode(stream, I16)
        fields[number] = own, None if own in (TRUE, FALSE) else decode(stream, own)
    return fields


def encode(value: Any, kind: int = STRUCT) -> bytes:
    """A structure may be given as the bytes that it was encoded to before."""
    if kind in (I16, I32, I64):
        return _varint((value << 1) ^ (value >> 63))
    if isinstance(value, bytes):
        return _varint(len(value)) + value if kind == BINARY else value
    if kind == LIST:
        item_kind, items = value
        head = bytes([min(len(items), 15) * 16 + item_kind]) + (_varint(len(items)) if len(items) >= 15 else b"")
        return head + b"".join(encode(item, item_kind) for item in items)
    parts, last = [], 0
    for number, (own, field) in sorted(value.items()):
        parts.append(bytes([(number - last) * 16 + own]) if number - last < 16 else bytes([own]) + encode(number, I16))
        parts.append(b"" if own in (TRUE, FALSE) else encode(field, own))
        last = number
    return b"".join(parts) + b"\0"


def _read_varint(stream: io.BytesIO) -> int:
    number = shift = 0
    while (byte := stream.read(1)[0]) >= 0x80:
        number, shift = number | (byte & 0x7F) << shift, shift + 7
    return number | byte << shift


def _varint(number: int) -> bytes:
    out = bytearray()
    while number >= 0x80:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*out, number])
