"""Groups of three to five similar rows, and their centroids."""

import numpy as np

from app.spn.encoding.folds import folds_of
from app.spn.facts.centroids import MOST_UNITS, Centroids
from app.spn.facts.kinds.base import Columns
from app.spn.inference.features import RowFeatures
from app.spn.numerics.jit import Floats, Indices

_FEWEST_IN_GROUP = 3
_MOST_FOLDS = 8  # more than of the models, since the nearest neighbour is often among the rows left out
_CELLS, _ROWS = 150_000, (1000, 4000)  # that are grouped
_PRINCIPAL_COMPONENTS, _POWER_STEPS = 24, 2
_UNITS_PER_SCALE = 32  # finer centroids would find no more, and would tell more about single rows


def _best_cuts(points: Floats, sizes: Indices) -> tuple[Indices, Indices]:
    """For consecutive groups of these sizes: an order along each one's principal axis, and the size of its first part.

    The cut leaves the least variance along that axis.
    """
    starts, group = sizes.cumsum() - sizes, np.repeat(np.arange(len(sizes)), sizes)
    centred = points - (np.add.reduceat(points, starts) / sizes[:, None])[group]
    along = np.einsum("ij,ij->i", centred, centred) ** 2  # so the first axis points to the farthest rows
    for _ in range(1 + _POWER_STEPS):
        axes = np.add.reduceat(centred * along[:, None], starts)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-300)
        along = np.einsum("ij,ij->i", centred, axes[group])
    order, before = np.lexsort((along, group)), np.arange(1, len(points) + 1) - starts[group]
    after = sizes[group] - before
    gains = np.where(
        np.minimum(before, after) < _FEWEST_IN_GROUP, -1, along[order].cumsum() ** 2 / (before * after).clip(1)
    )
    # Equal rows gain nothing anywhere, and are halved.
    return order, before[np.lexsort((np.abs(before - after), -gains.round(9), group))[starts]]


def groups_of(points: Floats) -> tuple[Indices, Indices]:
    """By principal direction divisive partitioning, a level at a time: the points in order, and the groups' sizes."""
    order, sizes = np.arange(len(points)), np.array([len(points)])
    while (is_split := sizes >= 2 * _FEWEST_IN_GROUP).any():
        places, parts = np.flatnonzero(np.repeat(is_split, sizes)), sizes.copy()
        within, parts[is_split] = _best_cuts(points[order[places]], sizes[is_split])
        order[places], halves = order[places[within]], np.column_stack([parts, sizes - parts]).ravel()
        sizes = halves[halves > 0]
    return order, sizes


def _centres(cells: Floats, sizes: Indices, are_labels: Indices) -> Floats:
    """Of consecutive groups: the means of numbers, and the commonest of labels."""
    starts, known = sizes.cumsum() - sizes, ~np.isnan(cells)
    with np.errstate(invalid="ignore"):
        found = np.add.reduceat(np.nan_to_num(cells), starts) / np.add.reduceat(known, starts, dtype=float)
    place = np.arange(sizes.max())
    labels = np.where(
        (place < sizes[:, None])[..., None],
        cells[:, are_labels][(starts[:, None] + place).clip(max=len(cells) - 1)],
        np.nan,
    )
    commonest = (labels[:, :, None] == labels[:, None]).sum(axis=2).argmax(axis=1)
    found[:, are_labels] = np.take_along_axis(labels, commonest[:, None], axis=1)[:, 0]
    return np.asarray(found)


def microaggregate(columns: Columns, table: Floats, used: Indices, n_models: int) -> Centroids:
    """Of some of the rows that were `used` for training. Each of the `n_models` folds is parted into finer ones."""
    n_rows, n_folds = min(len(used), int(np.clip(_CELLS // len(columns), *_ROWS))), _MOST_FOLDS // n_models * n_models
    values = table[np.random.default_rng(0).choice(used, n_rows, replace=False)]
    features, folds = RowFeatures(columns, values), folds_of(values, n_folds)
    points = np.nan_to_num(features.of(values))
    points = points @ np.linalg.eigh(points.T @ points)[1][:, -_PRINCIPAL_COMPONENTS:]
    is_label = np.array([column.type == "categorical" for column in columns])
    unit = np.where(is_label, 1, np.nan_to_num(features.scales[features.firsts], posinf=1) / _UNITS_PER_SCALE)
    origin = np.where(is_label, 0, np.nanmedian(np.where(np.isnan(values).all(axis=0), 0, values), axis=0))
    cells, found = ((values - origin) / unit).clip(-MOST_UNITS, MOST_UNITS), []
    for fold in range(n_folds):
        others = np.flatnonzero((folds != fold) | (folds == fold).all())
        order, sizes = groups_of(points[others])
        found.append(_centres(cells[others[order]], sizes, np.flatnonzero(is_label)).round())
    return Centroids(
        origin, unit, np.concatenate(found, dtype=np.float32), np.cumsum([0, *map(len, found)], dtype=np.int32)
    )
