"""Collapsed variational Bayes against a bound that is written out over all induced trees, and against enumeration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, gammaln, logsumexp

from app.spn.encoding.evidence import evidence_from
from app.spn.engines.choice import model_of
from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.training.statistics import posteriors
from app.spn.leaves.records import COUNT
from tests.spn.engines.univariate.tiny import ROWS, chain_on, joint_by_leaves, leaf_names, nodes_of, states_of
from tests.spn.oracle import data_of, reals


def q_of(chain, counts=True):
    """By node: a Dirichlet's parameters, or (mean, strength, shape, rate). Without the counts, it is the prior."""
    net, nodes, q = chain.net, nodes_of(chain), {}
    after = posteriors(net, chain.prior.leaf, chain.stats).T if counts else chain.prior.leaf
    table, alpha = chain.prior.table + counts * chain.stats.table, chain.prior.alpha + counts * chain.stats.edge
    for leaf, name in enumerate(leaf_names(chain)):
        q[name] = table[net.table_owners() == leaf] if nodes[name].family == "categorical" else after[leaf].copy()
    for name, spec in nodes.items():
        if spec.type == "sum":  # each has an alpha of its own
            q[name] = alpha[net.is_sum[net.parent] & (chain.prior.alpha == spec.alpha)]
    return q


def cross_entropy(spec, q, p):
    """E log p under q."""
    if spec.type == "sum" or spec.family == "categorical":
        return gammaln(p.sum()) - gammaln(p).sum() + (p - 1) @ (digamma(q) - digamma(q.sum()))
    log_rate, rate = digamma(q[2]) - np.log(q[3]), q[2] / q[3]
    total = p[2] * np.log(p[3]) - gammaln(p[2]) + (p[2] - 1) * log_rate - p[3] * rate
    if spec.family == "gaussian":
        total += 0.5 * (np.log(p[1] / (2 * np.pi)) + log_rate - p[1] * (rate * (q[0] - p[0]) ** 2 + 1 / q[1]))
    return total


def divergence(nodes, q, p):
    return sum(cross_entropy(nodes[n], q[n], q[n]) - cross_entropy(nodes[n], q[n], p[n]) for n in q)


def expected_log(spec, q, x):
    """E log p(x | parameters), by Gauss-Legendre quadrature over the quantiles of the gamma."""
    if spec.type == "sum" or spec.family == "categorical":
        return digamma(q[round(x)]) - digamma(q.sum())
    t, weights = np.polynomial.legendre.leggauss(60)
    u, weights = (1 + np.sin(np.pi * t / 2)) / 2, weights * np.cos(np.pi * t / 2) * np.pi / 4  # closer at the ends
    rate = stats.gamma.ppf(u, q[2]) / q[3]
    if spec.family == "gaussian":
        return weights @ stats.norm.logpdf(x, q[0], rate**-0.5) - 0.5 / q[1]
    return weights @ (stats.poisson.logpmf(round(x), rate) if spec.family == "poisson" else np.log(rate) - rate * x)


def bound(chain, q):
    nodes, total = nodes_of(chain), 0.0
    trees = {frozenset((name, choice.get(name)) for name in tree if name in q) for choice, tree in states_of(nodes)}
    for row in chain.cells.value:
        terms = {}
        for name, child in frozenset().union(*trees):
            x = nodes[name].children.index(child) if child else row["xkc".index(name[0])]
            terms[name, child] = 0.0 if np.isnan(x) else expected_log(nodes[name], q[name], x)
        total += logsumexp([sum(terms[step] for step in tree) for tree in trees])
    return total - divergence(nodes, q, q_of(chain, counts=False))


def gradient(function, q):
    def moved(name, place, step):
        return function(q | {name: q[name] + step * (np.arange(len(q[name])) == place)})

    return [(moved(name, i, 1e-5) - moved(name, i, -1e-5)) / 2e-5 for name in q for i in range(len(q[name]))]


@pytest.mark.parametrize("graph", ["tree", "dag"])
def test_the_update_is_a_natural_gradient_step_on_the_bound(graph):
    """A unit natural-gradient step from q leads to q' exactly if the bound has the gradient of -KL(q, q') at q."""
    chain = chain_on(graph, sampler="collapsed_variational", sweeps=2)
    before = q_of(chain)
    chain.step()
    after, slopes = q_of(chain), gradient(lambda q: bound(chain, q), before)
    assert chain.progress.trace[0][2] * len(ROWS) == pytest.approx(bound(chain, before), abs=1e-4)
    assert np.abs(slopes).max() > 0.1
    assert slopes == pytest.approx(gradient(lambda q: -divergence(nodes_of(chain), q, after), before), abs=1e-4)


def test_the_fit_is_close_to_the_enumerated_posterior():
    rows = [[3.1, 0, 0], [2.6, 1, 0], [3.4, np.nan, 0], [0.1, 7, 1], [0.3, 6, 1]]
    chain = chain_on("3 children", rows, sampler="collapsed_variational", sweeps=60, draws=2000).run()
    nodes, bounds = nodes_of(chain), len(rows) * np.array([point[2] for point in chain.progress.trace])
    evidence = sum(joint_by_leaves(nodes, chain.cells.value).values())
    assert np.diff(bounds).min() > -1e-9
    assert np.log(evidence) - 1.5 < bounds[-1] < np.log(evidence)
    model = model_of(chain.data.columns, [(chain.net, Draws.joined(chain.kept))])
    fresh = np.array([[np.nan, np.nan, 1.0]])
    exact = sum(joint_by_leaves(nodes, np.vstack([chain.cells.value, fresh])).values()) / evidence
    assert np.exp(model.log_density(evidence_from(model.support, fresh))[0]) == pytest.approx(exact, abs=0.04)


def test_rows_too_unlikely_for_plain_numbers_are_counted_in_logs():
    values = np.random.default_rng(0).normal(size=(40, 150))
    values[0] = 60
    spn = {"structure": "balanced", "sum_children": 2, "product_children": 150}
    chain = UnivariateChain(
        data_of(reals(150), values, spn=spn, training={"sampler": "collapsed_variational", "sweeps": 1})
    ).run()
    assert np.bincount(chain.net.column, chain.stats.leaf[:, COUNT]) == pytest.approx([40] * 150)
    assert chain.stats.edge[chain.net.first[-2] :].sum() == pytest.approx(40)
