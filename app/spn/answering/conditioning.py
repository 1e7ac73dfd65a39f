"""The model given one row of evidence: the same networks, with posterior weights and leaves cut to the evidence."""

from dataclasses import dataclass

import numpy as np

from app.core.errors import Invalid
from app.spn.answering.leaf_values import block_for
from app.spn.answering.linked.sampling import Posterior, posterior
from app.spn.answering.model import Member, Model
from app.spn.answering.passes import pass_up
from app.spn.circuit.evidence import Evidence
from app.spn.circuit.network import Network
from app.spn.numerics.jit import Floats, Ints, kernel
from app.spn.numerics.special import exp
from app.spn.numerics.threads import in_parallel


@dataclass(frozen=True)
class Conditioned:
    model: Model
    given: Evidence
    draw_share: Floats  # of each draw: proportional to p_s(given)
    weights: list[Floats]  # for each member, draws by edges
    first_piece: Ints  # column d may lie in pieces[first_piece[d]:first_piece[d + 1]]
    pieces: Floats
    linked: Posterior | None = None  # stands in for `weights`, if the model's leaves are linked

    def flows(self, member: int, draw: int) -> Floats:
        """The probability that each node is on the induced tree, within this draw."""
        net = self.model.members[member].net
        flow = np.zeros(len(net.is_sum))
        _flow_down(net, self.weights[member][draw], flow)
        return flow

    def draws_of(self, member: int) -> list[tuple[int, float]]:
        """The member's draws that the evidence leaves any share, with that share."""
        shares = self.draw_share[self.model.spans[member]].tolist()
        return [(draw, share) for draw, share in enumerate(shares) if share > 0]


@kernel
def _flow_down(net: Network, weight: Floats, flow: Floats) -> None:
    flow[-1] = 1.0
    for edge in range(len(net.child) - 1, -1, -1):
        flow[net.child[edge]] += flow[net.parent[edge]] * weight[edge]


@kernel
def _reweigh(net: Network, log_value: Floats, weight: Floats) -> None:
    for node in range(len(net.column), len(net.is_sum)):
        if net.is_sum[node] and log_value[node] > -np.inf:
            total = 0.0
            for edge in range(net.first[node], net.first[node + 1]):
                weight[edge] *= exp(log_value[net.child[edge]] - log_value[node])
                total += weight[edge]
            for edge in range(net.first[node], net.first[node + 1]):
                weight[edge] /= total


def impossible_given(cause: str = "no leaf of the model allows it") -> Invalid:
    return Invalid("impossible_evidence", f"`given` has probability zero, so nothing follows from it: {cause}.")


def condition(model: Model, given: Evidence) -> Conditioned:
    def reweigh(member: Member) -> tuple[Floats, Floats]:
        if not given.known.any():
            return member.params.weight, np.zeros(member.n_draws)
        weights, roots, block = member.params.weight.copy(), np.empty(member.n_draws), block_for(member.net, 1)
        for draw in range(member.n_draws):
            pass_up(member.net, model.support, member.params, draw, given, 0, block, False)
            _reweigh(member.net, block.value.ravel(), weights[draw])
            roots[draw] = block.value[-1, 0]
        return weights, roots

    pieces = [given.weighted_pieces_of(0, column, model.support) for column in range(len(model.columns))]
    first_piece = np.cumsum([0, *map(len, pieces)]).astype(np.int32)
    if model.linked:
        if not np.isfinite((leaves := posterior(model.linked, given)).log_density):
            raise impossible_given()
        return Conditioned(model, given, leaves.draw_share, [], first_piece, np.concatenate(pieces), leaves)
    weights, roots = zip(*in_parallel(reweigh, model.members), strict=True)
    logs = np.concatenate(roots)
    if not np.isfinite(logs.max()):
        raise impossible_given()
    share = np.exp(logs - logs.max())
    return Conditioned(model, given, share / share.sum(), list(weights), first_piece, np.concatenate(pieces))
