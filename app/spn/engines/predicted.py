"""What `predict` finds, column by column."""

from collections.abc import Mapping
from typing import NamedTuple

from app.core.specs import Pooling
from app.spn.numerics.jit import Flags, Floats, Indices

QUANTILES = (0.05, 0.5, 0.95)
Cuts = Mapping[int, Floats]  # by numeric column: codes below which the probability is wanted too


class PredictOptions(NamedTuple):
    """What is wanted of a predicted number, and how the draws' answers are pooled; by default as the model says."""

    shares: tuple[float, ...] = QUANTILES
    mean: bool = False
    pooling: Pooling | None = None


USUAL = PredictOptions()


class Predicted(NamedTuple):
    """One column, in the rows that want it and are possible."""

    rows: Indices  # in order
    found: Floats  # for each of them, if the cell is there: its categories' probabilities, or its quantiles
    missing: Floats | None = None  # the probability that it is not, where gaps are modelled
    chances: Floats | None = None  # of each value of an integer column that has few
    mean: Floats | None = None


class Predictions(NamedTuple):
    possible: Flags  # by row: its evidence has a positive probability
    columns: dict[int, Predicted]  # in order
