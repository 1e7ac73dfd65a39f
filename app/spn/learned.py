"""The `learned` structure: cluster the rows while columns depend on each other, and cut the columns once they do not.

A numeric column ends in a small mixture: Gaussians for where it varies smoothly, a categorical leaf over its bins
for repeated values and sharp edges, and the column's background, shared by all, for whatever those have not seen.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.spn.bins import MOST_BINS, spikes_of
from app.spn.cells import bin_of
from app.spn.jit import Floats, Indices
from app.spn.network import CATEGORICAL, Builder, Built, Network
from app.spn.partition import Sample, independent_groups, make_features
from app.spn.priors import BACKGROUND, EDGE_ROLES, PriorModel, column_moments, column_wide_priors
from app.spn.references import Ancestor, BinnedTable, LeafReference, Reference, shares_of, summarise
from app.spn.sizes import Size
from app.spn.statistics import Choices
from app.spn.training_data import TrainingData

# The figures here and in `references` and `partition` were chosen on validation rows.
_DEEPEST = 60
_FEWEST_ROWS = 4  # of a cluster, on average
_CHANCE = 4.0  # nats over all rows
_WORTHWHILE = 0.4
_ROWS_PER_COPY = 8  # rows that one copy of a scope's leaves is taken to serve
_MOST_EXTRA_LEAVES = 3
_ROWS_PER_EXTRA_LEAF = 50
_PLAIN_VALUES = 8  # an integer column that spans no more is treated as categories
_BINS_PER_NODE = 16  # of the budget: keeps the categorical leaves' tables in proportion


class Edge(NamedTuple):
    """An edge's Dirichlet parameter is learned with its `group`, or else is `alpha`, or else the spec's."""

    group: int = -1
    alpha: float = math.nan


class Grown(NamedTuple):
    node: int
    width: int  # slots


def least_budget(family_counts: list[int]) -> int:
    """The backgrounds, one mixture for each column, two products and the root."""
    return sum(count + 4 for count in family_counts) + 3


def learned_size(budget: int, category_counts: list[int]) -> Size:
    n_columns = len(category_counts)
    table = budget * (_BINS_PER_NODE + sum(category_counts) // n_columns)
    return Size(budget // 2, budget // 3, budget, budget, 2 * budget, 4 * n_columns + 20, table)


class Learner:
    def __init__(self, data: TrainingData, rng: np.random.Generator) -> None:
        self._data, self._rng, self._spn = data, rng, data.spec.spn
        n_rows, n_columns = data.values.shape
        self._budget = self._spn.node_budget or 0
        mixtures = min(n_rows * n_columns / 15, self._budget / 3.3)
        most_bins = int(np.clip(_BINS_PER_NODE * self._budget / max(mixtures, 1), 16, MOST_BINS))
        self._cuts = [data.cuts(column, rng, most_bins) for column in range(n_columns)]
        self._first_bin = np.cumsum([0, *(len(cuts) - 1 for cuts in self._cuts)])
        self._plain = [self._is_plain(column) for column in range(n_columns)]
        self._cost = np.array([1 if plain else 1 + len(f) for plain, f in zip(self._plain, data.families, strict=True)])
        self._table = self._binned_table()
        described = (self._description(column) for column in range(n_columns))
        self._features = make_features(described, n_rows, max(2, 1000 // n_columns))
        self._readiness = math.exp(0.5 * rng.standard_normal())  # chains differ in how soon they cut

        self._builder = Builder()
        self._references: list[LeafReference] = []  # of each leaf, in the builder's order
        self._edges: list[Edge] = []
        self._slots: list[Choices] = []
        self._backgrounds: list[int] = []

    def learn(self) -> tuple[Network, PriorModel, Choices]:
        data, table = self._data, self._table
        rows, scope = (np.arange(size) for size in table.value.shape)
        whole = summarise(table, rows, scope)
        top = Reference(
            shares_of(table.column, whole.counts + 0.5), *column_moments(data.values, data.steps, data.support)
        )
        self._backgrounds = [self._background(column, top) for column in scope.tolist()]
        n_background_leaves = len(self._references)
        spare = self._budget - len(self._builder) - 2
        # Every other chain clusters at the root in any case, which uncovers dependence that correlations miss.
        main = self._grow(rows, scope, Ancestor(table, len(rows), whole, top), 1, spare, 0, data.index % 2 == 1)
        # A last resort, so that no row within the bounds has probability zero.
        self._sum([main.node, self._product(self._backgrounds)], [Edge(alpha=1.0), Edge(alpha=0.3)])
        built = self._builder.finish(self._cuts)
        choices = np.zeros((len(rows), built.network.width[-1]), np.uint16)
        for slot, column in enumerate(self._slots):
            choices[:, slot] = column
        return built.network, self._priors(built, n_background_leaves), choices

    def _grow(
        self, rows: Indices, scope: Indices, above: Ancestor, slot: int, budget: int, depth: int, uncut: bool = False
    ) -> Grown:
        """A network of at most `budget` nodes. `uncut` says that the scope is known to hang together."""
        least = int(self._cost[scope].sum()) + 1
        count = min(self._spn.sum_children or 0, (budget - 1) // least, len(rows) // _FEWEST_ROWS)
        if count < 2 or len(scope) == 1 or depth > _DEEPEST:
            return self._factorise(list(scope[:, None]), rows, above, slot, budget, depth)
        sample = Sample(self._features, rows, scope, self._rng)
        dependence = sample.dependence()
        if not uncut:
            # A link is cut if chance could explain it or, below the root, if modelling it is not worth the nodes.
            affordable = min(len(rows), _ROWS_PER_COPY * budget / least)
            threshold = _CHANCE / sample.n_rows + (_WORTHWHILE / math.sqrt(affordable) if depth else 0)
            groups = independent_groups(dependence, self._readiness * threshold, sample.n_rows)
            if len(groups) > 1:
                return self._factorise([scope[group] for group in groups], rows, above, slot, budget, depth)
        labels = sample.clusters(count, dependence, self._rng)
        parts = sorted((rows[labels == label] for label in np.flatnonzero(np.bincount(labels))), key=len)
        if len(parts) < 2:
            return self._factorise(list(scope[:, None]), rows, above, slot, budget, depth)

        here, children = above.child(rows, scope), []
        spare, rows_left = budget - 1 - least * len(parts), len(rows)
        for choice, part in enumerate(parts):  # the small ones first: what they leave over goes to the large
            before = len(self._builder)
            self._choose(slot, part, choice)
            children.append(self._grow(part, scope, here, slot + 1, least + spare * len(part) // rows_left, depth + 1))
            spare, rows_left = spare - (len(self._builder) - before - least), rows_left - len(part)
        node = self._sum([child.node for child in children], [Edge()] * len(children))
        return Grown(node, 1 + max(child.width for child in children))

    def _factorise(
        self, groups: list[Indices], rows: Indices, above: Ancestor, slot: int, budget: int, depth: int
    ) -> Grown:
        groups = sorted(groups, key=len)
        alone = np.array([group[0] for group in groups if len(group) == 1], np.intp)
        references = iter(above.references_for(rows, alone) if len(alone) else ())
        costs = [int(self._cost[group].sum()) + (len(group) > 1) for group in groups]
        claims = [len(group) ** 1.5 if len(group) > 1 else 0.1 for group in groups]
        spare, claims_left, children, first_slot = budget - 1 - sum(costs), sum(claims), [], slot
        for group, cost, claim in zip(groups, costs, claims, strict=True):
            before, allowed = len(self._builder), cost + int(spare * min(claim / claims_left, 1))
            if len(group) == 1:
                grown = self._column(int(group[0]), rows, next(references), slot, allowed - cost)
            else:
                grown = self._grow(rows, group, above, slot, allowed, depth, uncut=True)
            spare, claims_left = spare - (len(self._builder) - before - cost), claims_left - claim
            children.append(grown.node)
            slot += grown.width
        return Grown(self._product(children), slot - first_slot)

    def _column(self, column: int, rows: Indices, reference: LeafReference, slot: int, spare: int) -> Grown:
        if self._plain[column]:
            return Grown(self._leaf(column, CATEGORICAL, reference), 0)
        families = self._data.families[column]
        smooth = ~self._table.spike[self._table.bin[rows, column]]
        n_smooth = int(np.count_nonzero(smooth))
        parametric = [family for family in families if family != CATEGORICAL and n_smooth]
        parametric += parametric[:1] * min(spare, _MOST_EXTRA_LEAVES, n_smooth // _ROWS_PER_EXTRA_LEAF)
        families = parametric + [CATEGORICAL] * (CATEGORICAL in families)
        labels = np.where(smooth, 0, len(families) - 1)
        if len(parametric) > 1:
            labels[smooth] = self._table.value[rows[smooth], column].argsort().argsort() * len(parametric) // n_smooth
        self._choose(slot, rows, labels)
        children = [*(self._leaf(column, family, reference) for family in families), self._backgrounds[column]]
        return Grown(self._sum(children, [Edge(EDGE_ROLES * column + role) for role in (*families, BACKGROUND)]), 2)

    def _background(self, column: int, whole: Reference) -> int:
        """Mostly the column's histogram, and a little of a wide leaf for values beyond it."""
        families = self._data.families[column]
        wanted = [CATEGORICAL] * (CATEGORICAL in families) + [f for f in families if f != CATEGORICAL][:1]
        shares = whole.shares[self._first_bin[column] : self._first_bin[column + 1]]
        reference = LeafReference(shares, whole.mean[column], whole.variance[column])
        leaves = [self._leaf(column, family, reference) for family in wanted]
        return self._sum(leaves, [Edge(alpha=10.0), Edge(alpha=0.5)][: len(leaves)])

    def _choose(self, slot: int, rows: Indices, choice: int | Indices) -> None:
        while len(self._slots) <= slot:
            self._slots.append(np.zeros(len(self._table.value), np.uint16))
        self._slots[slot][rows] = choice

    def _leaf(self, column: int, family: int, reference: LeafReference) -> int:
        self._references.append(reference)
        return self._builder.leaf(column, family)

    def _sum(self, children: list[int], edges: list[Edge]) -> int:
        self._edges += edges
        return self._builder.sum(children)

    def _product(self, children: list[int]) -> int:
        if len(children) == 1:
            return children[0]
        self._edges += [Edge()] * len(children)
        return self._builder.product(children)

    def _is_plain(self, column: int) -> bool:
        cuts, data = self._cuts[column], self._data
        few = data.support.discrete[column] and cuts[-1] - cuts[0] <= _PLAIN_VALUES
        return data.columns[column].type == "categorical" or bool(few and CATEGORICAL in data.families[column])

    def _binned_table(self) -> BinnedTable:
        values, spikes, scores = self._data.values, [], []
        bins = np.empty(values.shape, np.int32)
        for column, cuts in enumerate(self._cuts):
            own, present = bin_of(cuts, values[:, column]).astype(np.int32), ~np.isnan(values[:, column])
            bins[:, column] = np.where(present, own + self._first_bin[column], -1)
            wanted = CATEGORICAL in self._data.families[column] and not self._plain[column]
            counts = np.bincount(own[present], minlength=len(cuts) - 1)
            spikes.append(spikes_of(cuts, counts) & wanted)
            ordered = self._data.columns[column].type != "categorical" and len(counts) > 2
            scores.append(ordered * ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (counts.sum() + 1)))
        column_of_bin = np.repeat(np.arange(len(self._cuts)), np.diff(self._first_bin))
        return BinnedTable(
            values, bins, self._first_bin, column_of_bin, np.concatenate(scores), np.concatenate([*spikes, [False]])
        )  # the last is for bin -1

    def _description(self, column: int) -> tuple[Floats, bool]:
        """The column for clustering. Values within a spike count as equal: their order is noise."""
        bins, cuts = self._table.bin[:, column], self._cuts[column]
        middles = ((cuts[:-1] + cuts[1:]) / 2)[np.maximum(bins - self._first_bin[column], 0)]
        values = np.where(self._table.spike[bins], middles, self._data.raw[:, column])
        return values, self._data.columns[column].type == "categorical"

    def _priors(self, built: Built, n_background_leaves: int) -> PriorModel:
        data, net = self._data, built.network
        priors = column_wide_priors(net, data.values, data.steps, data.support, self._spn.alpha or 0)
        group, alpha = np.array(self._edges).reshape(-1, 2)[built.edge_order].T
        priors.edge_group, priors.alpha = group.astype(np.int32), np.where(np.isnan(alpha), priors.alpha, alpha)
        priors.edge_alpha[:], priors.edge_alpha[:, BACKGROUND] = 1.0, 0.1
        for leaf, place in enumerate(built.leaf_order.tolist()):
            shares, priors.mean[leaf], priors.variance[leaf] = self._references[place]
            if net.family[leaf] == CATEGORICAL:
                priors.shares[net.table_start[leaf] :: net.table_stride[leaf]][: len(shares)] = shares
        # The backgrounds get few rows, so their priors are firm and stay as they are.
        priors.given = priors.leaf_priors(net, data.support, np.full(priors.hyper.shape, [1.0, 4.0, 4.0]))
        priors.given_table = priors.shares * len(data.values)
        priors.learned = built.leaf_order >= n_background_leaves
        return priors
