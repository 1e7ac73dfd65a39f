"""Cluster the rows while columns depend on each other, and cut the columns once they do not."""

import math

import numpy as np

from app.spn.encoding.training_data import TrainingData
from app.spn.engines.univariate.network import Choices, Network
from app.spn.engines.univariate.structure.learned.assembly import Assembly, Edge
from app.spn.engines.univariate.structure.learned.mixtures import Grown, Mixtures
from app.spn.engines.univariate.structure.learned.partition import CHANCE, Sample, independent_groups
from app.spn.engines.univariate.structure.learned.references import Ancestor, Reference, shares_of, summarise
from app.spn.engines.univariate.structure.learned.survey import Survey
from app.spn.engines.univariate.structure.priors import PriorModel, column_moments
from app.spn.numerics.jit import Indices

# The figures in this folder were chosen on validation rows.
_DEEPEST = 60
_FEWEST_ROWS = 4  # of a cluster, on average
_WORTHWHILE = 0.4
_ROWS_PER_COPY = 8  # rows that one copy of a scope's leaves is taken to serve


class Learner:
    def __init__(self, data: TrainingData, rng: np.random.Generator) -> None:
        self._data, self._rng, self._spn = data, rng, data.spec.spn
        self._survey, self._assembly = Survey(data, rng), Assembly(data)
        self._readiness = math.exp(0.5 * rng.standard_normal())  # chains differ in how soon they cut
        table = self._survey.table
        whole = summarise(table, *(np.arange(size) for size in table.value.shape))
        top = Reference(
            shares_of(table.column, self._survey.smoothed(whole.counts)),
            *column_moments(data.values, data.steps, data.support),
        )
        self._root = Ancestor(table, len(table.value), whole, top)
        self._mixtures = Mixtures(data, self._survey, self._assembly, top)

    def learn(self) -> tuple[Network, PriorModel, Choices]:
        rows, scope = (np.arange(size) for size in self._data.values.shape)
        spare = (self._spn.node_budget or 0) - len(self._assembly) - 2
        # Every other chain clusters at the root in any case, which uncovers dependence that correlations miss.
        main = self._grow(rows, scope, self._root, 1, spare, 0, self._data.index % 2 == 1)
        # A last resort, so that no row within the bounds has probability zero.
        last_resort = self._assembly.product(self._mixtures.backgrounds)
        self._assembly.sum([main.node, last_resort], [Edge(alpha=1.0), Edge(alpha=0.3)])
        return self._assembly.finish(self._survey.cuts)

    def _grow(
        self, rows: Indices, scope: Indices, above: Ancestor, slot: int, budget: int, depth: int, uncut: bool = False
    ) -> Grown:
        """A network of at most `budget` nodes. `uncut` says that the scope is known to hang together."""
        least = int(self._mixtures.cost[scope].sum()) + 1
        count = min(self._spn.sum_children or 0, (budget - 1) // least, len(rows) // _FEWEST_ROWS)
        if count < 2 or len(scope) == 1 or depth > _DEEPEST:
            return self._factorise(list(scope[:, None]), rows, above, slot, budget, depth)
        sample = Sample(self._survey.features, rows, scope, self._rng, self._survey.present)
        dependence = sample.dependence()
        if not uncut:
            # A link is cut if chance could explain it or, below the root, if modelling it is not worth the nodes.
            affordable = min(len(rows), _ROWS_PER_COPY * budget / least)
            threshold = CHANCE / sample.n_rows + (_WORTHWHILE / math.sqrt(affordable) if depth else 0)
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
            before = len(self._assembly)
            self._assembly.choose(slot, part, choice)
            children.append(self._grow(part, scope, here, slot + 1, least + spare * len(part) // rows_left, depth + 1))
            spare, rows_left = spare - (len(self._assembly) - before - least), rows_left - len(part)
        node = self._assembly.sum([child.node for child in children], [Edge()] * len(children))
        return Grown(node, 1 + max(child.width for child in children))

    def _factorise(
        self, groups: list[Indices], rows: Indices, above: Ancestor, slot: int, budget: int, depth: int
    ) -> Grown:
        groups = sorted(groups, key=len)
        alone = np.array([group[0] for group in groups if len(group) == 1], np.intp)
        references = iter(above.references_for(rows, alone) if len(alone) else ())
        costs = [int(self._mixtures.cost[group].sum()) + (len(group) > 1) for group in groups]
        claims = [len(group) ** 1.5 if len(group) > 1 else 0.1 for group in groups]
        spare, claims_left, children, first_slot = budget - 1 - sum(costs), sum(claims), [], slot
        for group, cost, claim in zip(groups, costs, claims, strict=True):
            before, allowed = len(self._assembly), cost + int(spare * min(claim / claims_left, 1))
            if len(group) == 1:
                grown = self._mixtures.grow(int(group[0]), rows, next(references), slot, allowed - cost)
            else:
                grown = self._grow(rows, group, above, slot, allowed, depth, uncut=True)
            spare, claims_left = spare - (len(self._assembly) - before - cost), claims_left - claim
            children.append(grown.node)
            slot += grown.width
        return Grown(self._assembly.product(children), slot - first_slot)
