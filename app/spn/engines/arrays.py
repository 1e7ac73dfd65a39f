"""Records as named arrays, for the stored formats.

Stored names never change. Renaming a field changes only its mapping, and a new array needs a new format version.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]
Header = dict[str, Any]


class Group(NamedTuple):
    """The arrays of one record, stored as PREFIX.NAME."""

    fields: Mapping[str, str]  # from the stored name to the field that holds it in memory

    @staticmethod
    def of(*names: str) -> "Group":
        """For fields that are stored under their own names."""
        return Group({name: name for name in names})

    def names(self, prefix: str) -> list[str]:
        return [f"{prefix}.{name}" for name in self.fields]

    def write(self, prefix: str, record: object) -> Arrays:
        return {f"{prefix}.{name}": getattr(record, field) for name, field in self.fields.items()}

    def read(self, prefix: str, arrays: Arrays) -> dict[str, Any]:
        return {field: arrays[f"{prefix}.{name}"] for name, field in self.fields.items()}

    def is_in(self, prefix: str, arrays: Arrays) -> bool:
        return all(name in arrays for name in self.names(prefix))
