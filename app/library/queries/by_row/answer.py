"""What such answers have in common."""

from abc import ABC, abstractmethod

import polars as pl

from app.core.errors import Caveat
from app.library.queries.by_row.shapes import Shape
from app.library.queries.keeping import Kept
from app.tables.flat_names import beside_answer
from app.tables.writers.csv import CsvStyle


class RowAnswer(ABC):
    csv_style = CsvStyle()

    def __init__(self, batches: list[slice], kept: Kept | None = None) -> None:
        self.batches, self.kept = batches, kept

    @abstractmethod
    def shapes(self, rows: slice) -> dict[str, Shape]:
        """A batch's part of each list in the JSON document. Ask for each batch once and in order, in one form."""

    @abstractmethod
    def columns(self, rows: slice) -> list[pl.Series]:
        """A batch's part of the flat table."""

    @abstractmethod
    def warnings(self) -> list[Caveat]:
        """Over the batches that were answered or foreseen."""

    @abstractmethod
    def foresee(self, rows: slice) -> None:
        """Notes the warnings that a batch's cells call for, without the model's work."""

    def frame(self, rows: slice) -> pl.DataFrame:
        answer = pl.DataFrame(self.columns(rows))
        return answer if self.kept is None else beside_answer(self.kept.frame(rows), answer)

    def csv_frame(self, rows: slice) -> pl.DataFrame:
        """In place of `frame`, for an answer whose cells are spelled otherwise as text."""
        return self.frame(rows)

    def as_read(self, names: list[str]) -> list[str]:
        """Those of the flat table's columns whose text may be numbers."""
        return names[: len(self.kept.names)] if self.kept else []
