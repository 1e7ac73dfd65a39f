"""A column's training rows, counted in bins fine enough to reproduce its shape."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from app.core.columns import Column
from app.spn.encoding.stored import Number, Stored
from app.spn.numerics.jit import Floats, Indices

FEW_VALUES = 12
_MOST_QUANTILES, _ROWS_OF_A_QUANTILE = 60, 20
Count = Annotated[int, Field(ge=0, lt=2**53)]


class Histogram(Stored):
    """Bin b holds the values above tops[b - 1], up to tops[b]. After them comes the bin of missing cells.

    The least value, the greatest and the common ones have bins to themselves, and so has each category.
    """

    tops: list[Number] = Field(min_length=1)
    counts: list[Count]
    is_complete: bool = False  # no value was seen but the tops of the bins that have rows

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.counts) != len(self.tops) + 1 or (np.diff(self.tops) <= 0).any() or not any(self.counts):
            raise ValueError("the bins are out of order, or lack counts")
        return self

    @cached_property
    def _tops(self) -> Floats:
        return np.array(self.tops)

    @property
    def values(self) -> Floats:
        """Those that were seen, if it `is_complete`."""
        return np.asarray(self._tops[np.array(self.counts[:-1]) > 0])

    def bins_of(self, cells: Floats) -> Indices:
        return np.where(np.isnan(cells), len(self.tops), np.searchsorted(self._tops[:-1], cells))

    def ends_of(self, bin_: int) -> tuple[float, float]:
        top = self.tops[bin_]
        return float(np.nextafter(self.tops[bin_ - 1], np.inf)) if bin_ else top, top


def _tops_of_numbers(ordered: Floats) -> tuple[Floats, bool]:
    distinct, counts = np.unique(ordered, return_counts=True)
    n_bins = int(np.clip(len(ordered) // _ROWS_OF_A_QUANTILE, 2, _MOST_QUANTILES))
    size = len(ordered) / n_bins
    alone = (counts >= max(size / 2, 3)) | (len(distinct) <= FEW_VALUES)
    alone[[0, -1]] = True
    in_tails = np.array([rank for rank in 3 ** np.arange(2, 20) if rank < size], int)
    ranks = np.concatenate([(np.arange(1, n_bins) * size).astype(int), in_tails, -in_tails])
    below = np.nextafter(distinct[alone][1:], -np.inf)
    return np.unique(np.concatenate([ordered[ranks], distinct[alone], below])), bool(alone.all())


def histogram_of(column: Column, cells: Floats) -> Histogram:
    present = np.sort(cells[~np.isnan(cells)])
    if column.type == "categorical" or not len(present):
        tops, is_complete = np.arange(max(len(column.categories), 1.0)), True
    else:
        tops, is_complete = _tops_of_numbers(present)
    counts = np.diff(np.searchsorted(present, tops, "right"), prepend=0).tolist()
    return Histogram(tops=tops.tolist(), counts=[*counts, len(cells) - len(present)], is_complete=is_complete)
