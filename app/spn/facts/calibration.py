"""What training rows score under the models of their folds, which have not seen them. It holds no row."""

from pydantic import Field

from app.spn.encoding.stored import Number, Positive, Stored
from app.spn.facts.histograms import Count
from app.spn.facts.null_distribution import NullDistribution

SURPRISE_EDGES = (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 11)  # in nats, between the bins that are counted
_THREE = Field(min_length=3, max_length=3)


class ScoreScales(Stored):
    # By column: a large but usual distance of a number from its prediction, and the same in logarithms.
    misses: list[tuple[Positive, Positive]]
    centres: list[Number] = _THREE  # of the score's components: their medians
    spreads: list[Positive] = _THREE  # and the distances from those to their 90% points


class Calibration(Stored):
    scales: ScoreScales
    score: NullDistribution
    density: NullDistribution  # of how far a row's log density is below the usual one
    surprises: list[list[Count]]  # by column; empty for one that the others say nothing of
