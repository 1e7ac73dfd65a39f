"""The pairs of columns whose relation differs most between real and synthetic rows."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from app.core.columns import Column
from app.core.evaluations import PairReport
from app.spn.facts.kinds.date_parts import Part, part_of, seconds_of
from app.spn.numerics.jit import Floats, Indices

_BINS, _MOST_COLUMNS, _NAMED, _FEWEST_ROWS = 8, 150, 5, 10
_PARTS: tuple[Part, ...] = ("month", "day", "weekday", "hour")  # which a cut along the date itself cannot see


def bins_of(cells: Floats, is_label: bool, n_bins: int) -> Indices:
    """Quantiles or the commonest labels, and one more bin for gaps. A point mass has a bin to itself."""
    present, found = ~np.isnan(cells), np.full(len(cells), n_bins)
    _, own, counts = np.unique(cells[present], return_inverse=True, return_counts=True)
    if is_label or len(counts) <= n_bins:
        found[present] = np.argsort(np.argsort(-counts, kind="stable")).clip(max=n_bins - 1)[own]
    else:
        found[present] = ((counts.cumsum() - counts / 2) * n_bins // counts.sum())[own]
    return found


def _views(column: Column, cells: Floats) -> Iterator[tuple[Part | None, Indices]]:
    yield None, bins_of(cells, column.type == "categorical", _BINS)
    for part in _PARTS[: None if column.unit == "second" else -1] if column.unit else ():
        yield part, bins_of(part_of(seconds_of(cells, column, None), part), False, _BINS)


def _total_variation(first: Indices, second: Indices, n_real: int) -> tuple[float, float]:
    """Between the cross tables of the first rows and the rest, where both cells are there; and its mean by chance."""
    tables = [np.bincount(own, minlength=(_BINS + 1) ** 2) for own in np.split(first * (_BINS + 1) + second, [n_real])]
    real, made = (table.reshape(_BINS + 1, -1)[:-1, :-1] for table in tables)
    if min(n := real.sum(), m := made.sum()) < _FEWEST_ROWS:
        return 0.0, 0.0
    pooled = (real + made) / (n + m)
    deviations = np.sqrt(pooled * (1 - pooled) * (1 / n + 1 / m) * 2 / np.pi)  # mean absolute ones, of a normal
    return float(np.abs(real / n - made / m).sum() / 2), float(np.minimum(deviations, 2 * pooled).sum() / 2)


def worst_pairs(columns: tuple[Column, ...], real: Floats, made: Floats) -> list[PairReport]:
    """By how far the difference of their cross tables exceeds chance. A date counts by its worst part."""
    places = np.unique(np.linspace(0, len(columns) - 1, _MOST_COLUMNS).round().astype(int)).tolist() if columns else []
    views, found = {at: list(_views(columns[at], np.concatenate([real[:, at], made[:, at]]))) for at in places}, []
    for first, second in combinations(places, 2):
        errors = [
            (*_total_variation(one, other, len(real)), part or other_part)
            for (part, one), (other_part, other) in product(views[first], views[second])
            if not (part and other_part)
        ]
        found.append((*max(errors, key=lambda own: own[0] - own[1]), (columns[first].name, columns[second].name)))
    worst = sorted((own for own in found if own[0]), key=lambda own: own[1] - own[0])[:_NAMED]
    return [PairReport(columns=names, error=error, baseline=chance, part=part) for error, chance, part, names in worst]
