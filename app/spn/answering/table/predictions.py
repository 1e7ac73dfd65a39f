"""`predict`, in recorded values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.spn.answering.imputation import predict
from app.spn.answering.table.model import TableModel
from app.spn.encoding.asked import Asked
from app.spn.encoding.gaps import MISSING
from app.spn.numerics.jit import Flags, Floats


class Prediction(NamedTuple):
    found: Floats  # if the cell is there: its categories' probabilities, or its quantiles
    missing: float | None  # the probability that it is not, where gaps are modelled


def predictions(model: TableModel, asked: Asked, wanted: Flags) -> list[dict[int, Prediction] | None]:
    """Wanted cells are hidden from the evidence first. A row whose evidence has probability zero gives None."""
    layer, rest = model.layer, asked.without(wanted)

    def of_network(rows: Asked, cells: Mapping[int, Flags]) -> list[dict[int, Floats] | None]:
        chosen = np.zeros((rows.n_rows, len(layer.network_columns)), bool)
        for column, own in cells.items():
            chosen[:, column] = own
        return predict(model.network, layer.encode(rows).evidence, chosen, places=True)

    # Of a column with gaps this gives the marker. Its value takes a pass of its own, in which it is known to be there.
    first = of_network(rest, {layer.markers.get(column, column): own for column, own in enumerate(wanted.T)})
    possible = np.array([row is not None for row in first], bool)
    answers: list[dict[int, Prediction]] = [{} for _ in first]
    for column in np.flatnonzero(wanted[possible].any(axis=0)).tolist():
        rows = np.flatnonzero(wanted[:, column] & possible)
        own, chances = [first[row] or {} for row in rows], list[float | None]([None] * len(rows))
        if column in layer.markers:
            chances = [float(cells[layer.markers[column]][int(MISSING)]) for cells in own]
            present = of_network(rest.take(rows).with_present([column]), {column: np.ones(len(rows), bool)})
            own = [cells or {} for cells in present]
        found = np.array([cells[column] for cells in own])
        if layer.columns[column].type != "categorical":
            found = np.sort(layer.decode(column, *found.reshape(-1, 2).T).reshape(len(rows), -1), axis=1)
        for row, values, chance in zip(rows.tolist(), found, chances, strict=True):
            answers[row][column] = Prediction(values, chance)
    return [found if ok else None for found, ok in zip(answers, possible, strict=True)]
