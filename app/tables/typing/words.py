"""A column of text, held as its spellings and each row's index among them, so that each is examined only once."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.tables.gather import cells_as_text, is_missing_mark
from app.tables.source import Context


@dataclass(frozen=True)
class Words:
    """`texts` are trimmed and may repeat. A row's code is -1 if its cell is missing."""

    texts: pl.Series
    codes: NDArray[np.int32]

    @staticmethod
    def of(cells: pl.Series) -> "Words":
        if cells.dtype.is_numeric():
            cells = cells_as_text(cells)
        if cells.dtype == pl.String:
            texts, codes = cells.fill_null(""), np.arange(len(cells), dtype=np.int32)
        else:
            distinct = cells.unique().drop_nulls()
            used = distinct.to_physical().to_numpy()
            lookup = np.full(int(used.max(initial=0)) + 2, -1, dtype=np.int32)
            lookup[used] = np.arange(len(used))
            texts = distinct.cast(pl.String)
            codes = lookup[cells.to_physical().fill_null(len(lookup) - 1).to_numpy()]
        texts = texts.str.strip_chars()
        if (texts.str.len_bytes() != texts.str.len_chars()).any():
            texts = texts.str.normalize("NFC")
        return Words(texts.alias(""), codes).without([""])

    @property
    def present(self) -> int:
        return int(np.count_nonzero(self.codes >= 0))

    def without(self, marks: list[str]) -> "Words":
        """The same column with these spellings missing."""
        keep = ~self.texts.is_in(marks)
        if keep.all():
            return self
        kept = keep.to_numpy()
        renumbered = np.append(np.where(kept, kept.cumsum() - 1, -1), -1).astype(np.int32)
        return Words(self.texts.filter(keep), renumbered[self.codes])

    def number_marks(self, context: Context) -> list[str]:
        """The spellings that would be missing if this were a column of numbers or booleans."""
        if context.options.missing is not None:
            candidates = self.texts.filter(self.texts.is_in(context.options.missing))
        else:
            candidates = self.texts.filter(self.texts.str.contains(r"^\D{1,4}$"))
        return [text for text in candidates.unique() if is_missing_mark(text, context)]

    def rows(self, chosen: pl.Series) -> NDArray[np.bool_]:
        """The rows whose spelling is chosen."""
        return np.append(chosen.to_numpy(), False)[self.codes]

    def spread(self, values: pl.Series) -> pl.Series:
        """Each row's value, from a value for each spelling."""
        return values.clone().extend_constant(None, 1).gather(np.where(self.codes < 0, len(values), self.codes))

    def at_first(self, rows: NDArray[np.bool_]) -> str:
        return str(self.texts[int(self.codes[rows.argmax()])])
