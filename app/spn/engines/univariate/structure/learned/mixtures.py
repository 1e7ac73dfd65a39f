"""What each column ends in.

A numeric column ends in a small mixture: Gaussians for where it varies smoothly, a categorical leaf over its bins
for repeated values and sharp edges, and the column's background, shared by all, for whatever those have not seen.
"""

from typing import NamedTuple

import numpy as np

from app.spn.encoding.training_data import TrainingData
from app.spn.engines.univariate.structure.learned.assembly import Assembly, Edge
from app.spn.engines.univariate.structure.learned.references import LeafReference, Reference
from app.spn.engines.univariate.structure.learned.survey import Survey
from app.spn.engines.univariate.structure.priors import BACKGROUND, EDGE_ROLES
from app.spn.leaves.dispatch import CATEGORICAL
from app.spn.numerics.jit import Indices

_ROWS_FOR_BINS, _ONE_IN = 20, 8
_MOST_EXTRA_LEAVES = 3
_ROWS_PER_EXTRA_LEAF = 50


class Grown(NamedTuple):
    node: int
    width: int  # slots


class Mixtures:
    def __init__(self, data: TrainingData, survey: Survey, assembly: Assembly, whole: Reference) -> None:
        self._families, self._plain, self._table, self._assembly = data.families, survey.plain, survey.table, assembly
        binned = [
            CATEGORICAL in families and not plain for families, plain in zip(data.families, survey.plain, strict=True)
        ]
        self._long_tailed = [own and survey.has_long_tail(column) for column, own in enumerate(binned)]
        # The nodes of each column's smallest mixture.
        self.cost = np.array([1 if plain else 1 + len(f) for plain, f in zip(self._plain, data.families, strict=True)])
        self.backgrounds = [self._background(column, whole) for column in range(len(data.columns))]

    def grow(self, column: int, rows: Indices, reference: LeafReference, slot: int, spare: int) -> Grown:
        if self._plain[column]:
            return Grown(self._assembly.leaf(column, CATEGORICAL, reference), 0)
        families = self._families[column]
        absent = self._table.bin[rows, column] < 0
        rows, lacking = rows[~absent], rows[absent]
        smooth = ~self._table.spike[self._table.bin[rows, column]]
        n_smooth = int(np.count_nonzero(smooth))
        parametric = [
            family for family in families if family != CATEGORICAL and (n_smooth or CATEGORICAL not in families)
        ]
        parametric += parametric[:1] * min(spare, _MOST_EXTRA_LEAVES, n_smooth // _ROWS_PER_EXTRA_LEAF)
        families = parametric + [CATEGORICAL] * (CATEGORICAL in families)
        labels = np.where(smooth, 0, len(families) - 1)
        if len(parametric) > 1:
            labels[smooth] = (
                self._table.value[rows[smooth], column].argsort().argsort() * len(parametric) // max(n_smooth, 1)
            )
        if self._long_tailed[column] and len(rows) >= _ROWS_FOR_BINS:
            # An empty leaf hardly gains rows, and Gaussians alone would blur the shape.
            labels[_ONE_IN - 1 :: _ONE_IN] = len(families) - 1
        self._assembly.choose(slot, rows, labels)
        # Where rows without the cell count towards the weights, they start as the others do.
        self._assembly.choose(slot, lacking, np.resize(labels, len(lacking)))
        children = [*(self._assembly.leaf(column, family, reference) for family in families), self.backgrounds[column]]
        return Grown(
            self._assembly.sum(children, [Edge(EDGE_ROLES * column + role) for role in (*families, BACKGROUND)]), 2
        )

    def _background(self, column: int, whole: Reference) -> int:
        """Mostly the column's histogram, and a little of a wide leaf for values beyond it."""
        families = self._families[column]
        wanted = [CATEGORICAL] * (CATEGORICAL in families) + [f for f in families if f != CATEGORICAL][:1]
        shares = whole.shares[self._table.first[column] : self._table.first[column + 1]]
        reference = LeafReference(shares, whole.mean[column], whole.variance[column])
        leaves = [self._assembly.leaf(column, family, reference, firm=True) for family in wanted]
        return self._assembly.sum(leaves, [Edge(alpha=10.0), Edge(alpha=0.5)][: len(leaves)])
