"""What a caller may give as rows. Frames are known by their methods, so that neither library need be loaded."""

import os
import sys
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any, Protocol

from spn_client.cells import Row


class Frame(Protocol):
    """Of pandas or Polars."""

    @property
    def columns(self) -> Any: ...

    def __len__(self) -> int: ...


FilePath = str | os.PathLike[str]
InMemory = Frame | Sequence[Row] | Row
Rows = FilePath | InMemory
Table = FilePath | Frame | Sequence[Row]


def is_polars(rows: object) -> bool:
    return "polars" in sys.modules and isinstance(rows, sys.modules["polars"].DataFrame)


def is_pandas(rows: object) -> bool:
    return hasattr(rows, "iloc") and hasattr(rows, "columns")


def columns_of(frame: Any) -> dict[str, Any]:
    """Each column, by name. A pandas index is not a column."""
    if is_polars(frame):
        return dict(frame.to_dict())
    if not is_pandas(frame):
        raise TypeError(f"Give a path, a pandas or Polars frame, or a list of dicts, not a {type(frame).__name__}.")
    columns = {str(name): cells for name, cells in frame.items()}
    if len(columns) < len(frame.columns):
        raise ValueError("The frame has two columns of the same name.")
    return columns


def records_of(rows: Sequence[Row] | Row) -> list[Row]:
    return [rows] if isinstance(rows, Mapping) else list(rows)


def names_of(rows: InMemory) -> list[Any]:
    if not isinstance(rows, Mapping | Sequence):
        return list(columns_of(rows))
    return list(dict.fromkeys(chain.from_iterable(row for row in records_of(rows) if isinstance(row, Mapping))))


def model_names(names: Collection[Any]) -> dict[Any, str]:
    """What a model calls each of these columns: an upload trims names, and brings them to Unicode NFC."""
    taken, found = set(map(str, names)), {}
    for name in names:
        tidy = unicodedata.normalize("NFC", str(name).strip())
        found[name] = str(name) if tidy in taken else tidy
        taken.add(tidy)
    return found
