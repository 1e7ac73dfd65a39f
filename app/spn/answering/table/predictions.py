"""`predict`, in recorded values."""

import numpy as np

from app.spn.answering.imputation import predict_places
from app.spn.answering.predicted import Predicted, Predictions
from app.spn.answering.table.model import TableModel
from app.spn.encoding.asked import Asked
from app.spn.encoding.gaps import MISSING
from app.spn.numerics.jit import Flags


def predict_columns(model: TableModel, asked: Asked, wanted: Flags) -> Predictions:
    """Wanted cells are hidden from the evidence first."""
    layer, rest = model.layer, asked.without(wanted)

    def of_network(rows: Asked, columns: list[int], cells: Flags) -> Predictions:
        chosen = np.zeros((rows.n_rows, len(layer.network_columns)), bool)
        chosen[:, columns] = cells
        return predict_places(model.network, layer.encode(rows).evidence, chosen)

    # Of a column with gaps this gives the marker. Its value takes a pass of its own, in which it is known to be there.
    marked = [layer.markers.get(column, column) for column in range(len(layer.columns))]
    first, columns = of_network(rest, marked, wanted), {}
    for column, place in enumerate(marked):
        if place not in first.columns:
            continue
        rows, found, missing = first.columns[place]
        if column in layer.markers:
            missing, present = found[:, int(MISSING)], rest.take(rows).with_present([column])
            found = of_network(present, [column], np.ones((len(rows), 1), bool)).columns[column].found
        if layer.columns[column].type != "categorical":
            found = np.sort(layer.decode(column, *found.reshape(-1, 2).T).reshape(len(rows), -1), axis=1)
        columns[column] = Predicted(rows, found, missing)
    return Predictions(first.possible, columns)
