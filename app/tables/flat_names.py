"""The names of a flat answer's columns, in the service and in the client alike."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


def unused(name: str, taken: set[str]) -> str:
    """A made-up name gives way to a column of the table that happens to have it."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def unnamed(cells: "pl.Series") -> "pl.Series":
    """Safe to work on: Polars takes a name such as `^a$` or `*` for a pattern, and users' columns may have any."""
    return cells.alias("")


def with_types(frame: "pl.DataFrame", dtypes: "Iterable[pl.DataType]") -> "pl.DataFrame":
    """By position, for the same reason."""
    return type(frame)([cells.cast(dtype) for cells, dtype in zip(frame, dtypes, strict=True)])


def beside_answer(kept: "pl.DataFrame", answer: "pl.DataFrame") -> "pl.DataFrame":
    """Kept columns come first. The answer's names never change, lest a program read old input in their place."""
    own = set(answer.columns)
    taken = own | set(kept.columns)
    kept = kept.rename({name: unused(f"{name}.kept", taken) for name in kept.columns if name in own})
    return kept.hstack(answer) if kept.width and answer.width else kept if kept.width else answer
