"""Which form of an answer an `Accept` header asks for."""

import re
from functools import lru_cache

from app.library.queries.media_types import ARROW as ARROW
from app.library.queries.media_types import CSV as CSV
from app.library.queries.media_types import JSON as JSON
from app.library.queries.media_types import PARQUET as PARQUET

TABLES = (CSV, PARQUET, ARROW)

_WEIGHT = re.compile(r";\s*q\s*=\s*([01](?:\.\d*)?|\.\d+)\s*(?:;|$)")


@lru_cache(64)
def preferred(accept: str) -> str:
    """A table must be named, and wins a tie only against a wildcard. Whatever else is asked for, the answer is JSON."""
    weights: dict[str, float] = {}
    for entry in accept.lower().split(","):
        weight = _WEIGHT.search(entry)
        weights.setdefault(entry.partition(";")[0].strip(), float(weight[1]) if weight else 1.0)
    table = max((kind for kind in weights if kind in TABLES), key=weights.__getitem__, default=None)
    if table is None or not weights[table]:
        return JSON
    if JSON in weights:
        return table if weights[table] > weights[JSON] else JSON
    return table if weights[table] >= weights.get("application/*", weights.get("*/*", 0)) else JSON
