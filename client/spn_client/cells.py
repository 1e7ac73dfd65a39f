"""Values, ranges, sets and gaps, from Python to JSON."""

import math
import numbers
import sys
from collections.abc import Mapping
from datetime import date
from typing import Any, SupportsFloat

Row = Mapping[str, Any]
End = SupportsFloat | date | str | None


def between(low: End = None, high: End = None) -> dict[str, Any]:
    """A closed range of numbers or dates, with all of each recorded value in it. An end that is None is left open."""
    ends = (("min", low, -math.inf), ("max", high, math.inf))
    return {name: end for name, end, infinity in ends if end is not None and plain(end) != plain(infinity)}


def one_of(*values: str | float | bool | date) -> dict[str, Any]:
    """A set of values. A Python `set` means the same."""
    return {"in": list(values)}


def missing() -> dict[str, Any]:
    """The cell is known to be empty, where None only leaves it unknown. For a model whose gaps are modelled."""
    return {"missing": True}


def not_missing() -> dict[str, Any]:
    """The cell has some value. For a model whose gaps are modelled."""
    return {"missing": False}


def plain(value: object) -> Any:
    """What JSON can hold. An infinity goes as text, to be refused by name: as null it would pass for missing."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, int | numbers.Integral):
        return int(value) if abs(int(value)) < 2**63 else str(value)
    if isinstance(value, Mapping):
        return {str(name): plain(part) for name, part in value.items()}
    if isinstance(value, set | frozenset):
        return {"in": [plain(member) for member in value]}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    if numpy := sys.modules.get("numpy"):  # unless the caller has loaded it, this is none of its values
        if isinstance(value, numpy.floating):
            return plain(float(value))
        if isinstance(value, numpy.bool_):
            return bool(value)
        if isinstance(value, numpy.datetime64) and numpy.isnat(value):
            return None
        if isinstance(value, numpy.ndarray):
            return [plain(member) for member in value]
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)


def as_text(value: object) -> str:
    """As the service spells a value in a name or in a column of text."""
    if isinstance(value, date):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)
