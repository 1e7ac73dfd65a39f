"""What the priors of a learned network's leaves are centred on: the rows of an ancestor node, not the whole column."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.spn.numerics.jit import Flags, Floats, Indices, Ints, kernel

_LARGER = 3
_INHERITED_COUNTS = 30.0  # rows' worth of the next ancestor's shares
_INHERITED_VALUES = 3.0  # and of its mean and variance
_STEEPEST_TILT = 3.0


class BinnedTable(NamedTuple):
    """The bins of all columns are numbered in one sequence."""

    value: Floats  # rows by columns
    bin: Ints  # -1 where missing
    first: Indices  # column d's bins are first[d]:first[d + 1]
    column: Indices  # of each bin
    score: Floats  # of each bin: where it lies, in about standard deviations; zero in a column without order
    spike: Flags  # of each bin: it holds one repeated value, which only a categorical leaf should explain


class Summary(NamedTuple):
    counts: Floats  # of each bin
    moments: Floats  # count, mean and sum of squares of the cells outside spikes, by columns


class Reference(NamedTuple):
    shares: Floats  # of each bin within its column
    mean: Floats
    variance: Floats


class LeafReference(NamedTuple):
    shares: Floats
    mean: float
    variance: float


@kernel
def _add_rows(table: BinnedTable, rows: Indices, scope: Indices, summary: Summary) -> None:
    """Adds the rows' cells to the bins' counts and, by Welford's method, to `summary.moments` (3, columns)."""
    count, mean, squares = summary.moments[0], summary.moments[1], summary.moments[2]
    for row in rows:
        for column in scope:
            bin_ = table.bin[row, column]
            if bin_ < 0:
                continue
            summary.counts[bin_] += 1.0
            if not table.spike[bin_]:
                before = table.value[row, column] - mean[column]
                count[column] += 1.0
                mean[column] += before / count[column]
                squares[column] += before * (table.value[row, column] - mean[column])


def summarise(table: BinnedTable, rows: Indices, scope: Indices) -> Summary:
    summary = Summary(np.zeros(len(table.column)), np.zeros((3, table.value.shape[1])))
    _add_rows(table, rows, scope, summary)
    return summary


def shares_of(column: Indices, counts: Floats) -> Floats:
    return np.asarray(counts / np.bincount(column, counts)[column])


@dataclass(frozen=True)
class Ancestor:
    table: BinnedTable
    n_rows: int
    summary: Summary
    inherited: Reference  # from further up, to fill in where these rows are few
    parent: "Ancestor | None" = None

    @cached_property
    def reference(self) -> Reference:
        count, mean, squares = self.summary.moments
        total, shift = count + _INHERITED_VALUES, mean - self.inherited.mean
        variance = (squares + _INHERITED_VALUES * (self.inherited.variance + shift**2 * (count / total))) / total
        shares = shares_of(self.table.column, self.summary.counts + _INHERITED_COUNTS * self.inherited.shares)
        return Reference(shares, self.inherited.mean + shift * (count / total), variance)

    def child(self, rows: Indices, scope: Indices) -> "Ancestor":
        return Ancestor(self.table, len(rows), summarise(self.table, rows, scope), self.reference, self)

    def references_for(self, rows: Indices, columns: Indices) -> list[LeafReference]:
        """From the nearest ancestor several times larger, less these very rows, which would count twice."""
        ancestor, first = self, self.table.first
        while ancestor.parent is not None and ancestor.n_rows < _LARGER * len(rows) + 10:
            ancestor = ancestor.parent
        sizes = first[columns + 1] - first[columns]
        ends, owner = np.cumsum(sizes), np.repeat(np.arange(len(columns)), sizes)
        bins = np.arange(len(owner)) + (first[columns + 1] - ends)[owner]
        own = summarise(self.table, rows, columns).counts[bins]
        others = ancestor.summary.counts[bins] - own * (ancestor.n_rows >= 2 * len(rows))
        shares = shares_of(owner, others + _INHERITED_COUNTS * ancestor.inherited.shares[bins])
        if (score := self.table.score[bins]).any():
            shares = _tilted(shares, own, score, owner)
        _, mean, variance = ancestor.reference
        return [
            LeafReference(shares[end - size : end], mean[column], variance[column])
            for column, size, end in zip(columns.tolist(), sizes.tolist(), ends.tolist(), strict=True)
        ]


def _tilted(shares: Floats, own: Floats, score: Floats, owner: Indices) -> Floats:
    """Lean the shares towards where the leaf's own cells lie, keeping their fine pattern, such as round numbers."""

    def log_bell(weights: Floats, widening: float | Floats) -> Floats:
        """A heavy-tailed bell over the bins' scores, with the weights' mean and variance."""
        weights = shares_of(owner, weights)
        square = (score - np.bincount(owner, weights * score)[owner]) ** 2
        variance = (np.bincount(owner, weights * square)[owner] + 0.01) * widening
        return np.asarray(-4 * np.log1p(square / (8 * variance)))

    tilt = log_bell(own + shares, 1 + 4 / (np.bincount(owner, own)[owner] + 1)) - log_bell(shares, 1.0)
    return shares_of(owner, shares * np.exp(np.minimum(tilt, _STEEPEST_TILT)))
