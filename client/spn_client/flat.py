"""The columns of an answer, before they are given the caller's kind of frame."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from spn_client.records import Column, native

Kind = Literal["integer", "real", "text", "boolean", "day", "second", "mixed", "given"]


class Cells(NamedTuple):
    """`values` is a list with None for a gap. Of the kind "given" it may also be a series, to be passed on as it is."""

    name: str
    kind: Kind
    values: Any


def cells_of(column: Column, values: list[Any]) -> Cells:
    """From the JSON values of one of a model's columns."""
    if column.type == "ignored":
        return Cells(column.name, "given", values)
    if column.type == "categorical":
        return Cells(column.name, "boolean" if isinstance(column.categories[0], bool) else "text", values)
    if column.unit:
        return Cells(column.name, column.unit, [native(value, column.unit) for value in values])
    whole = column.type == "integer" and not any(isinstance(value, float) for value in values)
    return Cells(column.name, "integer" if whole else "real", values)


def unused(name: str, taken: set[str]) -> str:
    """As in the service's flat tables, a made-up name gives way to a column that happens to have it."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def beside(kept: Iterable[Cells] | None, answer: list[Cells]) -> list[Cells]:
    """Kept columns come first. The answer's names never change, lest a program read old input in their place."""
    kept, own = list(kept or ()), {cells.name for cells in answer}
    taken = own | {cells.name for cells in kept}
    return [c._replace(name=unused(f"{c.name}.kept", taken)) if c.name in own else c for c in kept] + answer
