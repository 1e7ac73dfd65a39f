"""`predict`, in recorded values."""

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.encoding.axes import Axis
from app.spn.encoding.gaps import MISSING
from app.spn.encoding.layer import Layer
from app.spn.engines.predicted import USUAL, Predicted, Predictions, PredictOptions
from app.spn.inference.model import TableModel
from app.spn.numerics.jit import Flags, Floats


def _cuts(axis: Axis, values: Floats) -> Floats:
    """Between the values' codes, so that one that was never seen counts for the nearest."""
    positions = axis.position(values)
    return np.floor((positions[:-1] + positions[1:]) / 2) + 0.5


def _mean(layer: Layer, column: int, points: Floats) -> Floats:
    """By the midpoint rule over each row's partition; `points` is (rows, edges, 2), with the probability below each."""
    middles, masses = (points[:, :-1, 0] + points[:, 1:, 0]) / 2, np.diff(points[..., 1])
    codes = np.stack([np.floor(middles), np.ceil(middles)]) if layer.support.discrete[column] else middles[None]
    codes = np.where(masses > 0, codes, codes[..., :1])  # an empty cell may lie past the support
    values = layer.decode(column, codes.ravel(), np.full(codes.size, 0.5)).reshape(codes.shape).mean(axis=0)
    return np.asarray(values[:, 0] + ((values - values[:, :1]) * masses).sum(axis=1))


def predict_columns(model: TableModel, asked: Asked, wanted: Flags, summary: PredictOptions = USUAL) -> Predictions:
    """Wanted cells are hidden from the evidence first."""
    layer, rest = model.layer, asked.without(wanted)
    ranks = np.searchsorted(np.sort(summary.shares), summary.shares)
    cuts = {place: _cuts(layer.axes[place], values) for place, values in model.few_values.items()}

    def of_network(rows: Asked, columns: list[int], cells: Flags) -> Predictions:
        chosen = np.zeros((rows.n_rows, len(layer.network_columns)), bool)
        chosen[:, columns] = cells
        return model.network.predict(layer.encode(rows).evidence, chosen, cuts, summary)

    # Of a column with gaps this gives the marker. Its value takes a pass of its own, in which it is known to be there.
    marked = [layer.markers.get(column, column) for column in range(len(layer.columns))]
    first, columns = of_network(rest, marked, wanted), {}
    for column, place in enumerate(marked):
        if place not in first.columns:
            continue
        (rows, found, missing, *_), chances, mean = first.columns[place], None, None
        if column in layer.markers:
            missing, present = found[:, int(MISSING)], rest.take(rows).with_present([column])
            found = of_network(present, [column], np.ones((len(rows), 1), bool)).columns[column].found
        if layer.columns[column].type != "categorical":
            places, below, points = np.split(found, np.cumsum([len(summary.shares), len(cuts.get(column, ()))]), axis=1)
            # Sorted, since two quantiles within their tolerance of each other might cross.
            found = np.sort(layer.decode(column, *places.reshape(-1, 2).T).reshape(len(rows), -1), axis=1)[:, ranks]
            chances = np.diff(below[..., 0].clip(0, 1), prepend=0, append=1).clip(0) if column in cuts else None
            mean = _mean(layer, column, points) if summary.mean else None
        columns[column] = Predicted(rows, found, missing, chances, mean)
    return Predictions(first.possible, columns)


def predict_each_alone(model: TableModel, asked: Asked, cells: Flags) -> dict[int, list[Predicted]]:
    """Each of the cells from all the rest of its row, less any that is impossible. By column, in parts."""
    rows, found = np.flatnonzero(cells.any(axis=1)), dict[int, list[Predicted]]()
    own, turn = asked.take(rows), cells[rows].cumsum(axis=1) * cells[rows]
    own = own.without(model.layer.encode(own).evidence.impossible[:, : len(model.columns)])
    for number in range(1, turn.max(initial=0) + 1):
        taken = np.flatnonzero((turn == number).any(axis=1))
        for place, part in predict_columns(model, own.take(taken), turn[taken] == number).columns.items():
            found.setdefault(place, []).append(part._replace(rows=rows[taken][part.rows]))
    return found
