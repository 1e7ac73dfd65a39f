"""A trained model: the equal mixture of its chains' draws. It never changes, and only answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.columns import Column, modelled
from app.spn.answering.leaf_values import block_for
from app.spn.answering.linked.mixture import Mixture
from app.spn.answering.passes import block_log_densities
from app.spn.answering.single_row import DRAWS_AT_ONCE, row_log_densities
from app.spn.circuit.draws import prepare
from app.spn.circuit.evidence import Evidence
from app.spn.circuit.grove import Grove, TrainedChain, Tree
from app.spn.circuit.network import Network
from app.spn.circuit.support import Support, support_of
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Floats
from app.spn.numerics.threads import BLOCK_ROWS, cores, in_parallel, row_blocks

_ANSWERS_IN_MEMORY = 2_000_000
_FEW_ROWS = 6  # up to here, row by row beats a block that is mostly empty


def log_mean_exp(logs: Floats) -> Floats:
    """Over the last axis."""
    top = np.maximum(logs.max(axis=-1), -1e308)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(logs - top[..., None]).mean(axis=-1)))


def _interval(by_draw: Floats, log_weights: Floats | None) -> Floats:
    """Each row's 5% and 95% points over the draws."""
    logs, shares = np.where(np.isfinite(by_draw), by_draw, -1e308), (0.05, 0.95)
    if log_weights is None:
        points = np.quantile(logs, shares, axis=1)
    else:
        log_weights = np.maximum(np.broadcast_to(log_weights, logs.shape), -1e308)
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        points = np.quantile(logs, shares, axis=1, weights=weights, method="inverted_cdf")
    return np.where(points > -1e300, points, -np.inf).T


@dataclass(frozen=True)
class Member:
    """One chain's network with its draws."""

    net: Network
    params: Parameters

    @property
    def n_draws(self) -> int:
        return len(self.params.weight)

    def log_densities(self, support: Support, evidence: Evidence) -> Floats:
        """Rows by draws."""
        out = np.empty((evidence.n_rows, self.n_draws))
        block = None
        for rows in row_blocks(evidence.n_rows):
            if block is None or len(block.x) != rows.stop - rows.start:
                block = block_for(self.net, rows.stop - rows.start)
            block_log_densities(self.net, support, self.params, evidence, rows.start, block, out)
        return out


class Model:
    """Its chains are all networks with leaves of one column, which are its `members`, or all `linked` groves."""

    def __init__(self, columns: tuple[Column, ...], chains: Iterable[TrainedChain]) -> None:
        self.all_columns = columns
        self.columns = modelled(columns)
        self.support = support_of(self.columns)
        self.members, trees = list[Member](), list[Tree]()
        for chain in chains:
            if isinstance(chain, Grove):
                warps, trees = chain.warps, trees + chain.trees
            else:
                self.members.append(Member(chain[0], prepare(chain[0], self.support, chain[1])))
        self.linked = Mixture(warps, trees, self.support) if trees else None
        ends = np.cumsum([member.n_draws for member in self.members]).tolist()
        self.spans = [slice(end - member.n_draws, end) for member, end in zip(self.members, ends, strict=True)]
        self.n_draws: int = self.linked.n_draws if self.linked else ends[-1]

    @cached_property
    def work_per_row(self) -> int:
        """Nodes times draws."""
        if self.linked:
            return self.linked.work_per_row
        return sum(len(member.net.is_sum) * member.n_draws for member in self.members)

    @cached_property
    def n_bytes(self) -> int:
        if self.linked:
            return self.linked.n_bytes
        return sum(np.asarray(array).nbytes for member in self.members for array in (*member.net, *member.params))

    def log_densities(self, evidence: Evidence, each: bool = True) -> Floats:
        """log p_s(row), rows by draws s. Unknown cells are integrated out. Unless `each`, only their mean need hold."""
        if self.linked:
            return self.linked.log_densities(evidence, each)
        out = np.empty((evidence.n_rows, self.n_draws))
        if evidence.n_rows <= _FEW_ROWS and len(evidence.pieces) == 0 and evidence.region.max(initial=-1) < 0:
            for member, span in zip(self.members, self.spans, strict=True):
                value = np.empty((DRAWS_AT_ONCE, len(member.net.is_sum)))
                for row, point in enumerate(evidence.point):
                    if not row_log_densities(member.net, self.support, member.params, point, value, out[row, span]):
                        out[row, span] = member.log_densities(self.support, evidence.take(slice(row, row + 1)))
            return out

        def answer(task: tuple[slice, int]) -> None:
            rows, index = task
            out[rows, self.spans[index]] = self.members[index].log_densities(self.support, evidence.take(rows))

        size = BLOCK_ROWS * int(np.clip(evidence.n_rows // (BLOCK_ROWS * cores()), 1, 8))
        in_parallel(answer, [(rows, i) for i in range(len(self.members)) for rows in row_blocks(evidence.n_rows, size)])
        return out

    def log_density(self, evidence: Evidence, given: Evidence | None = None) -> Floats:
        """log p(row | given); minus infinity or NaN where the row, or what is given, has probability zero."""
        return self.log_density_and_interval(evidence, given, uncertainty=False)[0]

    def log_density_and_interval(
        self, evidence: Evidence, given: Evidence | None, uncertainty: bool
    ) -> tuple[Floats, Floats]:
        """With `uncertainty`, also each row's 5% and 95% points over the draws. `given` has one row, or one for each.

        The answer is sum p_s(row, given) / sum p_s(given): draws count by how well they explain the evidence, in
        the interval too.
        """
        answer, interval = np.empty(evidence.n_rows), np.empty((evidence.n_rows if uncertainty else 0, 2))
        shared = self.log_densities(given, uncertainty) if given is not None and given.n_rows == 1 else None
        joint = evidence if given is None else evidence.together(given)
        for rows in row_blocks(evidence.n_rows, max(BLOCK_ROWS, _ANSWERS_IN_MEMORY // self.n_draws)):
            by_draw = self.log_densities(joint.take(rows), uncertainty)
            answer[rows], margin = log_mean_exp(by_draw), None
            if given is not None:
                margin = self.log_densities(given.take(rows), uncertainty) if shared is None else shared
                with np.errstate(invalid="ignore"):
                    answer[rows] -= log_mean_exp(margin)
                    by_draw -= margin
            if uncertainty:
                interval[rows] = _interval(by_draw, margin)
        if uncertainty and self.linked:  # fewer leaves were skipped, which must not change the answer's last digits
            answer = self.log_density(evidence, given)
        return answer, interval
