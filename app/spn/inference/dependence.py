"""`dependence`, in which a modelled gap is one more value of its column.

With markers a and b of the columns x and y, the chain rule gives I(a; b) + P(a) I(x; b | a) + P(b) I(a; y | b)
+ P(a, b) I(x; y | a, b), where a condition says that the cell is there. No encoding changes mutual information.
"""

from itertools import combinations

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.encoding.gaps import MISSING
from app.spn.engines.base import mean_and_error
from app.spn.inference.histogram_information import HISTOGRAM_ROWS, histogram_information
from app.spn.inference.model import Given, TableModel
from app.spn.inference.moments import conditionings
from app.spn.numerics.jit import Floats

_MOST_COLUMNS_BY_DENSITIES = 12
_STEPS_OF_A_SAMPLE, _STEPS_OF_A_PAIR = 200, 10  # for a column, and for a pair of them


def _takes_histograms(model: TableModel, given: Asked, columns: list[int]) -> bool:
    is_costly = len(columns) > _MOST_COLUMNS_BY_DENSITIES or bool(model.open_gaps(given, columns))
    return not model.network.has_quick_pairs or (model.network.prefers_samples and is_costly)


def dependence_work(model: TableModel, given: Asked, columns: list[int], n: int) -> int:
    """An upper bound on its steps."""
    if _takes_histograms(model, given, columns):
        return (n + HISTOGRAM_ROWS) * (_STEPS_OF_A_SAMPLE * len(model.columns) + _STEPS_OF_A_PAIR * len(columns) ** 2)
    return n * model.network.dependence_work(len(columns)) * conditionings(model, given, columns)


def _by_histograms(model: TableModel, given: Given, columns: list[int], n: int, rng: np.random.Generator) -> Floats:
    codes = given.conditioned.sample(n + HISTOGRAM_ROWS, rng)
    for column, marker in model.layer.markers.items():
        codes[codes[:, marker] == MISSING, column] = np.nan
    is_number = np.array([model.columns[column].type != "categorical" for column in columns])
    return histogram_information(codes[:, columns][rng.permutation(len(codes))], is_number, n)


def table_dependence(
    model: TableModel, given: Given, columns: list[int], n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """In nats, with its standard error."""
    if _takes_histograms(model, given.asked, columns):
        return mean_and_error(_by_histograms(model, given, columns, n, rng), n)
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
