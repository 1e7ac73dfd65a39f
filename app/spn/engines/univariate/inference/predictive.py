"""Each column's distribution given the rest of its row, for all columns from one pass up and one down."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.univariate.inference.leaf_values import Block, block_for
from app.spn.engines.univariate.inference.number_distribution import NumberDistribution
from app.spn.engines.univariate.inference.passes import pass_down, pass_up, total_shift
from app.spn.engines.univariate.network import Network, column_leaves
from app.spn.leaves.dispatch import (
    CATEGORICAL,
)
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Floats, Indices, Ints, kernel
from app.spn.numerics.special import exp, log
from app.spn.numerics.threads import BLOCK_ROWS

if TYPE_CHECKING:
    from app.spn.engines.univariate.model import UnivariateModel

_SHARES_IN_MEMORY = 10_000_000


@kernel
def _leaf_shares(net: Network, block: Block, slope: Floats, linear: bool, share: Floats, log_total: Floats) -> None:
    """p(leaf | the other columns) into `share` (leaves, rows), and log p(those) into `log_total` (columns, rows)."""
    n_rows = len(block.x)
    for column in range(len(log_total)):
        first, stop = column_leaves(net, column)
        leaves, top, total = range(first, stop), log_total[column], block.lane
        top[:], total[:] = -1e308, 0.0
        if linear:
            for row in range(n_rows):
                top[row] = total_shift(block, row) - block.shift[column, row]
        else:
            for leaf in leaves:
                for row in range(n_rows):
                    top[row] = max(top[row], slope[leaf, row])
        for leaf in leaves:
            for row in range(n_rows):
                share[leaf, row] = slope[leaf, row] if linear else exp(slope[leaf, row] - top[row])
                total[row] += share[leaf, row]
        for row in range(n_rows):
            top[row] += log(total[row])
            total[row] = 1.0 / total[row] if total[row] > 0.0 else 0.0
        for leaf in leaves:
            for row in range(n_rows):
                share[leaf, row] *= total[row]


def _parametric_leaves(net: Network, params: Parameters, column: int) -> tuple[Indices, Ints, Floats]:
    leaves = np.flatnonzero((net.column == column) & (net.family != CATEGORICAL))
    values = params.leaf.take(leaves, axis=2).transpose(1, 0, 2).reshape(params.leaf.shape[1], -1)
    return leaves, np.tile(net.family[leaves], len(params.leaf)), values


def rows_at_once(model: "UnivariateModel") -> int:
    return int(np.clip(_SHARES_IN_MEMORY // model.work_per_row, 1, BLOCK_ROWS))


class Predictive:
    """For a block of at most `rows_at_once` rows. Draws weigh as the evidence says, or alike if `averaging`."""

    def __init__(self, model: "UnivariateModel", evidence: Evidence, averaging: bool = False) -> None:
        self._model, n_rows = model, evidence.n_rows
        self._shares = [np.empty((m.n_draws, len(m.net.column), n_rows)) for m in model.members]
        log_totals = np.empty((model.n_draws, len(model.columns), n_rows))
        rest = np.empty((len(model.columns), n_rows))
        for member, span, shares in zip(model.members, model.spans, self._shares, strict=True):
            net, block, linear = member.net, block_for(member.net, n_rows), True
            slope = np.empty_like(block.value)
            for draw in range(member.n_draws):
                linear = pass_up(net, model.support, member.params, draw, evidence, 0, block, linear)
                pass_down(net, member.params.weight[draw], block.value, linear, slope, rest)
                _leaf_shares(net, block, slope, linear, shares[draw], log_totals[span.start + draw])
        top = log_totals.max(axis=0)
        self.possible = np.isfinite(top)  # columns by rows: the rest of the row has positive probability
        by_draw = np.isfinite(log_totals) if averaging else np.exp(log_totals - np.where(self.possible, top, 0))
        self._by_draw = by_draw / np.maximum(by_draw.sum(axis=0), 1)

    def _weights(self, member: int, column: int, leaves: slice | Indices) -> Floats:
        """Draws by leaves by rows."""
        return np.asarray(self._shares[member][:, leaves] * self._by_draw[self._model.spans[member], column, None])

    def _bin_weights(self, member: int, column: int) -> Floats:
        net, params = self._model.members[member].net, self._model.members[member].params
        weights = self._weights(member, column, net.leaves(column, CATEGORICAL))
        return np.asarray((net.block(params.table, column) @ weights).sum(axis=0))

    def probabilities(self, column: int) -> Floats:
        """Of a categorical column: rows by categories."""
        return np.asarray(np.sum([self._bin_weights(m, column) for m in range(len(self._shares))], axis=0).T)

    def numbers(self, column: int, rows: list[int], least: float) -> Iterator[NumberDistribution]:
        """Of a numeric column, for each of `rows`. Leaves with less weight than `least` are left out."""
        members, support = self._model.members, self._model.support
        spans, families, values = zip(*(_parametric_leaves(m.net, m.params, column) for m in members), strict=True)
        n_rows = self.possible.shape[1]
        weights = np.concatenate([self._weights(m, column, span).reshape(-1, n_rows) for m, span in enumerate(spans)])
        family, leaves = np.concatenate(families), np.concatenate(values, axis=1)
        cuts = [member.net.cuts_of(column) for member in members]
        starts, stops = np.concatenate([c[:-1] for c in cuts]), np.concatenate([c[1:] for c in cuts])
        bin_weights = np.concatenate([self._bin_weights(member, column) for member in range(len(members))])
        order = np.argsort(family, kind="stable")
        for row, weight in zip(rows, weights.T[rows], strict=True):
            kept = order[weight[order] > least]
            yield NumberDistribution(
                family[kept],
                np.ascontiguousarray(np.vstack([leaves[:, kept], weight[kept]])),
                np.stack([starts, stops, bin_weights[:, row]]),
                float(support.lower[column]),
                float(support.upper[column]),
                bool(support.discrete[column]),
            )
