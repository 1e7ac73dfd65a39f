"""Finding columns that are exactly a sum or difference of others, perhaps with a constant."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from app.spn.facts.chance import MOST_OF_A_KIND, is_beyond_chance, is_within
from app.spn.facts.kinds.base import SUM_NOISE, Columns
from app.spn.facts.kinds.sums import Sum
from app.spn.numerics.jit import Floats

_SEARCHED_CELLS = 400_000
_SPARE_ROWS = 15  # beyond one for each column, lest any columns at all be dependent
_DEPENDENT = 1e-10  # what is left of a column of length one, once the earlier ones have explained it
_MOST_GROUPS, _HANDFULS = 40, 5


def _complete_groups(values: Floats) -> Iterator[list[int]]:
    """Sets of columns that enough rows have all of: every column if that can be, or else one set around each."""
    present, seen = ~np.isnan(values), set[tuple[int, ...]]()
    order = np.argsort(-present.sum(axis=0), kind="stable").tolist()
    for first in [order[0], *order[::-1][:_MOST_GROUPS]]:
        group, rows = list[int](), np.ones(len(values), bool)
        for column in dict.fromkeys([first, *order]):
            if present[rows, column].all() or (rows & present[:, column]).sum() >= len(group) + _SPARE_ROWS:
                group.append(column)
                rows &= present[:, column]
        if (key := tuple(sorted(group))) not in seen:
            seen.add(key)
            yield list(key)


def _searched(values: Floats, slack: float) -> Iterator[tuple[list[int], Floats]]:
    """Each group with its complete rows. With `slack` they come in handfuls, of which some will have no exception."""
    for group in _complete_groups(values):
        rows, size = values[~np.isnan(values[:, group]).any(axis=1)][:, group], len(group) + _SPARE_ROWS
        parts = [rows[at * size :][:size] for at in range(min(_HANDFULS, len(rows) // size))] if slack else [rows]
        yield from ((group, part) for part in parts)


def _relations(values: Floats) -> Iterator[Floats]:
    """For each column that the earlier ones give linearly, the weights under which all add up to a constant."""
    centred = np.asarray(np.linalg.qr(values - values.mean(axis=0), mode="r"))  # the same angles, in fewer rows
    lengths, width = np.linalg.norm(centred, axis=0), values.shape[1]
    basis, triangle, kept = np.empty((width, len(centred))), np.zeros((width, width)), list[int]()
    for column in np.flatnonzero(np.ptp(values, axis=0) > 0).tolist():
        rest, parts, own = centred[:, column] / lengths[column], np.zeros(len(kept)), basis[: len(kept)]
        for _ in range(2):  # once leaves too much of the rounding
            parts += (step := own @ rest)
            rest = rest - step @ own
        noise = _DEPENDENT + SUM_NOISE * np.linalg.norm(values[:, column]) / lengths[column]
        if (left := float(np.linalg.norm(rest))) > noise:
            basis[len(kept)], triangle[: len(kept) + 1, len(kept)] = rest / left, [*parts, left]
            kept.append(column)
        elif kept:
            weights = np.zeros(width)
            weights[kept] = -solve_triangular(triangle[: len(kept), : len(kept)], parts) * lengths[column]
            weights[kept] /= lengths[kept]
            weights[column] = 1
            if np.abs(weights - weights.round()).max() < 1e-3:
                yield weights.round()


def _shortest(weights: Floats, earlier: list[Floats]) -> Floats:
    """With c = a + b known, e = a + b + d becomes e = c + d."""
    for other in earlier[::-1] * 2:
        weights = min(weights, weights + other, weights - other, key=lambda own: np.abs(own).sum())
    return weights


def _log_chance(terms: Floats) -> float:
    """At most that of the least varied column being shuffled into its own order again."""
    counts = (np.unique(cells, return_counts=True)[1] for cells in terms.T)
    return max(float(gammaln(own + 1).sum() - gammaln(len(terms) + 1)) for own in counts)


def _as_rule(columns: Columns, values: Floats, places: list[int], signs: Floats, slack: float) -> Sum | None:
    terms = values[:, places]
    terms = terms[~np.isnan(terms).any(axis=1)]
    sizes, totals = np.abs(terms).sum(axis=1), terms @ signs
    agree = np.abs(totals - np.median(totals)) <= SUM_NOISE * (sizes + np.median(sizes))
    if agree.sum() < max((1 - slack) * len(terms), 1):
        return None
    chance = _log_chance(terms[agree]) + np.count_nonzero(~agree) * math.log(len(terms))
    if not is_beyond_chance(chance, len(places) * math.log(2 * len(columns))):
        return None
    smallest = terms[agree][sizes[agree].argmin()]
    digits = 12 - math.floor(math.log10(max(np.abs(smallest).sum(), 1e-100)))
    # The finest column can take any remainder, and the widest is the least changed by it.
    order = np.lexsort((-terms.std(axis=0), [columns[place].step or 0.0 for place in places])).tolist()
    rule = Sum(
        places=tuple(places[at] for at in order),
        signs=tuple(1 if signs[at] > 0 else -1 for at in order),
        total=round(math.fsum(smallest * signs), max(digits, 0)),
    )
    return rule if is_within(slack, int(rule.broken(values, columns).sum()), len(terms)) else None


def find_sums(columns: Columns, values: Floats, places: list[int], slack: float) -> list[Sum]:
    """Among the numeric columns at `places`."""
    if len(places) < 2:
        return []
    n_rows = min(len(values), max(_SEARCHED_CELLS // len(places), 4 * len(places)))
    few = values[np.random.default_rng(0).choice(len(values), n_rows, replace=False)][:, places]
    rules, known, tried = list[Sum](), list[Floats](), set[tuple[float, ...]]()
    for group, rows in _searched(few, slack):
        for found in _relations(rows):
            weights = np.zeros(len(places))
            weights[group] = found
            weights = _shortest(weights, known)
            terms = np.flatnonzero(weights)
            if len(terms) < 2 or np.abs(weights).max() > 1 or len(rules) == MOST_OF_A_KIND:
                continue
            if (key := tuple(weights * weights[terms[0]])) in tried:
                continue
            tried.add(key)
            if rule := _as_rule(columns, values, [places[term] for term in terms], weights[terms], slack):
                rules.append(rule)
                known.append(weights)
    return rules
