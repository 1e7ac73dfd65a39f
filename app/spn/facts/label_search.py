"""Finding labels, and whole numbers used as labels, that decide another column."""

import math
from collections.abc import Collection

import numpy as np

from app.spn.facts.chance import MOST_OF_A_KIND, is_beyond_chance, is_within, without_implied
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.determines import Determines
from app.spn.numerics.jit import Flags, Floats, Indices

_SCREENED_PAIRS = 500
_MOST_NUMBERS = 1000
_LEAST_REPEATS = 5  # rows for each of an integer column's values, on average


def log_chance_of_agreement(keys: Floats, outcomes: Floats) -> float:
    """That the rows of each key agree, if their outcomes were drawn apart from it."""
    sizes, n_keys = np.unique(np.unique(keys, return_counts=True)[1], return_counts=True)
    log_shares = np.log(np.unique(outcomes, return_counts=True)[1] / len(outcomes))
    return float(n_keys @ np.logaddexp.reduce(sizes[:, None] * log_shares, axis=1))


def _candidates(values: Floats, source: int, slack: float) -> list[int]:
    """The columns in which a few pairs of rows with the same key agree, and not all on one value."""
    few = values[:: len(values) // (40 * _SCREENED_PAIRS) + 1]
    keys = few[order := np.argsort(few[:, source], kind="stable"), source]
    pairs = np.flatnonzero(np.diff(keys) == 0)
    place_in_key = pairs - np.searchsorted(keys, keys[pairs])
    pairs = pairs[np.argsort(place_in_key, kind="stable")[:_SCREENED_PAIRS]]  # so that rare keys have their say
    first, second = few[order[pairs]], few[order[pairs + 1]]
    agreed = np.where(first == second, first, np.nan)
    varies = np.fmin.reduce(agreed, axis=0, initial=np.inf) < np.fmax.reduce(agreed, axis=0, initial=-np.inf)
    holds = (np.abs(first - second) > 0).sum(axis=0) <= 3 * slack * len(pairs)
    return [column for column in np.flatnonzero(varies & holds).tolist() if column != source]


def commonest(own: Indices, cells: Floats, n_keys: int) -> Floats:
    """Each key's commonest cell, or NaN."""
    distinct, codes = np.unique(cells, return_inverse=True)
    pairs, counts = np.unique(own * len(distinct) + codes, return_counts=True)
    keys, codes = np.divmod(pairs[np.argsort(counts, kind="stable")], len(distinct))
    found = np.full(n_keys, np.nan)
    found[keys] = distinct[codes]  # the last one stays
    return found


def is_decided(keys: Indices, cells: Floats, agree: Flags, slack: float, log_candidates: float) -> bool:
    """Whether the cells that `agree` with their keys' outcomes are enough, and beyond chance."""
    exceptions, later = int((~agree).sum()), len(cells) - len(np.unique(keys))
    unusual = len(cells) - int(np.unique(cells, return_counts=True)[1].max())
    # Only a key's later rows can disagree, and a column that is nearly constant goes with any key.
    if not is_within(slack, exceptions, min(later, 2 * unusual)):
        return False
    chance = log_chance_of_agreement(keys[agree].astype(float), cells[agree]) + exceptions * math.log(len(cells))
    return is_beyond_chance(chance, log_candidates)


def _rules_of(values: Floats, source: int, targets: list[int], slack: float) -> list[Determines]:
    rows = np.flatnonzero(~np.isnan(values[:, source]))
    (keys, own), found = np.unique(values[rows, source], return_inverse=True), []
    for target in targets:
        if not (both := ~np.isnan(values[rows, target])).any():
            continue
        cells, of_cells = values[rows[both], target], own[both]
        outcomes = commonest(of_cells, cells, len(keys))
        if is_decided(of_cells, cells, outcomes[of_cells] == cells, slack, 2 * math.log(values.shape[1])):
            decided = [None if math.isnan(outcome) else outcome for outcome in outcomes.tolist()]
            found.append(Determines(places=(source, target), keys=keys.tolist(), values=decided))
    return found


def find_deciding_labels(
    columns: Columns, values: Floats, varied: list[int], slack: float, no_keys: Collection[int] = ()
) -> list[Determines]:
    """Among the `varied` columns, of which `no_keys` decide none. The finest labels go first."""
    found: list[Determines] = []
    for source in (
        place for place in varied if columns[place].type in ("categorical", "integer") and place not in no_keys
    ):
        targets = [target for target in _candidates(values, source, slack) if target in varied]
        if targets and columns[source].type == "integer":
            n_keys, n_rows = len(np.unique(values[:, source])), len(values) - columns[source].missing
            targets = targets if n_keys <= min(_MOST_NUMBERS, n_rows / _LEAST_REPEATS) else []
        if targets and len(found) < 10 * MOST_OF_A_KIND:
            found += _rules_of(values, source, targets, slack)
    found.sort(key=lambda rule: -len(rule.keys))
    return without_implied(found, {place for place in varied if not columns[place].missing})[:MOST_OF_A_KIND]
