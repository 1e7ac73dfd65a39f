"""What a chain starts from: its network, its priors and a first assignment matrix."""

import numpy as np

from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.engines.univariate.network import Choices, Network
from app.spn.engines.univariate.structure.graph import apply_given_priors, build_graph, ordered_nodes
from app.spn.engines.univariate.structure.learned.growth import Learner
from app.spn.engines.univariate.structure.priors import PriorModel, column_wide_priors, use_subsample_priors
from app.spn.engines.univariate.structure.trees import build_tree
from app.spn.leaves.dispatch import CATEGORICAL


def start_network(data: TrainingData) -> tuple[Network, PriorModel, Choices]:
    spn, rng = data.spec.spn, data.rng(Purpose.STRUCTURE)
    if spn.structure == "learned":
        net, priors, choices = Learner(data, rng).learn()
    else:
        net, priors = _fixed_network(data, rng)
        choices = rng.integers(2**16, size=(len(data.values), net.width[-1]), dtype=np.uint16)
    if (ratio := spn.subsample_ratio) is not None:
        ratios = [ratio[column.name] if isinstance(ratio, dict) else ratio for column in data.columns]
        use_subsample_priors(priors, net, data.values, ratios, data.support, rng)
    return net, priors, choices


def _fixed_network(data: TrainingData, rng: np.random.Generator) -> tuple[Network, PriorModel]:
    spn = data.spec.spn
    assert spn.alpha is not None
    nodes = ordered_nodes(spn) if spn.structure == "graph" else []
    if nodes:
        builder = build_graph(nodes, data.columns)
    else:
        assert spn.sum_children is not None
        builder = build_tree(data.families, spn.sum_children, spn.product_children, spn.structure == "skewed", rng)
    binned = builder.columns_with(CATEGORICAL)
    built = builder.finish([data.cuts(d, rng) if d in binned else np.empty(0) for d in range(len(data.columns))])
    priors = column_wide_priors(built.network, data.values, data.steps, data.support, spn.alpha)
    if nodes:
        apply_given_priors(priors, nodes, built, data.columns)
    return built.network, priors
