"""What the priors of a learned network's leaves are centred on: the rows of an ancestor node, not the whole column."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.spn.jit import Flags, Floats, Indices, Ints, kernel
from app.spn.partition import P


class BinnedTable(NamedTuple):
    """The bins of all columns are numbered in one sequence."""

    value: Floats  # rows by columns
    bin: Ints  # -1 where missing
    column: Indices  # of each bin
    score: Floats  # of each bin: the normal score of its middle rank; zero in a column without order
    spike: Flags  # of each bin: it holds one repeated value, which only a categorical leaf should explain


class Summary(NamedTuple):
    counts: Floats  # of each bin
    moments: Floats  # count, mean and sum of squares of the cells outside spikes, by columns


class Reference(NamedTuple):
    shares: Floats  # of each bin within its column
    mean: Floats
    variance: Floats


@kernel
def _add_rows(table: BinnedTable, rows: Indices, scope: Indices, summary: Summary) -> None:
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


def shares_of(table: BinnedTable, counts: Floats) -> Floats:
    return np.asarray(counts / np.bincount(table.column, counts)[table.column])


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
        total, shift = count + P("GSMOOTH", 1), mean - self.inherited.mean
        variance = (squares + P("GSMOOTH", 1) * (self.inherited.variance + shift**2 * (count / total))) / total
        return Reference(self._shares(self.summary.counts), self.inherited.mean + shift * (count / total), variance)

    def _shares(self, counts: Floats) -> Floats:
        return shares_of(self.table, counts + P("SMOOTH", 10) * self.inherited.shares)

    def child(self, rows: Indices, scope: Indices) -> "Ancestor":
        return Ancestor(self.table, len(rows), summarise(self.table, rows, scope), self.reference, self)

    def reference_for(self, rows: Indices, scope: Indices) -> Reference:
        """From the nearest ancestor several times larger, less these very rows, which would count twice."""
        ancestor = self
        while ancestor.parent is not None and ancestor.n_rows < P("ANC", 4) * len(rows) + P("ANC0", 10):
            ancestor = ancestor.parent
        own = summarise(self.table, rows, scope).counts
        shares = ancestor.reference.shares
        if ancestor.n_rows >= 2 * len(rows) and P("EXCL", 1):
            shares = ancestor._shares(ancestor.summary.counts - own)
        return ancestor.reference._replace(shares=_tilted(self.table, shares, own) if P("TILT", 3) else shares)


def _tilted(table: BinnedTable, shares: Floats, own: Floats) -> Floats:
    """Lean the shares towards where the leaf's own cells lie, keeping their fine pattern, such as round numbers."""

    def log_normal(weights: Floats, widening: float | Floats) -> Floats:
        weights = shares_of(table, weights)
        offset = table.score - np.bincount(table.column, weights * table.score)[table.column]
        variance = (np.bincount(table.column, weights * offset**2)[table.column] + P("TFLOOR", 0.01)) * widening
        return np.asarray(-P("TDF", 4) * np.log1p(offset**2 / (2 * P("TDF", 4) * variance)))

    count = np.bincount(table.column, own)[table.column]
    tilt = log_normal(own + P("TILT", 3) * shares, 1 + P("TWIDE", 2) / (count + 1)) - log_normal(shares, 1.0)
    return shares_of(table, shares * np.exp(np.minimum(tilt, P("TCAP", 3))))
