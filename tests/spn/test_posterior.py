"""The samplers against the exactly enumerated posterior over assignment matrices."""

from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from app.columns import Column
from app.spn.chain import Chain
from app.spn.graph import ordered_nodes
from app.spn.hyperpriors import resample_hyperparameters
from tests.spn.oracle import data_of

COLUMNS = (Column("x", "real", min=0), Column("k", "integer", min=0), Column("c", "categorical", categories=("a", "b")))
ROWS = [[0.4, 1, 0], [2.5, np.nan, 1], [np.nan, 4, 1]]


def leaf(name, column, family, **prior):
    return {"id": name, "type": "leaf", "column": column, "family": family, "prior": prior}


def node(name, children, alpha=None):
    return {"id": name, "children": children} | ({"type": "sum", "alpha": alpha} if alpha else {"type": "product"})


LEAVES = [
    leaf("x1", "x", "gaussian", mean=2, strength=0.7, shape=2, rate=1.5),
    leaf("x2", "x", "exponential", shape=2, rate=1),
    leaf("k1", "k", "poisson", shape=2, rate=1.5),
    leaf("k2", "k", "gaussian", mean=3, strength=1, shape=1.5, rate=2),
    leaf("c1", "c", "categorical", concentration=[2, 0.5]),
    leaf("c2", "c", "categorical", concentration=0.6),
]
GRAPHS = {
    "tree": [
        node("root", ["p", "q"], 0.8),
        node("p", ["s", "k1", "c1"]),
        node("s", ["x1", "x3"], 0.5),
        node("q", ["x2", "k2", "c2"]),
        leaf("x3", "x", "gaussian", mean=0, strength=2, shape=3, rate=1),
    ],
    # `s` is reached by two parents, in different slots, and `c1` is shared too.
    "dag": [
        node("root", ["p", "q"], 0.7),
        node("p", ["s", "k1", "c1"]),
        node("q", ["t", "s"]),
        node("s", ["x1", "x2"], 0.5),
        node("t", ["u", "v"], 1.5),
        node("u", ["k2", "c1"]),
        node("v", ["k2", "c2"]),
    ],
}


def chain_on(graph, **training):
    spn = {"structure": "graph", "root": "root", "nodes": GRAPHS[graph] + LEAVES}
    return Chain(data_of(COLUMNS, ROWS, spn=spn, training={"chains": 1, "draws": 1, "sweeps": 10**7, **training}))


def log_evidence(spec, cells):
    """Of a leaf's cells, one predictive after another."""
    prior, total = spec.prior, 0.0
    mean, strength, shape, rate = prior.mean, prior.strength, prior.shape, prior.rate
    pseudo = np.broadcast_to(prior.concentration or 0.0, 2).astype(float)
    for x in cells:
        if spec.family == "gaussian":
            total += stats.t.logpdf(x, 2 * shape, mean, np.sqrt(rate * (1 + 1 / strength) / shape))
            rate += strength * (x - mean) ** 2 / (2 * (strength + 1))
            mean, strength, shape = (strength * mean + x) / (strength + 1), strength + 1, shape + 0.5
        elif spec.family == "exponential":
            total += stats.lomax.logpdf(x, shape, scale=rate)
            shape, rate = shape + 1, rate + x
        elif spec.family == "poisson":
            total += stats.nbinom.logpmf(round(x), shape, rate / (rate + 1))
            shape, rate = shape + round(x), rate + 1
        else:
            total += np.log(pseudo[round(x)] / pseudo.sum())
            pseudo[round(x)] += 1
    return total


