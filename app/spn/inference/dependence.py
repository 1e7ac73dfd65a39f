"""`dependence`, in which a modelled gap is one more value of its column.

With markers a and b of the columns x and y, the chain rule gives I(a; b) + P(a) I(x; b | a) + P(b) I(a; y | b)
+ P(a, b) I(x; y | a, b), where a condition says that the cell is there. No encoding changes mutual information.
"""

from itertools import combinations

import numpy as np

from app.spn.inference.model import Given, TableModel
from app.spn.numerics.jit import Floats


def table_dependence(
    model: TableModel, given: Given, columns: list[int], n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """In nats, with its standard error."""
    markers, gapped = model.layer.markers, model.open_gaps(given.asked, columns)
    marked = [markers[column] if column in gapped else column for column in columns]
    information, error = given.conditioned.mutual_information(marked, n, rng)
    variance = error**2
    for present in [*((column,) for column in gapped if len(columns) > 1), *combinations(gapped, 2)]:
        narrower, own = model.condition(given.asked.with_present(present)), [columns.index(c) for c in present]
        chance = np.exp(model.log_density(narrower.asked) - model.log_density(given.asked))[0]
        others = own[1:] or [place for place in range(len(columns)) if place != own[0]]
        asked = [*present, *(marked[place] for place in others if place not in own)]
        more, its_error = (part[0, 1:] for part in narrower.conditioned.mutual_information(asked, n, rng))
        for cells in ((own[0], others), (others, own[0])):
            information[cells] += chance * more
            variance[cells] += (chance * its_error) ** 2
    return information, np.sqrt(variance)
