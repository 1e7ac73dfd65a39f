"""Finding labels, and whole numbers used as labels, that decide another column."""

import math

import numpy as np

from app.spn.facts.chance import MOST_OF_A_KIND, is_beyond_chance, without_implied
from app.spn.facts.rules import Columns, Determines
from app.spn.numerics.jit import Floats

_SCREENED_ROWS = 500
_MOST_NUMBERS = 1000
_LEAST_REPEATS = 5  # rows for each of an integer column's values, on average


def log_chance_of_agreement(keys: Floats, outcomes: Floats) -> float:
    """That the rows of each key agree, if their outcomes were drawn apart from it."""
    sizes, n_keys = np.unique(np.unique(keys, return_counts=True)[1], return_counts=True)
    log_shares = np.log(np.unique(outcomes, return_counts=True)[1] / len(outcomes))
    return float(n_keys @ np.logaddexp.reduce(sizes[:, None] * log_shares, axis=1))


def _candidates(values: Floats, source: int) -> list[int]:
    """The columns in which a few rows with the same key agree."""
    few = values[:: len(values) // (20 * _SCREENED_ROWS) + 1]
    order = np.argsort(keys := few[:, source], kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = pairs[:: len(pairs) // _SCREENED_ROWS + 1]
    differ = (np.abs(few[order[pairs]] - few[order[pairs + 1]]) > 0).any(axis=0)
    return [column for column in np.flatnonzero(~differ).tolist() if column != source]


def _rules_of(values: Floats, source: int, targets: list[int], log_candidates: float) -> list[Determines]:
    rows = np.flatnonzero(~np.isnan(values[:, source]))
    (keys, own), found = np.unique(values[rows, source], return_inverse=True), []
    for target in targets:
        cells, outcomes = values[rows, target], np.full(len(keys), np.nan)
        both = ~np.isnan(cells)
        outcomes[own[both]] = cells[both]
        if not both.any() or (outcomes[own[both]] != cells[both]).any():
            continue
        if is_beyond_chance(log_chance_of_agreement(keys[own[both]], cells[both]), log_candidates):
            decided = [None if math.isnan(outcome) else outcome for outcome in outcomes.tolist()]
            found.append(Determines(places=(source, target), keys=keys.tolist(), values=decided))
    return found


def find_deciding_labels(columns: Columns, values: Floats, varied: list[int]) -> list[Determines]:
    """Among the `varied` columns. The finest labels go first, so that each rule can build on the earlier ones."""
    found, log_candidates = list[Determines](), 2 * math.log(len(columns))
    for source in (place for place in varied if columns[place].type in ("categorical", "integer")):
        targets = [target for target in _candidates(values, source) if target in varied]
        if targets and columns[source].type == "integer":
            n_keys, n_rows = len(np.unique(values[:, source])), len(values) - columns[source].missing
            targets = targets if n_keys <= min(_MOST_NUMBERS, n_rows / _LEAST_REPEATS) else []
        if targets and len(found) < 10 * MOST_OF_A_KIND:
            found += _rules_of(values, source, targets, log_candidates)
    found.sort(key=lambda rule: -len(rule.keys))
    return without_implied(found, {place for place in varied if not columns[place].missing})[:MOST_OF_A_KIND]
