"""Numbers that JSON rows spell as people do, such as "$3,409.00". They are read as a file's are: a column at a time."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import polars as pl

from app.core.columns import Column
from app.core.errors import Caveat, Invalid
from app.core.limits import Limits
from app.tables.cells import parse_number
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.source import Context
from app.tables.spelling import is_missing_number, is_storable, shown
from app.tables.typing.numerals import read_numerals

_ADVICE = "Send it as a JSON number."


def with_plain_numbers(
    records: list[Any], columns: Iterable[Column], limits: Limits
) -> tuple[list[Any], list[Caveat]] | None:
    """Copies of the rows, and the liberties that were taken. None if they have no such number."""
    texts = {column.name: dict[str, None]() for column in columns if column.type in ("real", "integer")}
    for record in records:
        for name in texts.keys() & record.keys() if isinstance(record, dict) else ():
            _with_texts(record[name], texts[name].setdefault)
    specs = dict.fromkeys(texts, ColumnSpec(type="real"))
    context = Context(ReadOptions(), limits, specs, is_query=True)
    plain = {name: found for name, own in texts.items() if (found := _plain_texts(name, own, context))}
    if not plain:
        return None
    respell = {name: partial(_with_texts, change=found.get) for name, found in plain.items()}
    copies = [
        record | {name: respell[name](record[name]) for name in respell.keys() & record.keys()}
        if isinstance(record, dict)
        else record
        for record in records
    ]
    return copies, context.warnings


def _with_texts(cell: Any, change: Callable[[str], str | None]) -> Any:
    """Also those at the ends of a range, and in a set."""
    if isinstance(cell, dict):
        return {key: _with_texts(part, change) for key, part in cell.items()}
    if isinstance(cell, list):
        return [_with_texts(part, change) for part in cell]
    return (change(cell) or cell) if isinstance(cell, str) else cell


def _plain_texts(name: str, texts: Iterable[str], context: Context) -> dict[str, str]:
    spelt = [text for text in texts if is_storable(text) and not is_missing_number(text.strip())]
    if all(parse_number(text.strip()) is not None for text in spelt):
        return {}
    try:
        numerals = read_numerals(pl.Series([text.strip() for text in spelt]), name, None, context)
    except Invalid as doubt:  # JSON rows have no options to settle it with
        raise Invalid(doubt.code, f"{doubt.detail.rpartition(' Set options')[0]} {_ADVICE}") from None
    if numerals.remark:
        remark = numerals.remark.replace(" (see options.decimal)", "")
        context.warn("numbers_interpreted", f"Column {shown(name)} was read as numbers {remark}.")
    return {text: plain for text, plain in zip(spelt, numerals.plain, strict=True) if plain is not None}
