"""Networks: their sizes, and the learned structure."""

import numpy as np
import pytest

from app.spn.encoding.evidence import evidence_from
from app.spn.engines.univariate.structure.trees import tree_size
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.validation import check_layout
from app.spn.leaves.records import MEAN
from tests.spn.oracle import data_of, fit, plan, reals


def built_and_planned(values, **spn):
    columns = reals(values.shape[1])
    net = UnivariateChain(data_of(columns, values, spn=spn)).net
    check_layout(net.layout, columns)
    counts = int(net.is_sum.sum()), len(net.is_sum) - int(net.is_sum.sum()) - len(net.column), len(net.column)
    size = plan(columns, values, spn=spn).size
    return np.array([*counts, sum(counts)]), np.array([size.sum_nodes, size.product_nodes, size.leaves, size.nodes])


@pytest.mark.parametrize(
    ("columns", "children", "sums", "nodes"),
    [(4, 2, 21, 63), (9, 2, 117, 351), (9, 4, 1097, 5485), (22, 4, 16969, 84845), (41, 4, 111177, 555885)],
)
def test_balanced_trees_have_the_papers_node_counts(columns, children, sums, nodes):
    size = tree_size(columns, children, 2, skewed=False)
    assert (size.sum_nodes, size.nodes) == (sums, nodes)


@pytest.mark.parametrize("structure", ["balanced", "skewed"])
@pytest.mark.parametrize(("columns", "sums", "products"), [(1, 3, 2), (5, 2, 2), (6, 3, 3), (7, 2, 4), (3, 1, 9)])
def test_the_estimate_is_what_gets_built(structure, columns, sums, products):
    values = np.random.default_rng(0).normal(size=(5, columns))
    built, planned = built_and_planned(values, structure=structure, sum_children=sums, product_children=products)
    assert built.tolist() == planned.tolist()


@pytest.mark.parametrize(("rows", "columns", "budget"), [(1, 1, None), (10, 30, None), (900, 6, 39), (900, 6, 150)])
def test_learned_networks_are_valid_and_within_their_budget(rows, columns, budget):
    values = np.random.default_rng(0).normal(size=(rows, columns)).cumsum(axis=1)
    built, planned = built_and_planned(values, node_budget=budget)
    assert (built <= planned).all()


def test_the_learned_structure_comes_close_to_a_known_density():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2500, 4))
    values = noise.copy()
    values[:, 2] = noise[:, 0] ** 2 + 0.3 * noise[:, 2]
    values[:, 3] = noise[:, 1] + 0.2 * noise[:, 3]
    truth = (-0.5 * noise[2000:] ** 2 - 0.5 * np.log(2 * np.pi)).sum(axis=1).mean() - np.log(0.3 * 0.2)
    model = fit(reals(4), values[:2000], chains=6, sweeps=40, draws=24)
    assert truth - 0.35 < model.log_density(evidence_from(model.support, values[2000:])).mean() < truth + 0.05


@pytest.mark.parametrize("ratio", [0.02, 0.5, 1])
def test_each_leafs_prior_comes_from_its_own_subsample(ratio):
    values = np.random.default_rng(0).normal(size=(400, 6))
    chain = UnivariateChain(data_of(reals(6), values, spn={"structure": "balanced", "subsample_ratio": ratio}))
    errors = chain.prior.leaf[:, MEAN] - values.mean(axis=0)[chain.net.column]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(np.sqrt((1 - ratio) / (400 * ratio)), rel=0.35, abs=1e-12)
