"""Columns that name their rows: how their values are spelled, and fresh ones that are none of those."""

import uuid

import numpy as np
import polars as pl

from app.core.columns import Identifier
from app.tables.flat_names import unnamed
from app.tables.typing.unmodelled import is_named_like_identifier
from app.tables.typing.words import Words

_DISTINCT = 0.9  # a table may repeat a few rows
_LARGEST = 10**18
_LONGEST_PREFIX = 40
_UUID = r"^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$"


def identifier_of(name: str, cells: pl.Series, words: Words | None = None) -> Identifier | None:
    """For an ignored column. None if its values repeat, or are words rather than codes.

    `words` are those of the cells, if they are at hand.
    """
    words, is_named = words or Words.of(unnamed(cells)), is_named_like_identifier(name)
    if not words.present:
        return Identifier("text", prefix=f"{name[:_LONGEST_PREFIX]}-") if is_named else None
    texts = words.texts.unique()
    if len(texts) < _DISTINCT * words.present or (not is_named and texts.str.contains(r"\s|^-?\d*[.,]\d+$").any()):
        return None
    if texts.str.contains(_UUID).all():
        return Identifier("uuid")
    parts = texts.str.extract_groups(r"^(?<prefix>.*?)(?<number>[0-9]{1,17})$").struct.unnest()
    shared = parts["prefix"].drop_nulls().value_counts(sort=True)
    is_numbered = shared.height and shared[0, 1] > len(texts) / 2 and len(shared[0, 0]) <= _LONGEST_PREFIX
    prefix = shared[0, 0] if is_numbered else f"{name[:_LONGEST_PREFIX]}-"
    numbers = parts.filter(prefix=prefix)["number"]
    padded = numbers.filter(numbers.str.contains("^0."))
    last, digits = max(numbers.cast(pl.Int64), default=0), max(padded.str.len_bytes(), default=0)
    return Identifier("text" if prefix or digits else "number", last, prefix, digits)


def is_sound(identifier: Identifier) -> bool:
    """Of an imported model."""
    is_short = len(identifier.prefix) <= _LONGEST_PREFIX + 1 and 0 <= identifier.digits < 20
    return is_short and 0 <= identifier.last < _LARGEST


def fresh_identifiers(identifier: Identifier, rows: range, rng: np.random.Generator) -> pl.Series:
    if identifier.form == "uuid":
        return pl.Series([str(uuid.UUID(bytes=rng.bytes(16), version=4)) for _ in rows], dtype=pl.String)
    numbers = pl.Series(np.arange(rows.start, rows.stop, dtype=np.int64) + identifier.last + 1)
    if identifier.form == "number":
        return numbers
    return identifier.prefix + numbers.cast(pl.String).str.zfill(identifier.digits)
