"""Rows that sum up the others. A label only raises the question; the arithmetic answers it."""

import math
import re
from collections.abc import Callable
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.errors import Invalid
from app.tables.layout.looks import column, is_word
from app.tables.layout.rows import Mask, Rows, matching
from app.tables.source import Context
from app.tables.typing.numerals import read_numerals

Numbers = NDArray[np.float64]

_WORDS = (
    "(?:sub-?)?totals?|totale|totaal|totalt|totaux|sum|summa|(?:zwischen|gesamt)?summe|(?:ins)?gesamt(?:ergebnis)?"
    "|zusammen|suma|somme|ensemble|razem|ogółem|celkem|összesen|yhteensä|toplam|итого|всего|合計|合计|総計|总计|小計|합계"
)
_TOTAL = re.compile(rf"(?i)\W*(?:grand )?(?:{_WORDS})\W*")
_LIKE_TOTAL = rf"(?i)\b(?:{_WORDS})\b|^\W*(?:all|overall)\b"
_STATISTICS: dict[str, Callable[[Numbers], list[float]]] = {
    "mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio": lambda values: [values.mean()],
    "median": lambda values: [np.median(values)],
    "min|minimum": lambda values: [values.min()],
    "max|maximum": lambda values: [values.max()],
    r"sd|std|st\w*\.? ?dev\w*": lambda values: [values.std(), values.std(ddof=1)],
    "count|n": lambda values: [len(values)],
}
LIKE_SUMMARY = rf"{_LIKE_TOTAL}|^(?:{'|'.join(_STATISTICS)})\W*$"
_SMALL_TABLE = 20_000  # rows; in a larger one, text that hardly repeats is not searched without a reason
_SURE_DIGITS = 3.5  # so many digits do not agree by chance


