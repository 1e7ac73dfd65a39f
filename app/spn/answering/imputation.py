"""`predict`: what goes in a cell, given the rest of its row."""

from collections.abc import Iterable

import numpy as np

from app.spn.answering.linked import predictive as linked
from app.spn.answering.model import Model
from app.spn.answering.number_distribution import NumberDistribution
from app.spn.answering.predicted import QUANTILES, Cuts, Predicted, Predictions
from app.spn.answering.predictive import Predictive, rows_at_once
from app.spn.circuit.evidence import Evidence
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import in_parallel, row_blocks

_LEAST_WEIGHT = 1e-10


def _pairs(number: NumberDistribution, cuts: Iterable[float]) -> Floats:
    return np.array(number.places(QUANTILES) + [(number.mass(-np.inf, cut), 0.0) for cut in cuts])


def predict(
    model: Model, evidence: Evidence, wanted: Flags, places: bool = False, cuts: Cuts | None = None
) -> list[dict[int, Floats] | None]:
    """For each row and wanted column: its categories' probabilities, or its `QUANTILES`.

    With `places`, each quantile is a pair, as `NumberDistribution.places` gives it. A pair follows for each of the
    column's `cuts`, whose first half is the probability below it.
    Wanted cells are hidden from the evidence first. A row whose evidence has probability zero gives None.
    """
    if model.linked:
        possible, columns = predict_places(model, evidence, wanted, cuts)
        by_row: list[dict[int, Floats]] = [{} for _ in possible]
        for column, own in columns.items():
            for row, found in zip(own.rows.tolist(), own.found, strict=True):
                by_row[row][column] = found if places else found.reshape(len(found), -1)[:, 0]
        return [found if ok else None for found, ok in zip(by_row, possible, strict=True)]

    def answer(rows: slice) -> list[dict[int, Floats] | None]:
        predictive = Predictive(model, evidence.take(rows).without(wanted[rows]))
        answers: list[dict[int, Floats]] = [{} for _ in wanted[rows]]
        for column in np.flatnonzero(wanted[rows].any(axis=0)).tolist():
            asking = np.flatnonzero(wanted[rows, column] & predictive.possible[column]).tolist()
            if model.columns[column].type == "categorical":
                values = list(predictive.probabilities(column)[asking])
            else:
                numbers = predictive.numbers(column, asking, _LEAST_WEIGHT)
                own_cuts = (cuts or {}).get(column, ())
                values = [_pairs(d, own_cuts) if places else np.array(d.quantiles(QUANTILES)) for d in numbers]
            for row, value in zip(asking, values, strict=True):
                answers[row][column] = value
        return [found if ok else None for found, ok in zip(answers, predictive.possible.all(axis=0), strict=True)]

    return [row for block in in_parallel(answer, row_blocks(evidence.n_rows, rows_at_once(model))) for row in block]


def predict_places(model: Model, evidence: Evidence, wanted: Flags, cuts: Cuts | None = None) -> Predictions:
    """As `predict` with `places`, by column."""
    if model.linked:
        return linked.predict(model.linked, evidence, wanted, np.array(QUANTILES), cuts or {})
    answers = predict(model, evidence, wanted, places=True, cuts=cuts)
    possible, columns = np.array([row is not None for row in answers], bool), {}
    for column in np.flatnonzero(wanted[possible].any(axis=0)).tolist():
        rows = np.flatnonzero(wanted[:, column] & possible)
        columns[column] = Predicted(rows, np.array([(answers[row] or {})[column] for row in rows]))
    return Predictions(possible, columns)
