"""The samplers against the exactly enumerated posterior over assignment matrices."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.training.methods.top_down import _choose_edge
from app.spn.leaves.records import Prior, Statistics
from tests.spn.engines.univariate.tiny import GRAPHS, ROWS, chain_on, joint_by_leaves, leaf_names, nodes_of


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("training", [{"moves": "root"}, {"moves": "all"}, {"sampler": "bottom_up"}], ids=str)
def test_sampler_visits_matrices_as_often_as_the_papers_posterior_says(graph, training):
    """The samplers keep choices only on a row's tree. The oracle, like the paper, has one at every sum node."""
    chain, sweeps, seen = chain_on(graph, **training), 15_000 if "moves" in training else 7000, Counter()
    for _ in range(sweeps):
        chain.step()
        seen[tuple(map(tuple, chain.assigned.leaf.tolist()))] += 1
    names, joint = leaf_names(chain), joint_by_leaves(nodes_of(chain), chain.cells.value)
    exact = {state: weight / sum(joint.values()) for state, weight in joint.items()}
    found = {tuple(frozenset(names[leaf] for leaf in row) for row in rows): n / sweeps for rows, n in seen.items()}
    assert found.keys() <= exact.keys()
    assert sum(abs(found.get(state, 0) - chance) for state, chance in exact.items()) / 2 < 0.07
    for row, name in product(range(len(ROWS)), names):
        share, truth = (sum(p for state, p in law.items() if name in state[row]) for law in (found, exact))
        assert share == pytest.approx(truth, abs=0.035)


@pytest.mark.parametrize("children", range(1, 8))
def test_the_proposal_takes_each_edge_by_its_count_and_concentration(children):
    rng = np.random.default_rng(children)
    counts, alpha = rng.integers(6, size=10).astype(np.int32), rng.uniform(0.1, 3, 10)
    prior, counted = Prior(np.empty((0, 4)), np.empty(0), alpha), Statistics(counts, np.empty((0, 3)), counts[:0])
    taken = [_choose_edge(prior, counted, 2, 1 + children, u) for u in (np.arange(2000) + 0.5) / 2000]
    weights = (counts + alpha) * np.isin(np.arange(10), 2 + np.arange(children))
    assert np.bincount(taken, minlength=10) / 2000 == pytest.approx(weights / weights.sum(), abs=1e-3)


@pytest.mark.parametrize("training", [{"moves": "root"}, {"moves": "all"}, {"sampler": "bottom_up"}], ids=str)
def test_dropping_the_choices_for_missing_cells_keeps_the_posterior(training):
    data, sweeps, seen = chain_on("dag", **training).data, 7000, Counter()
    data.drops_idle_choices = True
    chain = UnivariateChain(data)
    there, names = ~np.isnan(chain.cells.value), leaf_names(chain)
    for _ in range(sweeps):
        chain.step()
        seen.update((row, names[chain.assigned.leaf[row, column]]) for row, column in np.argwhere(there).tolist())
    assert chain.stats.edge[chain.lone == 0].sum() == 2  # the third row has no x
    joint = joint_by_leaves(nodes_of(chain), chain.cells.value)
    for (row, name), count in seen.items():
        exact = sum(weight for state, weight in joint.items() if name in state[row]) / sum(joint.values())
        assert count / sweeps == pytest.approx(exact, abs=0.04)
