"""Rows as points: numbers are standardised, and the commonest labels are indicators."""

import numpy as np

from app.spn.facts.kinds.base import Columns
from app.spn.numerics.jit import Floats, Indices

_MOST_LABELS, _MOST_INDICATORS = 10, 200  # of one column, and of all
_FARTHEST = 1e6  # in a number's own scale, so that squares stay finite


def _scale(cells: Floats) -> float:
    """The root mean square of the nonzero distances from the median, so a mostly-zero column is not inflated."""
    distances = cells.clip(*np.quantile(cells, [0.001, 0.999])) - np.median(cells)
    return float(np.sqrt(np.square(distances).sum() / max(np.count_nonzero(distances), 1))) or 1.0


class RowFeatures:
    """`firsts` has each column's first feature, and `scales` each feature's unit."""

    def __init__(self, columns: Columns, rows: Floats) -> None:
        are_labels, features = [own.type == "categorical" for own in columns], list[tuple[int, float, float, float]]()
        most = min(_MOST_LABELS, _MOST_INDICATORS // max(sum(are_labels), 1) + 1)
        for place, cells in enumerate(rows.T):
            if not len(cells := cells[~np.isnan(cells)]):
                features.append((place, np.nan, 0.0, np.inf))
            elif are_labels[place]:
                labels, counts = np.unique(cells, return_counts=True)
                commonest = np.argsort(-counts, kind="stable")[:most]
                features += [(place, labels[at], counts[at] / len(cells), 1.0) for at in commonest]
            else:
                features.append((place, np.nan, cells.mean(), _scale(cells)))
        places, self._labels, self._means, self.scales = np.array(features).T
        self._places: Indices = places.astype(np.intp)
        self.firsts: Indices = np.unique(self._places, return_index=True)[1]

    def of(self, values: Floats) -> Floats:
        """Rows by features, centred; NaN where a cell is unknown."""
        cells = values[:, self._places]
        found = np.where(np.isnan(self._labels) | np.isnan(cells), cells, cells == self._labels)
        return np.asarray(((found - self._means) / self.scales).clip(-_FARTHEST, _FARTHEST))
