"""Warnings for an answer whose body has no room for them: JSON in printable ASCII, of a size that proxies pass."""

import json

from app.core.errors import Caveat

WARNING_HEADER = "X-Warnings"
_MOST_BYTES = 3000  # nginx allows 4 KiB for all headers


def _text(warnings: list[Caveat]) -> str:
    return json.dumps([{"code": own.code, "detail": own.detail} for own in warnings], separators=(",", ":"))


def _cut(warning: Caveat, length: int) -> Caveat:
    return warning if len(warning.detail) <= length else Caveat(warning.code, warning.detail[:length] + "...")


def warning_header(warnings: list[Caveat]) -> str:
    """If they are too many, each code is still there, with its first detail or the start of that."""
    if len(text := _text(warnings)) <= _MOST_BYTES:
        return text
    firsts: dict[str, Caveat] = {}
    for warning in warnings:
        firsts.setdefault(warning.code, warning)
    detail = f"This header has no room for all {len(warnings)} warnings in full. JSON, Parquet and Arrow hold them."
    length = _MOST_BYTES
    while len(text) > _MOST_BYTES and length:
        length //= 2
        text = _text([*(_cut(warning, length) for warning in firsts.values()), Caveat("warnings_cut", detail)])
    return text
