"""Dividing independent rows among entities, so that one entity's rows are as alike as a real one's."""

import numpy as np

from app.spn.facts.entities import Entity, scores_with_gaps
from app.spn.numerics.jit import Floats, Indices

_GROUPS_PER_STRATUM = 4  # on average, since each stratum's last group is cut short
_LABEL_DIMENSIONS = 3


def _codes(cells: Floats) -> Indices:
    return np.unique(cells, return_inverse=True)[1]


def _strata(labels: list[Floats], n_rows: int, most: float) -> tuple[Indices, list[Indices]]:
    """The combinations of as many labels as make at most so many strata, and the codes of the other labels."""
    strata, rest = np.zeros(n_rows, np.intp), []
    for codes in sorted(map(_codes, labels), key=np.max):
        finer = np.unique(strata * (codes.max() + 1) + codes, return_inverse=True)[1]
        if finer.max() < most:
            strata = finer
        else:
            rest.append(codes)
    return strata, rest


def _bisect(points: Floats, rows: Indices, starts: Indices) -> None:
    """Orders the rows in place as a principal-axis tree whose leaves begin at `starts`."""
    if len(starts) < 2 or not points.shape[1]:
        return
    centred = points[rows] - points[rows].mean(axis=0)
    axis = centred[np.square(centred).sum(axis=1).argmax()]
    for _ in range(3):  # power iteration
        axis = centred.T @ (centred @ axis)
        axis /= np.abs(axis).max() or 1.0
    rows[:], half = rows[np.argsort(centred @ axis, kind="stable")], len(starts) // 2
    _bisect(points, rows[: starts[half]], starts[:half])
    _bisect(points, rows[starts[half] :], starts[half:] - starts[half])


def group_rows(
    entity: Entity, labels: list[Floats], numbers: list[tuple[Floats, float]], n_rows: int, rng: np.random.Generator
) -> Indices:
    """Each row's group. Groups have the real entities' sizes, and those with close numbers are alike.

    Rows are grouped by the `labels` that are traits, and by `numbers` with their intraclass correlations. A number's
    score is blurred until it has just that correlation with what is grouped by.
    """
    shares = np.array(entity.counts) / sum(entity.counts)
    strata, rest = _strata(labels, n_rows, n_rows / (_GROUPS_PER_STRATUM * shares @ entity.sizes))
    blurred = [
        np.sqrt(own)
        * (
            np.sqrt(own) * np.nan_to_num(scores_with_gaps(cells), nan=-4 * own)
            + np.sqrt(1 - own) * rng.normal(size=n_rows)
        )
        for cells, own in numbers
    ]
    embedded = [rng.normal(0, _LABEL_DIMENSIONS**-0.5, (codes.max() + 1, _LABEL_DIMENSIONS))[codes] for codes in rest]
    points, order = np.column_stack([np.empty((n_rows, 0)), *blurred, *embedded]), np.argsort(strata, kind="stable")
    is_first = np.zeros(n_rows, bool)
    for first, stop in zip(ends := np.append(0, np.bincount(strata).cumsum()), ends[1:], strict=False):
        starts = np.append(0, rng.choice(entity.sizes, stop - first, p=shares).cumsum())
        starts = starts[starts < stop - first]
        _bisect(points, order[first:stop], starts)
        is_first[first + starts] = True
    return np.asarray((is_first.cumsum() - 1)[np.argsort(order)])
