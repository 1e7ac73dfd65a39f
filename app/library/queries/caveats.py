"""What an answer says of its evidence: that it is impossible, was left out, or lies beyond the training rows."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from app.core.columns import LARGEST_NUMBER, bounds_of
from app.core.errors import Caveat
from app.spn.encoding.asked import Asked
from app.spn.encoding.layer import Coded, Layer
from app.spn.numerics.jit import Flags
from app.tables.cells import CellCodec

_MOST_NAMED = 5
_CELLS_AT_ONCE = 2**19


class Caveats:
    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        seen = np.array([column.seen or (-np.inf, np.inf) for column in layer.columns])
        slack = np.array([axis.slack(np.abs(ends).max()) for axis, ends in zip(layer.axes, seen, strict=True)])
        self.least, self.greatest = seen[:, 0] - slack, seen[:, 1] + slack

    def impossible_cells(self, coded: Coded) -> Flags:
        return coded.evidence.impossible[:, : len(self.layer.columns)]

    def cause(self, asked: Asked, row: int, impossible: Flags) -> str:
        """Of the row's probability of zero, given which of its cells are impossible."""
        if not impossible.any():
            return "no leaf of the model allows it"
        column, choice = self.layer.columns[place := int(impossible.argmax())], asked.choices.get((row, place))
        if choice and choice.kind == "missing":
            return f"column {column.name!r} was never missing"
        if column.type == "categorical":
            return f"column {column.name!r} has no such category"
        if choice and choice.kind == "range" and self.layer.allowed(place, asked.take(np.array([row]))):
            return f"the range holds no value that column {column.name!r} records"
        whole = "a whole number " if column.type == "integer" else ""
        low, high = CellCodec(column).decode(np.array(bounds_of(column)).clip(-LARGEST_NUMBER, LARGEST_NUMBER))
        low, high = ("-inf" if column.min is None else low), ("inf" if column.max is None else high)
        return f"column {column.name!r} must be {whole}within [{low}, {high}]"

    def outside_training_range(self, asked: Asked, where: str, skips_impossible: bool = False) -> list[Caveat]:
        """Values, and ranges or sets that lie wholly outside. An impossible cell has a warning of its own."""
        outside = (asked.values < self.least) | (asked.values > self.greatest)
        for (row, place), choice in asked.choices.items():
            beyond = [high < self.least[place] or low > self.greatest[place] for low, high in choice.intervals]
            outside[row, place] = bool(beyond) and all(beyond)
        if not outside.any():
            return []
        suspects = np.flatnonzero(outside.any(axis=1))
        for rows in np.array_split(suspects, 1 + len(suspects) * outside.shape[1] // _CELLS_AT_ONCE):
            outside[rows] &= ~self.layer.out_of_bounds(asked.values[rows])
            if skips_impossible and asked.choices:
                outside[rows] &= ~self.impossible_cells(self.layer.encode(asked.take(rows)))
        if not outside.any():
            return []
        named = []
        for place in np.flatnonzero(outside.any(axis=0))[:_MOST_NAMED].tolist():
            column, first = self.layer.columns[place], int(outside[:, place].argmax())
            low, high = CellCodec(column).decode(np.array(column.seen))
            named.append(f"{where.format(first)}: column {column.name!r} was seen from {low} to {high}")
        count = f"{outside.any(axis=1).sum()} of {asked.n_rows} rows go" if asked.n_rows > 1 else "The evidence goes"
        detail = f"{count} beyond the training rows, where the answer is an extrapolation. {'; '.join(named)}."
        return [Caveat("outside_training_range", detail)]


class ImpossibleRows:
    """Counts them over a query's batches, and names the first few. A batch that is noted again replaces itself."""

    def __init__(self, caveats: Caveats, n_rows: int) -> None:
        self._caveats, self._n_rows = caveats, n_rows
        self._by_batch: dict[int, tuple[int, list[str]]] = {}
        self._cells: dict[int, NDArray[np.uint8]] = {}  # by batch, a bit for each: those that `leave_out` found

    def foresee(self, batch: slice, *parts: tuple[Asked, Coded]) -> None:
        """Notes the rows that have an impossible cell."""
        impossible, found = self._impossible(parts), np.zeros(batch.stop - batch.start, bool)
        for _, cells in impossible:
            found |= cells.any(axis=1)
        self._note(batch, found, impossible)

    def leave_out(self, batch: slice, asked: Asked) -> Asked:
        """The rows without their impossible cells, which are noted. A batch that comes again is not searched again."""
        if batch.start in self._cells:
            cells = np.unpackbits(self._cells[batch.start], axis=1, count=asked.values.shape[1]).astype(bool)
        else:
            cells = self._caveats.impossible_cells(self._caveats.layer.encode(asked))
            self._cells[batch.start] = np.packbits(cells, axis=1)
            self._note(batch, np.asarray(cells.any(axis=1)), [(asked, cells)])
        return asked.without(cells)

    def note(self, batch: slice, found: Flags, *parts: tuple[Asked, Coded]) -> None:
        """The rows' evidence may come in parts, and a part may have one row for all."""
        if found.any():
            self._note(batch, found, self._impossible(parts))

    def _impossible(self, parts: Iterable[tuple[Asked, Coded]]) -> list[tuple[Asked, Flags]]:
        return [(asked, self._caveats.impossible_cells(coded)) for asked, coded in parts]

    def _note(self, batch: slice, found: Flags, impossible: list[tuple[Asked, Flags]]) -> None:
        if not len(rows := found.nonzero()[0]):
            return
        causes = []
        for row in rows[:_MOST_NAMED].tolist():
            asked, cells = max(impossible, key=lambda part: bool(part[1][row % part[0].n_rows].any()))
            cause = self._caveats.cause(asked, row % asked.n_rows, cells[row % asked.n_rows])
            causes.append(f"rows[{batch.start + row}]: {cause}")
        self._by_batch[batch.start] = len(rows), causes

    def zero_probability(self) -> list[Caveat]:
        return self._warning("zero_probability", "{} rows have probability zero, and get null.")

    def skipped(self) -> list[Caveat]:
        return self._warning("evidence_skipped", "In {} rows, impossible cells were left out of the evidence.")

    def _warning(self, code: str, sentence: str) -> list[Caveat]:
        if not self._by_batch:
            return []
        batches = [self._by_batch[start] for start in sorted(self._by_batch)]
        share = f"{sum(count for count, _ in batches)} of {self._n_rows}"
        causes = [cause for _, own in batches for cause in own][:_MOST_NAMED]
        return [Caveat(code, f"{sentence.format(share)} {'; '.join(causes)}.")]
