"""The columns of an answer, before they are given the caller's kind of frame."""

from collections.abc import Collection, Iterable
from typing import Any, Literal, NamedTuple

from spn_client.records import Column, native

Kind = Literal["integer", "real", "text", "boolean", "day", "second", "mixed", "given"]


class Cells(NamedTuple):
    """`values` is a list with None for a gap. Of the kind "given" it may also be a series, to be passed on as it is."""

    name: str
    kind: Kind
    values: Any
    spelling: str | None = None  # of its dates or times, should the caller's own column be text


def cells_of(column: Column, values: list[Any]) -> Cells:
    """From the JSON values of one of a model's columns."""
    if column.type == "ignored":
        return Cells(column.name, "given", values)
    if column.type == "categorical":
        return Cells(column.name, "boolean" if isinstance(column.categories[0], bool) else "text", values)
    if column.type == "time":
        return Cells(column.name, "text", values)
    if column.unit:
        return Cells(column.name, column.unit, [native(value, column.unit) for value in values])
    whole = column.type == "integer" and not any(isinstance(value, float) for value in values)
    return Cells(column.name, "integer" if whole else "real", values)


def unused(name: str, taken: set[str]) -> str:
    """A made-up name gives way to a column of the table that happens to have it."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def beside_names(kept: Collection[str], answer: Collection[str]) -> dict[str, str]:
    """New names for kept columns that clash. The answer's never change, lest a program read old input as them."""
    own = set(answer)
    taken = own.union(kept)
    return {name: unused(f"{name}.kept", taken) for name in kept if name in own}


def beside(kept: Iterable[Cells] | None, answer: list[Cells]) -> list[Cells]:
    """The kept columns, and then the answer's."""
    kept = list(kept or ())
    names = beside_names([cells.name for cells in kept], [cells.name for cells in answer])
    return [cells._replace(name=names.get(cells.name, cells.name)) for cells in kept] + answer
