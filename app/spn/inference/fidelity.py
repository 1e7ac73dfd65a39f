"""How alike two tables are, and whether one lies suspiciously near a third. Tables are held values, with gaps."""

from itertools import combinations

import numpy as np

from app.core.columns import Column
from app.core.evaluations import Likeness
from app.spn.numerics.jit import Floats, Indices, kernel
from app.spn.numerics.threads import in_parallel, row_blocks

_BINS = 10
_MOST_PAIRED = 40  # columns, evenly chosen
_UNLIKE = 2.0  # two labels that differ, or a value and a gap: as far apart as two standardised numbers usually are


def roc_auc(first: Floats, second: Floats) -> float | None:
    """That a random one of `first` is below one of `second`, with ties as halves: the area under the ROC curve."""
    if not len(first) or not len(second):
        return None
    ordered = np.sort(first)
    below = np.searchsorted(ordered, second) + np.searchsorted(ordered, second, "right")
    return float(below.mean() / (2 * len(first)))


def _total_variation(real: Floats | Indices, made: Floats | Indices) -> float:
    codes = np.unique(np.concatenate([real, made]), return_inverse=True)[1]
    weights = np.repeat([1 / len(real), -1 / len(made)], [len(real), len(made)])
    return float(np.abs(np.bincount(codes, weights)).sum() / 2)


def _shape_error(column: Column, real: Floats, made: Floats) -> float:
    """Total variation for labels, and the Kolmogorov-Smirnov distance for numbers."""
    real, made = (np.sort(cells[~np.isnan(cells)]) for cells in (real, made))
    if not len(real) or not len(made):
        return np.nan
    if column.type == "categorical":
        return _total_variation(real, made)
    points = np.concatenate([real, made])
    first, second = (np.searchsorted(cells, points, "right") / len(cells) for cells in (real, made))
    return float(np.abs(first - second).max())


def _correlation(pair: Floats) -> float:
    return float(np.asarray(np.corrcoef(pair.T))[0, 1]) if np.ptp(pair, axis=0).all() else np.nan


def _trend_error(columns: list[Column], real: Floats, made: Floats) -> float:
    """Half the difference of two numbers' correlations, or else the total variation of the cross tables."""
    real, made = (pair[~np.isnan(pair).any(axis=1)] for pair in (real, made))
    if len(real) < 2 or len(made) < 2:
        return np.nan
    if all(column.type != "categorical" for column in columns):
        return abs(_correlation(real) - _correlation(made)) / 2
    cells = np.concatenate([real, made])
    for place, column in enumerate(columns):
        if column.type != "categorical":
            edges = np.linspace(real[:, place].min(), real[:, place].max(), _BINS + 1)[1:-1]
            cells[:, place] = np.searchsorted(edges, cells[:, place], "right")
    keys = (cells[:, 0] + 1) * (cells[:, 1].max() + 2) + cells[:, 1]
    return _total_variation(keys[: len(real)], keys[len(real) :])


def _mean(errors: list[float]) -> float | None:
    found = [error for error in errors if np.isfinite(error)]
    return sum(found) / len(found) if found else None


def fidelity(columns: tuple[Column, ...], real: Floats, made: Floats) -> Likeness:
    """As SDMetrics' column shapes and pair trends, but a number is binned alike in both tables."""
    paired = np.unique(np.linspace(0, len(columns) - 1, _MOST_PAIRED).round().astype(int)).tolist()
    trends = [
        _trend_error([columns[place] for place in pair], real[:, pair], made[:, pair])
        for pair in combinations(paired, 2)
    ]
    return Likeness(shape_error=_mean(list(map(_shape_error, columns, real.T, made.T))), trend_error=_mean(trends))


@kernel
def _nearest(known: Floats, most: Floats, rows: Floats, out: Floats) -> None:
    """Each row's squared distance to the nearest `known` row, by exhaustive search, into `out` (rows,).

    Both tables are (rows, columns), and a column adds at most its `most`.
    """
    for row in range(len(rows)):
        own, best = rows[row], np.inf
        for other in range(len(known)):
            distance = 0.0
            for column in range(len(own)):
                square = (own[column] - known[other, column]) ** 2
                if np.isnan(square):
                    square = _UNLIKE * (np.isnan(own[column]) != np.isnan(known[other, column]))
                distance += min(square, most[column])
                if distance >= best:
                    break
            best = min(best, distance)
        out[row] = best


def nearest_distances(columns: tuple[Column, ...], known: Floats, rows: Floats) -> Floats:
    """Each row's squared distance to the nearest `known` one, with numbers standardised."""
    is_label = np.array([column.type == "categorical" for column in columns])
    spread = np.ma.masked_invalid(known).std(axis=0).filled(0.0)
    scale = np.where(is_label, _UNLIKE, 1 / np.where(spread > 0, spread, 1))
    known, rows = (np.ascontiguousarray(table * scale) for table in (known, rows))
    most, out = np.where(is_label, _UNLIKE, np.inf), np.empty(len(rows))
    in_parallel(lambda block: _nearest(known, most, rows[block], out[block]), row_blocks(len(rows), 64))
    return out
