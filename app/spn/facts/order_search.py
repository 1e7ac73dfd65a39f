"""Finding columns that are never below another."""

import math
from collections.abc import Iterator

import numpy as np

from app.spn.facts.chance import MOST_OF_A_KIND, is_beyond_chance, is_within, without_implied
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.orders import Order, in_common_unit
from app.spn.numerics.jit import Flags, Floats

_SCREENED_ROWS, _PEAK_ROWS = 200, 24
_TESTED_ROWS = 20_000
_FEWEST_NEAR, _MOST_NEAR, _NEAR_FOR_EACH_EXCEPTION = 12, 150, 20  # the rows nearest to the limit that are judged
_MOST_EXPONENT = 1.6
_MOST_TESTED = 10 * MOST_OF_A_KIND


def log_chance_of_order(greater: Floats, lesser: Floats, strict: bool) -> float:
    """That a random pairing is in order. The largest of `lesser` picks its partner first, and so on down."""
    fitting = len(greater) - np.searchsorted(np.sort(greater), np.sort(lesser)[::-1], "right" if strict else "left")
    taken = np.arange(len(greater))
    return float(np.log((fitting - taken) / (len(greater) - taken)).sum())


def _binds(greater: Floats, lesser: Floats, step: float, strict: bool, exceptions: float) -> bool:
    """Whether rows press against the limit, where columns that merely correlate thin out before they reach it.

    The share of rows within a distance d of the limit grows as a power of d: the first at a wall, and a higher one in
    a tail. That exponent is estimated as Hill's is. Between amounts d is relative, or small ones would all seem near.
    """
    is_free = (lesser + step * strict > greater.min()) & (lesser < max(greater.max(), lesser.max()))
    greater, lesser = greater[is_free], lesser[is_free]  # the others would be in order under any pairing
    count = int(max(np.clip(len(greater) // 5, _FEWEST_NEAR, _MOST_NEAR), _NEAR_FOR_EACH_EXCEPTION * exceptions))
    if count >= len(greater):
        return False
    distances = greater - lesser + step * (np.random.default_rng(0).random(len(greater)) - strict)
    nearest = np.sort(distances / (greater + step) if lesser.min() > 0 else distances)[: count + 1].clip(1e-300)
    inverse = float(np.log(nearest[-1] / nearest[:-1]).mean())
    return bool(nearest[-1] == 1e-300 or inverse * _MOST_EXPONENT >= 1 + 1.5 * count**-0.5)


def _is_meant(greater: Floats, lesser: Floats, pair: Columns, strict: bool, exceptions: float) -> bool:
    """An order of two dates means something even if it never binds."""
    if all(column.type == "datetime" for column in pair) and exceptions <= 1 + len(greater) / 1000:
        return True
    step = 1.0 if "day" in (pair[0].unit, pair[1].unit) else min(column.step or 0 for column in pair)
    return _binds(greater, lesser, step, strict, exceptions)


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
    units = np.array([columns[place].unit or ("time" if columns[place].is_temporal else "None") for place in places])
    is_date = np.isin(units, ("day", "second"))
    for own, place in enumerate(places):
        alike = (
            (units == units[own])
            & ((few[:, [own]] < few).mean(axis=0) <= 2 * slack)
            & peaks[own]
            & (least[own] <= greatest)
        )
        other_dates = (units != units[own]) & is_date & is_date[own]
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
