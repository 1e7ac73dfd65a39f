"""A trained model whose leaves have one column, and its answers."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.core.columns import Column
from app.core.errors import Invalid
from app.spn.encoding.evidence import Evidence, no_evidence
from app.spn.engines.base import Conditioned, Model, Moments, impossible_given
from app.spn.engines.predicted import USUAL, Cuts, Predictions, PredictOptions
from app.spn.engines.tail_probability import CellTails
from app.spn.engines.univariate.draws import TrainedNetwork, prepare
from app.spn.engines.univariate.inference import cell_queries, dependence, moments, sampling
from app.spn.engines.univariate.inference.conditioning import node_flows, posterior_weights
from app.spn.engines.univariate.inference.densities import Member, log_densities
from app.spn.leaves.dispatch import N_FAMILIES
from app.spn.numerics.jit import Flags, Floats, Ints
from app.spn.numerics.threads import in_parallel, seeded_blocks


class UnivariateModel(Model):
    """Each chain's network is one of its `members`, whose draws are that member's span of all the draws."""

    def __init__(self, columns: tuple[Column, ...], chains: list[TrainedNetwork]) -> None:
        super().__init__(columns)
        self.members = members = [Member(net, prepare(net, self.support, draws)) for net, draws in chains]
        ends = np.cumsum([member.n_draws for member in members]).tolist()
        self.spans = [slice(end - member.n_draws, end) for member, end in zip(members, ends, strict=True)]
        self.n_draws = ends[-1]
        self.work_per_row = sum(len(member.net.is_sum) * member.n_draws for member in members)
        self.n_bytes = sum(np.asarray(array).nbytes for member in members for array in (*member.net, *member.params))

    def log_densities(self, evidence: Evidence, each: bool = True) -> Floats:
        return log_densities(self, evidence)

    def condition(self, given: Evidence) -> "UnivariateConditioned":
        parts = in_parallel(lambda member: posterior_weights(member, self.support, given), self.members)
        logs = np.concatenate([roots for _, roots in parts])
        if not np.isfinite(logs.max()):
            raise impossible_given()
        share, weights = np.exp(logs - logs.max()), [weights for weights, _ in parts]
        pieces = [given.weighted_pieces_of(0, column, self.support) for column in range(len(self.columns))]
        first_piece = np.cumsum([0, *map(len, pieces)]).astype(np.int32)
        return UnivariateConditioned(self, given, share / share.sum(), weights, first_piece, np.concatenate(pieces))

    def predict(
        self, evidence: Evidence, wanted: Flags, cuts: Cuts | None = None, summary: PredictOptions = USUAL
    ) -> Predictions:
        return cell_queries.predict(self, evidence, wanted, cuts or {}, summary)

    def cell_tails(self, evidence: Evidence, log_density: Floats) -> CellTails:
        return cell_queries.cell_tails(self, evidence)

    def draw_each(self, evidence: Evidence, rng: np.random.Generator, n: int = 1) -> Floats:
        codes = np.full((evidence.n_rows * n, len(self.columns)), np.nan)
        for rows, own_rng in seeded_blocks(evidence.n_rows, rng):  # in turn, as `condition` uses the threads
            for row in rows:
                with suppress(Invalid):
                    codes[row * n :][:n] = self.condition(evidence.take(slice(row, row + 1))).sample(n, own_rng)
        return codes

    def family_weights(self) -> Floats:
        prior, total = self.condition(no_evidence(self.support)), np.zeros(N_FAMILIES * len(self.columns))
        for index, member in enumerate(self.members):
            flow = np.sum([share * prior.flows(index, draw) for draw, share in prior.draws_of(index)], axis=0)
            places = N_FAMILIES * member.net.column + member.net.family
            total += np.bincount(places, flow[: len(places)], len(total))
        return total.reshape(-1, N_FAMILIES)

    def dependence_work(self, n_columns: int) -> int:
        """Each leaf of an asked column meets each other column once."""
        return self.work_per_row * (2 + n_columns**2 // (8 * len(self.columns)))


@dataclass(frozen=True)
class UnivariateConditioned(Conditioned):
    model: UnivariateModel
    weights: list[Floats]  # for each member, draws by edges
    first_piece: Ints  # column d may lie in pieces[first_piece[d]:first_piece[d + 1]]
    pieces: Floats

    def flows(self, member: int, draw: int) -> Floats:
        """The probability that each node is on the induced tree, within this draw."""
        return node_flows(self.model.members[member].net, self.weights[member][draw])

    def draws_of(self, member: int) -> list[tuple[int, float]]:
        """The member's draws that the evidence leaves any share, with that share."""
        shares = self.draw_share[self.model.spans[member]].tolist()
        return [(draw, share) for draw, share in enumerate(shares) if share > 0]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return sampling.sample(self, n, rng)

    def moments(self, columns: list[int]) -> Moments:
        return moments.moments(self, columns)

    def pointwise_information(self, columns: list[int], n: int, rng: np.random.Generator) -> Floats:
        return dependence.pointwise_information(self, columns, n, rng)
