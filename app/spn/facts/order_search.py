"""Finding columns that are never below another."""

import math
from collections.abc import Iterator

import numpy as np

from app.spn.facts.chance import MOST_OF_A_KIND, is_beyond_chance, is_within, without_implied
from app.spn.facts.rules import Columns, Order, in_common_unit
from app.spn.numerics.jit import Flags, Floats

_SCREENED_ROWS, _PEAK_ROWS = 200, 24
_TESTED_ROWS = 20_000
_SHARED_SCALE = 0.05  # the share of random pairs that would be out of order
_TAIL_ROWS, _HELD_BACK, _BEYOND_EXCEPTIONS = 150, 6, 3
_MOST_TESTED = 10 * MOST_OF_A_KIND


def log_chance_of_order(greater: Floats, lesser: Floats, strict: bool) -> float:
    """That a random pairing is in order. The largest of `lesser` picks its partner first, and so on down."""
    fitting = len(greater) - np.searchsorted(np.sort(greater), np.sort(lesser)[::-1], "right" if strict else "left")
    taken = np.arange(len(greater))
    return float(np.log((fitting - taken) / (len(greater) - taken)).sum())


def _rows_held_back(gaps: Floats, step: float, strict: bool, count: int) -> float:
    """How many rows would be out of order if the `count` smallest gaps thinned out as a tail does, and met no wall."""
    spread = gaps + step * (np.random.default_rng(0).random(len(gaps)) - strict)
    *tail, start = np.sort(spread)[: count + 1].tolist()
    scale = start - float(np.mean(tail))
    return count * math.exp(-max(start, 0) / scale) if scale > 0 else float(count * (start <= 0))


def _is_meant(greater: Floats, lesser: Floats, pair: Columns, strict: bool, exceptions: float) -> bool:
    """Correlated columns of unlike sizes may be in order by luck. A rule's share a scale, or rows press against it."""
    step, third = min(column.step or 0 for column in pair), len(greater) // 3
    if exceptions:
        return _rows_held_back(greater - lesser, step, strict, third) >= _HELD_BACK + _BEYOND_EXCEPTIONS * exceptions
    overlap = np.searchsorted(np.sort(greater), lesser).mean() / len(greater)
    if overlap >= _SHARED_SCALE or all(column.type == "datetime" for column in pair):
        return True
    return _rows_held_back(greater - lesser, step, strict, min(third, _TAIL_ROWS)) >= _HELD_BACK


def _kept_by_peaks(values: Floats, slack: float) -> Flags:
    """Greater columns by lesser ones. Where a column is mostly at its least, only its highest rows can tell."""
    kept = np.empty((values.shape[1],) * 2, bool)
    for lesser, cells in enumerate(values.T):
        rows = np.argsort(-cells, kind="stable")[:_PEAK_ROWS]
        peaks = values[rows[cells[rows] > np.fmin.reduce(cells)]]
        kept[:, lesser] = (peaks < peaks[:, [lesser]]).sum(axis=0) <= bool(slack) * len(peaks) / 2
    return kept


def _candidates(columns: Columns, values: Floats, places: list[int], slack: float) -> Iterator[tuple[int, int]]:
    """Pairs that a few rows do not rule out, and whose ranges overlap."""
    few = values[:: len(values) // _SCREENED_ROWS + 1][:, places]
    least, greatest = np.fmin.reduce(values, axis=0)[places], np.fmax.reduce(values, axis=0)[places]
    peaks = _kept_by_peaks(values[:: len(values) // _TESTED_ROWS + 1][:, places], slack)
    units = np.array([str(columns[place].unit) for place in places])
    for own, place in enumerate(places):
        alike = (
            (units == units[own])
            & ((few[:, [own]] < few).mean(axis=0) <= 2 * slack)
            & peaks[own]
            & (least[own] <= greatest)
        )
        other_dates = (units != units[own]) & (units != "None") & (units[own] != "None")
        yield from ((place, places[other]) for other in np.flatnonzero(alike | other_dates) if other != own)


def find_orders(columns: Columns, values: Floats, places: list[int], slack: float) -> list[Order]:
    """Among the numeric columns at `places`, the surest first."""
    found, log_candidates = list[tuple[float, Order]](), math.log(2 * len(places) ** 2 + 1)
    for high, low in _candidates(columns, values, places, slack):
        greater = in_common_unit(values[:, high], columns[high], columns[low])
        lesser = in_common_unit(values[:, low], columns[low], columns[high])
        both, exceptions = np.flatnonzero(greater >= lesser), int(np.count_nonzero(greater < lesser))
        if not is_within(slack, exceptions, len(both)) or not (greater > lesser).any():  # equal columns are a sum
            continue
        strict, share = not (greater == lesser).any(), exceptions / len(both)
        both = both[:: len(both) // _TESTED_ROWS + 1]
        greater, lesser, pair = greater[both], lesser[both], (columns[high], columns[low])
        chance = log_chance_of_order(greater, lesser, strict) + share * len(both) * math.log(len(both))
        if is_beyond_chance(chance, log_candidates) and _is_meant(greater, lesser, pair, strict, share * len(both)):
            found.append((chance, Order(places=(high, low), strict=strict)))
        if len(found) == _MOST_TESTED:
            break
    rules = [rule for _, rule in sorted(found, key=lambda pair: pair[0])]
    # Two moments may be out of order on one day, so no order carries through a date.
    has_times = any(column.unit == "second" for column in columns)
    whole = {p for p in places if not columns[p].missing and not (has_times and columns[p].unit == "day")}
    return without_implied(rules, whole)[:MOST_OF_A_KIND]
