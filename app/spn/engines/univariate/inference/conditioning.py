"""A network given one row of evidence: the same graph, with posterior weights and leaves truncated to the evidence."""

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.univariate.inference.densities import Member
from app.spn.engines.univariate.inference.leaf_values import block_for
from app.spn.engines.univariate.inference.passes import pass_up
from app.spn.engines.univariate.network import Network
from app.spn.numerics.jit import Floats, kernel
from app.spn.numerics.special import exp


@kernel
def _flow_down(net: Network, weight: Floats, flow: Floats) -> None:
    """The probability that each node is in the induced tree, into `flow` (nodes,), under `weight` (edges,)."""
    flow[-1] = 1.0
    for edge in range(len(net.child) - 1, -1, -1):
        flow[net.child[edge]] += flow[net.parent[edge]] * weight[edge]


@kernel
def _reweigh(net: Network, log_value: Floats, weight: Floats) -> None:
    """Turns `weight` (edges,) into posterior weights by Bayes' rule, from the upward pass's `log_value` (nodes,)."""
    for node in range(len(net.column), len(net.is_sum)):
        if net.is_sum[node] and log_value[node] > -np.inf:
            total = 0.0
            for edge in range(net.first[node], net.first[node + 1]):
                weight[edge] *= exp(log_value[net.child[edge]] - log_value[node])
                total += weight[edge]
            for edge in range(net.first[node], net.first[node + 1]):
                weight[edge] /= total


def node_flows(net: Network, weight: Floats) -> Floats:
    """The probability that each node is on the induced tree, under these weights of the edges."""
    _flow_down(net, weight, flow := np.zeros(len(net.is_sum)))
    return flow


def posterior_weights(member: Member, support: Support, given: Evidence) -> tuple[Floats, Floats]:
    """The edges' weights given the evidence, draws by edges, and each draw's log probability of that evidence."""
    if not given.known.any():
        return member.params.weight, np.zeros(member.n_draws)
    weights, roots, block = member.params.weight.copy(), np.empty(member.n_draws), block_for(member.net, 1)
    for draw in range(member.n_draws):
        pass_up(member.net, support, member.params, draw, given, 0, block, False)
        _reweigh(member.net, block.value.ravel(), weights[draw])
        roots[draw] = block.value[-1, 0]
    return weights, roots
