"""What the stored formats call each array: from the stored name to the field that holds it in memory.

Stored names never change. Renaming a field changes only the right-hand side, and a new array needs a new version.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from app.store.container import Arrays


class Group(NamedTuple):
    """The arrays of one record, stored as PREFIX.NAME."""

    fields: Mapping[str, str]

    def names(self, prefix: str) -> list[str]:
        return [f"{prefix}.{name}" for name in self.fields]

    def write(self, prefix: str, record: object) -> Arrays:
        return {f"{prefix}.{name}": getattr(record, field) for name, field in self.fields.items()}

    def read(self, prefix: str, arrays: Arrays) -> dict[str, Any]:
        return {field: arrays[f"{prefix}.{name}"] for name, field in self.fields.items()}

    def is_in(self, prefix: str, arrays: Arrays) -> bool:
        return all(name in arrays for name in self.names(prefix))


def _alike(*names: str) -> Group:
    return Group({name: name for name in names})


# Since version 1.
NETWORK = _alike("column", "family", "is_sum", "first", "child", "first_cut", "cuts")
DRAWS = _alike("weight", "location", "sharpness", "table")
STATISTICS = _alike("edge", "leaf", "table")
PRIORS = _alike(
    *("mean", "variance", "shares", "resolution", "learned", "given", "given_table"),
    *("alpha", "edge_group", "hyper", "edge_alpha"),
)
PROGRESS = ("sweeps", "burn_in", "draws", "sweep", "row", "log_likelihood", "sampler_seconds", "seconds", "trace")

# Since version 2.
WARPS = _alike("first_knot", "x", "z", "first_level", "level_start")
SCOPE = _alike("column", "warp", "first_coordinate", "parent", "size", "is_shared", "shared", "variable", "level")
TREE = _alike("weight", "mean", "factor", "table")
SAPLING = _alike("used", "left")
PLACE = _alike("cluster", "z", "missing_states")
DRAWN = _alike("weight", "mean", "square", "table")
RECIPE = ("strength", "shrink", "firmness", "backoff", "alpha", "reserve")
