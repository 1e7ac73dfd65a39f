"""Finding times and dates among whole numbers, and columns that are parts of a date."""

import math
from collections.abc import Iterator, Mapping
from typing import get_args

import numpy as np

from app.core.columns import Column
from app.spn.facts.chance import MISTAKES, is_beyond_chance
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.date_parts import DatePart, Part, part_of, seconds_of
from app.spn.facts.kinds.packed import Calendar, Packed, Packing
from app.spn.facts.label_search import commonest, is_decided
from app.spn.numerics.jit import Floats

_RANGES: dict[Packing, tuple[int, int]] = {"hhmm": (0, 2400), "yyyymmdd": (1700_01_01, 2200_01_01)}
_FEWEST_HUNDREDS = 4  # with fewer, a column of a few clusters would pass
_SCREENED_ROWS, _MOST_DATES = 200, 30
_ZONES = sorted(np.arange(-12, 14.5, 0.5).tolist(), key=lambda hours: (hours % 1, abs(hours)))  # hours ahead of UTC
_OF_A_CLOCK: tuple[Part, ...] = ("time", "hour", "minute", "second")
_DECIDING: tuple[Part, ...] = ("year", "quarter", "weekday", "month", "hour")  # with the fewest values first
_MOST_DECIDED = 24  # values of a column that such a part decides


