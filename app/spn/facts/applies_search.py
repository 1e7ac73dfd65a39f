"""Finding columns that are blank wherever another has certain values."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from app.core.columns import Column
from app.spn.facts.chance import MISTAKES, MOST_OF_A_KIND, is_beyond_chance
from app.spn.facts.histograms import FEW_VALUES
from app.spn.facts.kinds.applies import Applies
from app.spn.facts.kinds.base import Columns
from app.spn.numerics.jit import Flags, Floats

_MOST_CELLS, _ROWS = 100_000_000, (500, 20_000)  # rows times pairs, and the bounds on those rows
_FEWEST_ROWS, _MOST_LABELS = 5, 50  # more labels are rather entities, each of which may lack a cell in all its rows
_EXCEPTIONS = 0.01
_CHANCE_OF_A_KEY = 0.01  # that all rows of one label are gaps, at the other rows' rate
_NEXT_ROWS, _MOST_NEXT_GAPS = 30, 0.6  # past a threshold the gaps must end at once, and not become slowly rarer


class _Counts(NamedTuple):
    """For each value of a column, in order: the rows that tell of some blank, and those that have it."""

    keys: Floats
    rows: Floats
    blanks: Floats


class _Split(NamedTuple):
    is_blank: Flags  # by key
    side: Literal[-1, 0, 1]


def _blanks(column: Column, cells: Floats) -> Iterator[float]:
    """What may stand for "none" in a column: a gap, any label, or a least number that many rows have."""
    distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if len(distinct) and len(cells) - counts.sum() >= _FEWEST_ROWS:
        yield np.nan
    n_tried = (
        len(distinct) * (len(distinct) <= _MOST_LABELS) if column.type == "categorical" else not column.is_temporal
    )
    if len(distinct) > 1:
        tried = slice(1 if len(distinct) == 2 else n_tried)
        yield from distinct[tried][counts[tried] >= _FEWEST_ROWS].tolist() if n_tried else ()


def _thresholds(gains: Floats) -> Iterator[_Split]:
    """From each end, the run of keys with the greatest sum of `gains`."""
    at = np.arange(len(gains))
    yield _Split(at <= gains.cumsum().argmax(), -1)
    yield _Split(at >= len(gains) - 1 - gains[::-1].cumsum().argmax(), 1)


def _splits_for_gaps(counts: _Counts, is_ordered: bool) -> Iterator[_Split]:
    """Each comes only if chance does not explain it, given how common gaps are in the rows beside it."""
    rows, gaps = counts.rows, counts.blanks
    if not is_ordered:
        is_empty = rows - gaps <= np.where(rows >= 2 / MISTAKES, np.ceil(_EXCEPTIONS * rows), 0)
        rate = (gaps[~is_empty].sum() + 1) / (rows[~is_empty].sum() + 2)
        yield _Split(is_empty & (gaps * math.log(rate) + (rows - gaps) * np.log(rows) < math.log(_CHANCE_OF_A_KEY)), 0)
        return
    for split in _thresholds(gaps - (rows - gaps) / MISTAKES):
        next_rows, next_gaps = (own[~split.is_blank][:: -split.side].cumsum() for own in (rows, gaps))
        if len(next_rows):
            at = min(int(np.searchsorted(next_rows, _NEXT_ROWS)), len(next_rows) - 1)
            yield from [split] * bool(next_gaps[at] <= _MOST_NEXT_GAPS * next_rows[at])


def _rule(places: tuple[int, int], blank: float, counts: _Counts, is_ordered: bool, log_pairs: float) -> Applies | None:
    (keys, rows, blanks), is_gap = counts, math.isnan(blank)
    if is_gap:
        splits = _splits_for_gaps(counts, is_ordered)
    else:
        splits = _thresholds(2 * blanks - rows) if is_ordered else iter([_Split(2 * blanks > rows, 0)])
    for is_blank, side in splits:
        n, inside, elsewhere = rows.sum(), rows[is_blank].sum(), blanks[~is_blank].sum()
        if min(inside, n - inside) < (_NEXT_ROWS if side and not is_gap and is_blank.sum() > 1 else _FEWEST_ROWS):
            continue
        exceptions = inside - blanks[is_blank].sum() + elsewhere * (not is_gap)
        allowed = _EXCEPTIONS * inside if is_gap else min(_EXCEPTIONS * n, MISTAKES * min(inside, n - inside))
        chance = blanks[is_blank].sum() * math.log(blanks.sum() / n) + exceptions * math.log(n)
        chance += 0 if is_gap else (n - inside - elsewhere) * math.log1p(-blanks.sum() / n)
        if exceptions <= math.ceil(allowed) and is_beyond_chance(
            chance, log_pairs + (1 if side else is_blank.sum()) * math.log(len(keys))
        ):
            own = keys[is_blank][[-1 if side < 0 else 0]] if side else keys[is_blank]
            if is_gap:
                return Applies(places=places, keys=own.tolist(), side=side, gap_share=elsewhere / (n - inside))
            return Applies(places=places, keys=own.tolist(), side=0 if is_blank.sum() == 1 else side, blank=blank)
    return None


def _all_rules(columns: Columns, values: Floats, varied: list[int]) -> Iterator[Applies]:
    few = values[:: len(values) // _ROWS[1] + 1]
    tried = [(place, blank) for place, column in enumerate(columns) for blank in _blanks(column, few[:, place])]
    sources = [
        place for place in varied if not columns[place].is_temporal and len(columns[place].categories) <= _MOST_LABELS
    ]
    if not tried or not sources:
        return
    few = values[:: len(values) // int(np.clip(_MOST_CELLS // (len(tried) * len(sources)), *_ROWS)) + 1]
    cells, blanks = few[:, [place for place, _ in tried]], np.array([blank for _, blank in tried])
    is_blank, tells = np.where(np.isnan(blanks), np.isnan(cells), cells == blanks), np.isnan(blanks) | ~np.isnan(cells)
    for source in sources:
        order = np.argsort(few[:, source])[: np.count_nonzero(~np.isnan(few[:, source]))]
        keys, starts = np.unique(few[order, source], return_index=True)
        if len(keys) < 2:
            continue
        rows, found = (np.add.reduceat(own[order], starts, dtype=np.float32) for own in (tells, is_blank))
        is_ordered = columns[source].type != "categorical" and len(keys) > FEW_VALUES
        # Under any rule some keys are nearly all blank; and unless the blank is a gap, the others hardly ever are.
        is_likely = np.where(found >= (1 - 2 * MISTAKES) * rows, found, 0).sum(axis=0) >= _FEWEST_ROWS
        is_likely &= np.isnan(blanks) | (
            np.minimum(found, rows - found).sum(axis=0) <= 1 + MISTAKES * found.sum(axis=0)
        )
        for at in np.flatnonzero(is_likely).tolist():
            place, blank = tried[at]
            counts = _Counts(*(own[rows[:, at] > 0].astype(float) for own in (keys, rows[:, at], found[:, at])))
            if place != source and (
                rule := _rule((source, place), blank, counts, is_ordered, math.log(len(tried) * len(sources)))
            ):
                yield rule


def _covering(rules: list[Applies], values: Floats) -> Iterator[Applies]:
    """Of the rules about gaps, those that explain some that wider ones leave."""
    explained = dict[int, Flags]()
    blanks = [rule.is_blank_at(values[:, rule.places[0]]) for rule in rules]
    for rule, rows in sorted(zip(rules, blanks, strict=True), key=lambda pair: (bool(pair[0].side), -pair[1].sum())):
        known = explained.setdefault(rule.subject, np.zeros(len(values), bool))
        if np.count_nonzero(rows & ~known) >= max(_FEWEST_ROWS, MISTAKES * rows.sum()):
            known |= rows
            yield rule


def _spanning(rules: list[Applies], values: Floats, columns: Columns) -> Iterator[Applies]:
    """Columns that are blank in the same rows need only a spanning tree of rules. The best kept ones make it."""
    groups: list[tuple[Flags, list[set[int]]]] = []
    for rule in sorted(rules, key=lambda own: (own.broken(values, columns).sum(), len(own.keys), bool(own.side))):
        rows = rule.is_blank_at(values[:, rule.places[0]])
        rows = rows if rows.mean() < 0.5 else ~rows
        parts = next((parts for own, parts in groups if (own & rows).sum() > 0.9 * (own | rows).sum()), None)
        if parts is None:
            groups.append((rows, parts := []))
        if not any(part >= set(rule.places) for part in parts):
            joined = [part for part in parts if part & set(rule.places)]
            parts[:] = [part for part in parts if part not in joined] + [set(rule.places).union(*joined)]
            yield rule


def find_applies(columns: Columns, values: Floats, varied: list[int], tied: set[frozenset[int]]) -> list[Applies]:
    """Other rules say enough of the values of the pairs of columns that are `tied`, though not of their gaps."""
    found, few = list(_all_rules(columns, values, varied)), values[:: len(values) // _ROWS[1] + 1]
    of_values = [rule for rule in found if rule.blank is not None and frozenset(rule.places) not in tied]
    of_gaps = _covering([rule for rule in found if rule.blank is None], few)
    return [*of_gaps, *_spanning(of_values[: 10 * MOST_OF_A_KIND], few, columns)][:MOST_OF_A_KIND]
