"""What each kind of table must be able to do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from spn_client.flat import Cells
from spn_client.results import or_else


class Form(ABC):
    @abstractmethod
    def frame(self, columns: Sequence[Cells]) -> Any:
        """An answer with a row for each of the caller's rows, if there were any."""

    @abstractmethod
    def numbers(self, cells: Cells) -> Any:
        """An answer of one column."""

    def stand_in(self, columns: Sequence[Cells]) -> Any:
        """Rows that a model has made up."""
        return self.frame(columns)

    def given_back(self, frame: Any) -> Any:
        """The caller's own rows, from the frame in which they were filled."""
        return frame

    def picked(self, rows: list[int]) -> "Form":
        """The form of an answer about only these of the caller's rows."""
        return self

    def matrix(self, rows: list[list[float | None]]) -> Any:
        return [[or_else(value, math.nan) for value in row] for row in rows]
