"""Predictions and tail probabilities of cells, from each one's distribution given the rest of its row."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.predicted import USUAL, Cuts, Predicted, Predictions, PredictOptions
from app.spn.engines.tail_probability import CellTails, category_tail
from app.spn.engines.univariate.inference.number_distribution import NumberDistribution
from app.spn.engines.univariate.inference.predictive import Predictive, rows_at_once
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.partition import ENDS, partition
from app.spn.numerics.threads import in_parallel, row_blocks

if TYPE_CHECKING:
    from app.spn.engines.univariate.model import UnivariateModel

_LEAST_WEIGHT, _LEAST_WEIGHT_FOR_TAILS = 1e-10, 1e-14  # of a leaf that is not left out


def _partition(number: NumberDistribution) -> Floats:
    (low, _), (high, _) = number.places(ENDS.tolist())
    return partition(partial(number.mass, -np.inf), low, high, number.discrete)


def _pairs(number: NumberDistribution, cuts: Iterable[float], summary: PredictOptions) -> Floats:
    pairs = np.array(number.places(summary.shares) + [(number.mass(-np.inf, cut), 0.0) for cut in cuts])
    return np.vstack([pairs, _partition(number)]) if summary.mean else pairs


def predict(
    model: "UnivariateModel", evidence: Evidence, wanted: Flags, cuts: Cuts, summary: PredictOptions = USUAL
) -> Predictions:
    """As `Model.predict`."""
    possible, found = np.empty(evidence.n_rows, bool), dict[tuple[int, int], Floats]()

    def answer(rows: slice) -> None:
        predictive = Predictive(model, evidence.take(rows).without(wanted[rows]), summary.pooling == "average")
        possible[rows] = predictive.possible.all(axis=0)
        for column in np.flatnonzero(wanted[rows].any(axis=0)).tolist():
            asking = np.flatnonzero(wanted[rows, column] & predictive.possible[column]).tolist()
            if model.columns[column].type == "categorical":
                values = list(predictive.probabilities(column)[asking])
            else:
                values = [
                    _pairs(own, cuts.get(column, ()), summary)
                    for own in predictive.numbers(column, asking, _LEAST_WEIGHT)
                ]
            for row, value in zip(asking, values, strict=True):
                found[rows.start + row, column] = value

    in_parallel(answer, row_blocks(evidence.n_rows, rows_at_once(model)))
    columns = {}
    for column in np.flatnonzero(wanted[possible].any(axis=0)).tolist():
        rows = np.flatnonzero(wanted[:, column] & possible)
        columns[column] = Predicted(rows, np.array([found[row, column] for row in rows.tolist()]))
    return Predictions(possible, columns)


def _block_tails(model: "UnivariateModel", evidence: Evidence) -> CellTails:
    """Given the rest of the row: a number's rarity, or the probability of a category no more likely."""
    predictive, (tails, shifts) = Predictive(model, evidence), CellTails.blank(evidence.point.shape)
    for column, known in enumerate(evidence.known.T):
        rows = np.flatnonzero(known).tolist()
        pieces = [evidence.pieces_of(row, column, model.support) for row in rows]
        if model.columns[column].type == "categorical":
            for row, piece, chances in zip(rows, pieces, predictive.probabilities(column)[rows], strict=True):
                tails[row, column] = category_tail(chances, piece)
        elif rows:
            for row, piece, number in zip(
                rows, pieces, predictive.numbers(column, rows, _LEAST_WEIGHT_FOR_TAILS), strict=True
            ):
                tails[row, column] = number.rarity(piece.min(), piece.max())
                if not np.isnan(point := evidence.point[row, column]):
                    shifts[row, column] = number.bulk(point)[0]
    return CellTails(tails, shifts)


def cell_tails(model: "UnivariateModel", evidence: Evidence) -> CellTails:
    """As `Model.cell_tails`."""
    blocks = row_blocks(evidence.n_rows, rows_at_once(model))
    return CellTails(
        *np.concatenate(in_parallel(lambda rows: _block_tails(model, evidence.take(rows)), blocks), axis=1)
    )
