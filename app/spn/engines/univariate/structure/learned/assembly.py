"""Collects a learned network's nodes, with each one's prior and the rows that start in it."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.encoding.training_data import TrainingData
from app.spn.engines.univariate.builder import Builder, Built
from app.spn.engines.univariate.network import Choices, Network
from app.spn.engines.univariate.structure.learned.references import LeafReference
from app.spn.engines.univariate.structure.priors import BACKGROUND, PriorModel, column_wide_priors
from app.spn.leaves.dispatch import CATEGORICAL
from app.spn.numerics.jit import Floats, Indices


class Edge(NamedTuple):
    """An edge's Dirichlet parameter is learned with its `group`, or else is `alpha`, or else the spec's."""

    group: int = -1
    alpha: float = math.nan


class Assembly:
    def __init__(self, data: TrainingData) -> None:
        self._data, self._builder = data, Builder()
        self._references: list[LeafReference] = []  # of each leaf, in the builder's order
        self._firm: list[bool] = []
        self._edges: list[Edge] = []
        self._slots: list[Choices] = []

    def __len__(self) -> int:
        return len(self._builder)

    def leaf(self, column: int, family: int, reference: LeafReference, firm: bool = False) -> int:
        """A `firm` leaf will get few rows, so its prior is strong and stays as it is."""
        self._references.append(reference)
        self._firm.append(firm)
        return self._builder.leaf(column, family)

    def sum(self, children: list[int], edges: list[Edge]) -> int:
        self._edges += edges
        return self._builder.sum(children)

    def product(self, children: list[int]) -> int:
        if len(children) == 1:
            return children[0]
        self._edges += [Edge()] * len(children)
        return self._builder.product(children)

    def choose(self, slot: int, rows: Indices, choice: int | Indices) -> None:
        while len(self._slots) <= slot:
            self._slots.append(np.zeros(len(self._data.values), np.uint16))
        self._slots[slot][rows] = choice

    def finish(self, cuts: list[Floats]) -> tuple[Network, PriorModel, Choices]:
        built = self._builder.finish(cuts)
        choices = np.zeros((len(self._data.values), built.network.width[-1]), np.uint16)
        for slot, column in enumerate(self._slots):
            choices[:, slot] = column
        return built.network, self._priors(built), choices

    def _priors(self, built: Built) -> PriorModel:
        data, net = self._data, built.network
        priors = column_wide_priors(net, data.values, data.steps, data.support, data.spec.spn.alpha or 0)
        group, alpha = np.array(self._edges).reshape(-1, 2)[built.edge_order].T
        priors.edge_group, priors.alpha = group.astype(np.int32), np.where(np.isnan(alpha), priors.alpha, alpha)
        priors.edge_alpha[:], priors.edge_alpha[:, BACKGROUND] = 1.0, 0.1
        for leaf, place in enumerate(built.leaf_order.tolist()):
            shares, priors.mean[leaf], priors.variance[leaf] = self._references[place]
            if net.family[leaf] == CATEGORICAL:
                priors.shares[net.table_start[leaf] :: net.table_stride[leaf]][: len(shares)] = shares
        priors.given = priors.leaf_priors(net, data.support, np.full(priors.hyper.shape, [1.0, 4.0, 4.0]))
        priors.given_table = priors.shares * len(data.values)
        priors.learned = ~np.array(self._firm)[built.leaf_order]
        return priors
