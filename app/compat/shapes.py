"""The shape of an interval, as it was before a `Series` took its place."""

from app.library.queries.by_row.shapes import Cells, Series


class Pair(Series):
    def __init__(self, low: Cells, high: Cells) -> None:
        super().__init__([low, high])
        self.low, self.high = low, high