def find_packed(columns: Columns, values: Floats, places: list[int]) -> list[Packed]:
    """Columns whose distinct values are all times or dates, although many numbers in their range are none."""
    found = []
    for place in (place for place in places if columns[place].type == "integer"):
        cells = values[~np.isnan(values[:, place]), place]
        low, high = np.quantile(cells, [MISTAKES / 2, 1 - MISTAKES / 2], method="nearest")
        for packing, (least, greatest) in _RANGES.items():
            if low < least or high > greatest:
                continue
            rule, distinct = Packed(places=(0,), packing=packing), np.unique(cells[(cells >= low) & (cells <= high)])
            grid = np.arange(low, high + 1, columns[place].step or 1)
            chance, exceptions = (
                1 - rule.broken(grid[:, None], columns).mean(),
                rule.broken(distinct[:, None], columns).sum(),
            )
            if exceptions > MISTAKES * len(distinct) or len(np.unique(distinct // 100)) < _FEWEST_HUNDREDS:
                continue
            log_chance = (len(distinct) - exceptions) * math.log(chance) + exceptions * math.log(len(distinct))
            if is_beyond_chance(log_chance, math.log(len(places))):
                found.append(Packed(places=(place,), packing=packing))
    return found


def find_calendars(columns: Columns, values: Floats, places: list[int]) -> list[Calendar]:
    """Months and days that always make a date. Two such columns hardly come by chance, so little more is asked."""
    whole = [place for place in places if columns[place].type == "integer"]
    ends = {place: (float(np.nanmin(values[:, place])), float(np.nanmax(values[:, place]))) for place in whole}
    months = [place for place in whole if ends[place][0] >= 1 and 2 <= ends[place][1] <= 12]
    days, years = (
        [p for p in whole if ends[p] == (1, 31)],
        [p for p in whole if 1700 < ends[p][0] < ends[p][1] < 2200],
    )
    found = []
    for day in days:
        rules = (
            rule
            for month in sorted(months, key=lambda place: -ends[place][1])
            for rule in (
                *(Calendar(places=(year, month, day)) for year in years),
                *(Calendar(places=(month, day), february=length) for length in (28, 29)),
            )
        )
        shuffled = np.where(np.arange(len(columns)) == day, np.random.default_rng(0).permutation(values), values)
        for rule in rules:
            # Shuffled, so many rows would be no dates that none is a chance of 1 in 400.
            if not rule.broken(values, columns).any() and rule.broken(shuffled, columns).sum() >= 6:
                found.append(rule)
                break
    return found


def _parts_for(column: Column, packing: Packing | None) -> list[Part]:
    if column.type == "time" or packing == "hhmm":
        return list(_OF_A_CLOCK[1:])
    return [part for part in get_args(Part) if column.unit == "second" or part not in (*_OF_A_CLOCK, "date")]


def _equal_parts(seconds: Floats, parts: list[Part], few: Floats, hours: float) -> dict[int, tuple[int, Part]]:
    """By column, the part that nearly all of its cells equal, with the number that do."""
    found, present = dict[int, tuple[int, Part]](), (~np.isnan(few + seconds[:, None])).sum(axis=0)
    for part in parts:
        equal = (part_of(seconds + 3600 * hours, part)[:, None] == few).sum(axis=0)
        for place in np.flatnonzero((equal >= (1 - 2 * MISTAKES) * present) & (equal > 0)).tolist():
            found[place] = max(found.get(place, (0, part)), (int(equal[place]), part), key=lambda own: own[0])
    return found


def _candidates(
    columns: Columns, few: Floats, source: int, packing: Packing | None, varied: list[int]
) -> Iterator[DatePart]:
    """For each column, in the time zone in which most cells are parts of the date."""
    seconds, parts = seconds_of(few[:, source], columns[source], packing), _parts_for(columns[source], packing)
    numbers = [place for place in varied if columns[place].type != "categorical" and place != source]
    zones = _ZONES if columns[source].unit == "second" else [0.0]
    by_zone = {hours: _equal_parts(seconds, parts, few[:, numbers], hours) for hours in zones}
    hours = max(zones, key=lambda own: sum(count for count, _ in by_zone[own].values()))
    for at, (_, part) in by_zone[hours].items():
        yield DatePart(places=(source, numbers[at]), part=part, hours=hours, packing=packing)
    for place in (place for place in varied if len(np.unique(few[:, place])) <= _MOST_DECIDED and place != source):
        for part in (part for part in _DECIDING if part in parts):
            rule = with_outcomes(
                DatePart(places=(source, place), part=part, hours=hours, packing=packing), few, columns
            )
            if rule.keys and rule.broken(few, columns).mean() <= 2 * MISTAKES:
                yield rule


def with_outcomes(rule: DatePart, values: Floats, columns: Columns) -> DatePart:
    """The rule with each value of its part, and the cell that most often goes with it."""
    parts, cells = rule.parts(values, columns), values[:, rule.subject]
    keys, own = np.unique(parts[both := ~np.isnan(parts + cells)], return_inverse=True)
    outcomes = commonest(own, cells[both], len(keys)) if len(keys) else keys
    return rule.model_copy(update={"keys": keys.tolist(), "values": outcomes.tolist()})


def find_date_parts(
    columns: Columns, values: Floats, varied: list[int], packings: Mapping[int, Packing]
) -> list[DatePart]:
    """Coarse parts first, which is the order in which they mend a date."""
    few, found = values[:: len(values) // _SCREENED_ROWS + 1], dict[tuple[int, ...], DatePart]()
    for source in [place for place in varied if columns[place].is_temporal or place in packings][:_MOST_DATES]:
        for rule in _candidates(columns, few, source, packings.get(source), varied):
            rule = with_outcomes(rule, values, columns) if rule.keys else rule
            parts, cells = rule.parts(values, columns), values[:, rule.subject]
            both, log_candidates = ~np.isnan(parts + cells), math.log(len(varied) ** 2 * len(get_args(Part)))
            agree = ~rule.broken(values, columns)[both]
            # Where the part is the cell itself, rows need not repeat it to agree by more than chance.
            keys = np.unique(parts[both], return_inverse=True)[1]
            is_plain = not rule.keys and len(np.unique(keys)) > _MOST_DECIDED and agree.mean() >= 1 - MISTAKES
            if is_plain or is_decided(keys, cells[both], agree, MISTAKES * (not agree.all()), log_candidates):
                found.setdefault(rule.places, rule)
    # Two dates that are days apart share their year in nearly all rows. A column is a part of only one.
    best = {
        rule.subject: rule
        for rule in sorted(found.values(), key=lambda own: (not own.keys, -own.broken(values, columns).sum()))
    }
    return sorted(best.values(), key=lambda rule: get_args(Part).index(rule.part))
