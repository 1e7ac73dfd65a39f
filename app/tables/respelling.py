"""New cells for a column of text, spelled as its other cells are: `$3,409.00`, `1,5`, `31.12.2024` or `YES`."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column
from app.tables.cells import CellCodec, label_key
from app.tables.date_formats import format_of, respelt
from app.tables.series import typed_series
from app.tables.writers.text import as_iso

_EXAMPLES = 40
_AROUND_NUMBER = re.compile(r"([^\d.,+(-]*)[\d.,' ]*?(?:[.,](\d+))?([^\d.,)-]*)")
Style = Callable[[Any], str]


def _number(value: float, decimal: str, group: str = "", places: int = 0, before: str = "", after: str = "") -> str:
    """With at least so many `places`."""
    digits = str(abs(value)) if isinstance(value, int) else np.format_float_positional(abs(value), trim="-")
    if len(digits) > 30:
        return repr(value).replace(".", decimal)
    whole, _, fraction = digits.partition(".")
    whole, fraction = f"{int(whole):,}".replace(",", group), fraction.ljust(places, "0")
    return f"{'-' * (value < 0)}{before}{whole}{decimal * bool(fraction)}{fraction}{after}"


def _number_styles(examples: list[str], decimal: str) -> Iterator[Style]:
    yield partial(_number, decimal=decimal)
    parts = [found.groups("") for text in examples if (found := _AROUND_NUMBER.fullmatch(text))]
    for before, fraction, after in dict.fromkeys((before, len(fraction), after) for before, fraction, after in parts):
        for mark, group, places in product(dict.fromkeys([decimal, ".", ","]), ("", ",", ".", " ", "'"), (0, fraction)):
            if mark != group:
                yield partial(_number, decimal=mark, group=group, places=places, before=before, after=after)


def spelled_like(
    column: Column, values: NDArray[np.float64], texts: pl.Series, held: NDArray[np.float64], decimal: str
) -> list[str]:
    """`texts` are the column's cells, which were read as `held`, and `decimal` is the file's mark."""
    rows, codec = np.flatnonzero(~np.isnan(held) & texts.is_not_null().to_numpy()), CellCodec(column)
    if column.type == "categorical":
        codes, first = np.unique(held[rows], return_index=True)
        spellings = dict(zip(codes.tolist(), texts.gather(rows[first]), strict=True))
        return [spellings.get(code) or label_key(column.categories[int(code)]) for code in values.tolist()]
    if column.is_temporal:
        spelling = format_of(column, texts, held) or column.spelling
        return as_iso(respelt(typed_series(column, values), spelling)).to_list()
    rows = rows[:: len(rows) // _EXAMPLES + 1]
    examples, known = texts.gather(rows).to_list(), codec.decode(held[rows])
    styles = _number_styles(examples, decimal)
    style = max(styles, key=lambda own: sum(own(v) == text for v, text in zip(known, examples, strict=True)))
    return list(map(style, codec.decode(values)))