class Totals:
    """`sure` and `possible` are the rows found."""

    def __init__(self, rows: Rows, context: Context) -> None:
        self._rows, self._context = rows, context
        self._numbers = cache(self._read_numbers)
        self._data = rows.keep.copy()
        self.sure, self.possible = rows.none(), rows.none()
        if self._data.sum() > 2:
            self._find_labelled()
            if not context.is_query and not self.sure.any():
                self._find_blank_subtotals()
            if not context.is_query and not self.sure.any():
                kept = np.flatnonzero(self._data)
                for row in kept[[-1, 0]] if len(kept) > 2 else ():
                    self._judge_unlabelled(int(row))
            self.possible &= ~self.sure

    def _read_numbers(self, position: int) -> Numbers:
        cells = self._rows.grid.columns[position]
        if not cells.dtype.is_numeric():
            try:
                texts = cells.cast(pl.String).str.strip_chars().filter(self._rows.keep).fill_null("")
                plain = read_numerals(texts.filter(texts != ""), "", self._rows.grid.decimal, self._context).plain
            except Invalid:  # the column is refused later, under its name
                return np.full(len(cells), np.nan)
            numbers = np.full(len(cells), np.nan)
            numbers[np.flatnonzero(self._rows.keep)[(texts != "").to_numpy()]] = plain.cast(pl.Float64, strict=False)
        else:
            numbers = cells.cast(pl.Float64).to_numpy()
        return np.where(np.abs(numbers) < 1e100, numbers, np.nan)

    def _find_labelled(self) -> None:
        rows, kept = self._rows, np.flatnonzero(self._data)
        marked = rows.none()
        for cells in (rows.grid.columns[position] for position in rows.texts[:3]):
            if cells.dtype != pl.String or len(cells) <= _SMALL_TABLE:
                marked |= matching(cells, _LIKE_TOTAL)
        for row in (kept[0], *kept[-3:]):
            marked[row] |= any(re.search(_LIKE_TOTAL, cell) for cell in rows.cells(row))
        marked &= self._data
        self._find_statistics(marked)
        self._data &= ~marked
        if marked.any() and self._data.any() and marked.sum() <= _SMALL_TABLE:
            self._judge_labelled(np.flatnonzero(marked), (kept[0], kept[-1]))
        self._data |= marked & ~self.sure

    def _find_blank_subtotals(self) -> None:
        """Rows without labels below each group, the last group included."""
        rows, kept = self._rows, np.flatnonzero(self._data)
        if not rows.labelled or len(kept) > _SMALL_TABLE:
            return
        lacks_label = rows.grid.columns[rows.labelled[0]].is_null().to_numpy() & ~rows.lacks_values
        blank = self._data & lacks_label
        # options.skip_footer may have taken the last one already.
        at_end = (lacks_label & ~rows.grid.is_empty)[kept[-1] : kept[-1] + 2].any()
        if at_end and blank[: kept[-1]].any() and blank.sum() <= len(kept) / 3:
            self._data &= ~blank
            self._judge_labelled(np.flatnonzero(blank), (kept[0], kept[-1]))
            self._data |= blank & ~self.sure

    def _find_statistics(self, marked: Mask) -> None:
        """Rows such as "Mean" and "Max" at the end."""
        named: dict[int, Callable[[Numbers], list[float]]] = {}
        for row in np.flatnonzero(self._data & ~marked)[:1:-1][:8]:
            label = next(filter(None, self._rows.cells(row)), "").rstrip(":.")
            found = [compute for names, compute in _STATISTICS.items() if re.fullmatch(f"(?i){names}", label)]
            if not found:
                break
            named[int(row)] = found[0]
        others = self._data & ~marked
        others[list(named)] = False
        for row, compute in named.items():
            agreeing, is_telling = [], len(named) > 1 or bool(marked.any())
            for numbers in map(self._numbers, self._rows.valued):
                values = numbers[others & ~np.isnan(numbers)]
                if len(values) > 2 and np.ptp(values) and not np.isnan(numbers[row]):
                    margin = _step(numbers[[row]]) / 2 + 1e-9 * abs(numbers[row])
                    agreeing.append(any(abs(numbers[row] - value) <= margin for value in compute(values)))
                    # Max may well be the tallest, and a small whole number agrees by chance.
                    is_telling |= bool(
                        agreeing[-1] and numbers[row] not in values and (margin < 0.5 or numbers[row] > 30)
                    )
            label = next(filter(None, self._rows.cells(row)))
            is_unique = not any(label in cells for cells in map(self._rows.cells, np.flatnonzero(others)[-50:]))
            self.possible[row] = is_unique and sum(agreeing) >= len(agreeing) / 2 > 0
            self.sure[row] = self.possible[row] and (is_telling or sum(agreeing) > 2)
        self._data &= ~self.sure

    def _judge_labelled(self, marked: NDArray[np.intp], ends: tuple[int, int]) -> None:
        """Each may sum all rows, those since the last such row or one with its label, or those up to the next."""
        rows, size = self._rows, len(self._data)
        labels = [next((cell for cell in rows.cells(row) if re.search(_LIKE_TOTAL, cell)), "") for row in marked]
        last_with: dict[str, int] = {}
        same = []
        for row, label in zip(marked, labels, strict=True):
            same.append(last_with.get(label, 0))
            last_with[label] = row
        starts = np.array([np.zeros_like(marked), np.append(0, marked[:-1]), same, marked])
        stops = np.array([np.full_like(marked, size), marked, marked, np.append(marked[1:], size)])
        agreeing, filled, digits, copied = np.zeros((4, *starts.shape))
        for numbers in map(self._numbers, rows.valued):
            values, stated = np.where(self._data, np.nan_to_num(numbers), 0), numbers[marked]
            sums, counts = (np.append(0, part.cumsum()) for part in (values, values != 0))
            error, count = np.abs(sums[stops] - sums[starts] - stated), counts[stops] - counts[starts]
            step = _step(numbers[self._data][:50])
            rounding = np.minimum(step * np.sqrt(count), 0.02 * np.abs(stated))
            agrees = (error <= np.maximum(1e-3 * np.abs(stated), rounding)) & (stated != 0)
            agreeing += agrees & (count > 1)
            copied += agrees
            filled += ~np.isnan(stated)
            digits += np.where(agrees & (count > 1), np.log10(np.fmax(np.abs(stated) / np.fmax(step, error), 1)), 0)
        is_plain = np.array([_TOTAL.fullmatch(label) is not None for label in labels])
        adds_up = ((agreeing > 0) & (is_plain | (agreeing >= filled / 2) | (digits >= _SURE_DIGITS))).any(axis=0)
        if adds_up.mean() >= 0.5:  # then a group of one row has its total too
            adds_up |= (copied > 0).any(axis=0)
        codes = np.unique(labels, return_inverse=True)[1]
        uses = np.bincount(codes)[codes]
        self.sure[marked] = adds_up & (np.bincount(codes, adds_up)[codes] >= 0.8 * uses)
        opens_so = np.array([re.match(rf"(?i)\W*(?:grand )?(?:{_WORDS})\b", label) is not None for label in labels])
        self.possible[marked] = (uses == 1) & (is_plain | (opens_so & np.isin(marked, ends)))

    def _judge_unlabelled(self, row: int) -> None:
        """Without a word for it, a total is larger than the rest, has no label of theirs, and adds up closely."""
        rows, cells = self._rows, self._rows.cells(row)
        sample = [other for other in rows.sample if other != cells]
        labelled = rows.labelled
        if not sample or any(cells[position] in column(sample, position) for position in labelled[:1]):
            return
        has_blank_label = not cells[0] and all(other[0] for other in sample) and any(cells)
        has_blank_label |= any(not cells[p] and all(other[p] for other in sample) for p in labelled[:1])
        has_blank_label |= 0 in rows.valued and is_word(cells[0])
        others = self._data.copy()
        others[row] = False
        positions = [p for p in rows.valued if cells[p] and not is_word(cells[p])]
        digits = [self._agreeing_digits(p, row, others, has_blank_label) for p in positions]
        agreeing, evidence = sum(map(bool, digits)), sum(digits)
        if not agreeing or (agreeing < len(positions) / 2 and evidence < 2 * _SURE_DIGITS):
            return
        count = int(others.sum())
        needed = 1 if has_blank_label else 2 if count >= 8 else _SURE_DIGITS if labelled else 2 * _SURE_DIGITS
        is_backed = has_blank_label or (count > 2 and (bool(labelled) or agreeing > len(positions) / 2))
        self.sure[row] = evidence >= needed and is_backed
        self.possible[row] |= count >= 8 or (evidence >= 1.5 and (count > 2 or evidence >= _SURE_DIGITS))

    def _agreeing_digits(self, position: int, row: int, others: Mask, is_suspect: bool) -> float:
        cells = self._rows.grid.columns[position]
        if cells.dtype.is_numeric():
            near = np.abs(cells.head(200).cast(pl.Float64).to_numpy()[others[:200]])
            if not abs(cells[row]) > np.fmax.reduce(near, initial=0):
                return 0
        elif len(cells) > _SMALL_TABLE and not is_suspect:
            return 0
        numbers = self._numbers(position)
        stated, values = abs(numbers[row]), numbers[others & ~np.isnan(numbers)]
        count = np.count_nonzero(values)
        if count < min(3, others.sum()) or count < 2 or not stated > np.abs(values).max():
            return 0
        step, error = _step(values[:50]), abs(values.sum() - numbers[row])
        if error > max(1e-9 * stated, min(step * math.sqrt(count), 1e-4 * stated)):
            return 0
        return math.log10(stated / max(step, error))


def _step(values: Numbers) -> float:
    """The last decimal place that the numbers use."""
    values = values[~np.isnan(values)]
    return next((10.0**-places for places in range(12) if np.allclose(values.round(places), values, 1e-12, 0)), 1e-12)