def enumerate_posterior(chain, every_sum_node):
    """Over each row's set of leaves. The paper gives a row a choice at every sum node; we, only on its tree."""
    nodes = {spec.id: spec for spec in ordered_nodes(chain.data.spec.spn)}
    sums = [spec for spec in nodes.values() if spec.type == "sum"]

    def tree(name, choice):
        spec = nodes[name]
        children = [] if spec.type == "leaf" else [choice[name]] if spec.type == "sum" else spec.children
        return {name}.union(*(tree(child, choice) for child in children))

    states = set()
    for picks in product(*(spec.children for spec in sums)):
        choice = dict(zip((spec.id for spec in sums), picks, strict=True))
        on_tree = tree("root", choice)
        counted = frozenset(pair for pair in choice.items() if every_sum_node or pair[0] in on_tree)
        states.add((counted, frozenset(name for name in on_tree if nodes[name].type == "leaf")))
    evidence = {
        (name, rows): log_evidence(spec, [x for x in chain.cells.value[list(rows), "xkc".index(name[0])] if x == x])
        for name, spec in nodes.items()
        if spec.type == "leaf"
        for rows in product([False, True], repeat=len(ROWS))
    }
    posterior = defaultdict(float)
    for matrix in product(states, repeat=len(ROWS)):
        leaves = tuple(state[1] for state in matrix)
        weight = sum(evidence[name, tuple(name in own for own in leaves)] for name in frozenset().union(*leaves))
        for spec in sums:
            counts = np.array([sum((spec.id, child) in state[0] for state in matrix) for child in spec.children])
            weight += (gammaln(counts + spec.alpha) - gammaln(spec.alpha)).sum()
            weight += gammaln(len(counts) * spec.alpha) - gammaln(counts.sum() + len(counts) * spec.alpha)
        posterior[leaves] += np.exp(weight)
    return {leaves: weight / sum(posterior.values()) for leaves, weight in posterior.items()}


def leaf_names(chain):
    """The network sorts its leaves by column and family, and otherwise keeps their order."""
    families = ["gaussian", "exponential", "poisson", "categorical"]
    leaves = [spec for spec in ordered_nodes(chain.data.spec.spn) if spec.type == "leaf"]
    return [spec.id for spec in sorted(leaves, key=lambda s: ("xkc".index(s.column), families.index(s.family)))]


@pytest.mark.parametrize("graph", GRAPHS)
def test_choices_off_the_tree_integrate_out(graph):
    chain = chain_on(graph)
    assert enumerate_posterior(chain, False) == pytest.approx(enumerate_posterior(chain, True), abs=1e-12)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("training", [{"moves": "root"}, {"moves": "all"}, {"sampler": "bottom_up"}], ids=str)
def test_sampler_visits_matrices_as_often_as_the_posterior_says(graph, training):
    chain, sweeps, seen = chain_on(graph, **training), 15_000 if "moves" in training else 7000, Counter()
    for _ in range(sweeps):
        chain.step()
        seen[tuple(map(tuple, chain.assigned.leaf.tolist()))] += 1
    names, exact = leaf_names(chain), enumerate_posterior(chain, False)
    found = {tuple(frozenset(names[leaf] for leaf in row) for row in rows): n / sweeps for rows, n in seen.items()}
    assert found.keys() <= exact.keys()
    assert sum(abs(found.get(state, 0) - chance) for state, chance in exact.items()) / 2 < 0.07
    for row, name in product(range(len(ROWS)), names):
        share, truth = (sum(p for state, p in law.items() if name in state[row]) for law in (found, exact))
        assert share == pytest.approx(truth, abs=0.035)


def test_learned_concentration_follows_its_posterior():
    labels = np.repeat([0, 1, 2, 0, 0, 1], 6)[:, None]
    columns = (Column("c", "categorical", categories=("a", "b", "c")),)
    chain = Chain(data_of(columns, labels, spn={"structure": "balanced"}, training={"sweeps": 5, "chains": 1})).run()
    counts, shares = chain.net.block(chain.stats.table, 0).T, chain.net.block(chain.priors.shares, 0)[:, 0]
    grid = np.linspace(np.log(0.05), np.log(2000), 200)
    filled = [own for own in counts if own.sum()]
    weights = np.exp(
        [sum(stats.dirichlet_multinomial.logpmf(c, np.exp(g) * shares, c.sum()) for c in filled) for g in grid]
    )
    rng, visited = np.random.default_rng(0), []
    for _ in range(1500):
        resample_hyperparameters(chain.priors, chain.net, chain.data.support, chain.stats, rng, steps=4)
        visited.append(np.log(chain.priors.hyper[0, 3, 1]))
    assert np.mean(visited) == pytest.approx(grid @ weights / weights.sum(), abs=0.35)
