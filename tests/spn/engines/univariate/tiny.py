"""Networks small enough to enumerate, with their exact evidence from SciPy's predictives."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import gammaln

from app.core.columns import Column
from app.spn.engines.univariate.structure.graph import ordered_nodes
from app.spn.engines.univariate.training.chain import UnivariateChain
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


def _flat(children):
    """One sum over products of two-fold leaves, since each number of children has a branch of its own."""
    picks = ["111", "222", "121", "212", "112", "221"][:children]
    products = [node(f"p{pick}", [name + which for name, which in zip("xkc", pick, strict=True)]) for pick in picks]
    return [node("root", [product["id"] for product in products], 0.6), *products]


GRAPHS |= {f"{children} children": _flat(children) for children in (3, 4, 6)}


def chain_on(graph, rows=ROWS, **training):
    spn = {"structure": "graph", "root": "root", "nodes": GRAPHS[graph] + LEAVES}
    return UnivariateChain(
        data_of(COLUMNS, rows, spn=spn, training={"chains": 1, "draws": 1, "sweeps": 10**7, **training})
    )


def log_evidence(family, cells, mean=None, strength=None, shape=None, rate=None, concentration=None):
    """Of a leaf's cells, one predictive after another. The prior's numbers may be arrays."""
    total, pseudo = 0.0, np.broadcast_to(concentration or 0.0, 2).astype(float)
    for x in cells:
        if family == "gaussian":
            total += stats.t.logpdf(x, 2 * shape, mean, np.sqrt(rate * (1 + 1 / strength) / shape))
            rate = rate + strength * (x - mean) ** 2 / (2 * (strength + 1))
            mean, strength, shape = (strength * mean + x) / (strength + 1), strength + 1, shape + 0.5
        elif family == "exponential":
            total += stats.lomax.logpdf(x, shape, scale=rate)
            shape, rate = shape + 1, rate + x
        elif family == "poisson":
            total += stats.nbinom.logpmf(round(x), shape, rate / (rate + 1))
            shape, rate = shape + round(x), rate + 1
        else:
            total += np.log(pseudo[round(x)] / pseudo.sum())
            pseudo[round(x)] += 1
    return total


def nodes_of(chain):
    return {spec.id: spec for spec in ordered_nodes(chain.data.spec.spn)}


def states_of(nodes):
    """As in the paper, a row makes a choice at every sum node. Each such state, with the nodes of its induced tree."""
    sums = [spec for spec in nodes.values() if spec.type == "sum"]

    def tree(name, choice):
        spec = nodes[name]
        children = [] if spec.type == "leaf" else [choice[name]] if spec.type == "sum" else spec.children
        return {name}.union(*(tree(child, choice) for child in children))

    for picks in product(*(spec.children for spec in sums)):
        choice = dict(zip((spec.id for spec in sums), picks, strict=True))
        yield choice, tree("root", choice)


def joint_by_leaves(nodes, values):
    """Equation 6, p(X | Z) p(Z), added up over the matrices Z that give each row the same set of leaves."""
    states = [(choice, frozenset(n for n in tree if nodes[n].type == "leaf")) for choice, tree in states_of(nodes)]
    evidence = {
        (name, rows): log_evidence(
            spec.family, [x for x in values[list(rows), "xkc".index(name[0])] if x == x], **spec.prior.model_dump()
        )
        for name, spec in nodes.items()
        if spec.type == "leaf"
        for rows in product([False, True], repeat=len(values))
    }
    joint = defaultdict(float)
    for matrix in product(states, repeat=len(values)):
        leaves = tuple(state[1] for state in matrix)
        weight = sum(evidence[name, tuple(name in own for own in leaves)] for name in frozenset().union(*leaves))
        for spec in (spec for spec in nodes.values() if spec.type == "sum"):
            counts = np.array([sum(state[0][spec.id] == child for state in matrix) for child in spec.children])
            weight += (gammaln(counts + spec.alpha) - gammaln(spec.alpha)).sum()
            weight += gammaln(len(counts) * spec.alpha) - gammaln(counts.sum() + len(counts) * spec.alpha)
        joint[leaves] += np.exp(weight)
    return joint


def leaf_names(chain):
    """The network sorts its leaves by column and family, and otherwise keeps their order."""
    families = ["gaussian", "exponential", "poisson", "categorical"]
    leaves = [spec for spec in ordered_nodes(chain.data.spec.spn) if spec.type == "leaf"]
    return [spec.id for spec in sorted(leaves, key=lambda s: ("xkc".index(s.column), families.index(s.family)))]
