"""The names of a flat answer's columns, in the service and in the client alike."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from spn_client.flat import beside_names
from spn_client.flat import unused as unused

if TYPE_CHECKING:
    import polars as pl


def unnamed(cells: "pl.Series") -> "pl.Series":
    """Safe to work on: Polars takes a name such as `^a$` or `*` for a pattern, and users' columns may have any."""
    return cells.alias("")


def with_types(frame: "pl.DataFrame", dtypes: "Iterable[pl.DataType]") -> "pl.DataFrame":
    """By position, for the same reason."""
    return type(frame)([cells.cast(dtype) for cells, dtype in zip(frame, dtypes, strict=True)])


def beside_answer(kept: "pl.DataFrame", answer: "pl.DataFrame") -> "pl.DataFrame":
    """The kept columns, and then the answer's."""
    kept = kept.rename(beside_names(kept.columns, answer.columns))
    return kept.hstack(answer) if kept.width and answer.width else kept if kept.width else answer
