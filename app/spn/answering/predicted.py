"""What `predict` finds, column by column."""

from typing import NamedTuple

from app.spn.numerics.jit import Flags, Floats, Indices

QUANTILES = (0.05, 0.5, 0.95)


class Predicted(NamedTuple):
    """One column, in the rows that want it and are possible."""

    rows: Indices  # in order
    found: Floats  # for each of them, if the cell is there: its categories' probabilities, or its `QUANTILES`
    missing: Floats | None = None  # the probability that it is not, where gaps are modelled


class Predictions(NamedTuple):
    possible: Flags  # by row: its evidence has a positive probability
    columns: dict[int, Predicted]  # in order
