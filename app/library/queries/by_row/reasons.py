"""Why a row is odd, in words: the cell that makes its score, what was expected there, and the rules that it breaks."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.library.queries.asking import Asking
from app.library.queries.by_row.predicted_cells import PredictedCells, short_text
from app.spn.encoding.asked import Asked
from app.spn.facts.rules import Rule
from app.spn.inference.fresh_entities import named_places
from app.spn.inference.judging import Judged

_SUSPECTS, _MOST_RULES_NAMED = 4, 2
_NEARLY = 0.8  # of the greatest blame
_MOST_SHOWN, _LONGEST_CELL = 4, 40


class _Culprit(NamedTuple):
    is_out_of_place: bool
    can_be_mended: bool  # by a value in the column's range, which tells the wrong term of a sum from the others
    blame: float
    place: int
    predicted: PredictedCells


class Reasons:
    """`given` has each row's cells as they came, for those that the model could not hold."""

    def __init__(self, asking: Asking, asked: Asked, judged: Judged, given: list[dict[str, Any]]) -> None:
        self._asking, self._values, self._odd, self._given = asking, asked.values, judged.scores, given
        self._blame = judged.blame(_SUSPECTS)
        self._ranked = (-self._blame).argsort(axis=1, kind="stable")
        self._culprits = self._found_culprits(judged)
        # Names first, and then the columns with the most values, tell one row from another.
        histograms, named = asking.table.facts.histograms, named_places(asking.table)
        bins = [int(np.count_nonzero(histogram.counts)) for histogram in histograms] or [0] * len(asking.names)
        self._telling = sorted(range(len(bins)), key=lambda place: (place not in named, -min(bins[place], 25)))

    def of(self, row: int) -> dict[str, Any]:
        """The fields `column`, `seen`, `expected` and `reason`."""
        if (cell := self._culprits.get(row)) is None:
            return {"column": None, "seen": None, "expected": None, "reason": "no cell to judge"}
        facts, columns = self._asking.table.facts, self._asking.table.columns
        name, seen, broken = (
            self._asking.names[cell.place],
            self._seen(row, cell.place),
            list(compress(facts.rules, self._odd.broken[row])),
        )
        expected, words = cell.predicted.value[row], cell.predicted.in_words(row)
        if (derived := self._derived(row, cell.place, broken)) is not None:
            expected, words = derived, short_text(self._decoded(cell.place, derived)) or ""
        if cell.is_out_of_place or any(cell.place in rule.places for rule in broken):
            reason = f"{name}: saw {short_text(seen) or 'a gap'}, expected {words}"
        else:
            reason = f"rare as a whole, above all for {self._listed(row, self._ranked[row, : _SUSPECTS - 1].tolist())}"
        reason += "".join(f"; breaks {rule.text(columns)}" for rule in broken[:_MOST_RULES_NAMED])
        for rule in list(compress(facts.approximate_rules, self._odd.broken_approximate_rules[row]))[:1]:
            reason += f"; in nearly all rows, {rule.text(columns)}"
        return {"column": name, "seen": seen, "expected": self._decoded(cell.place, expected), "reason": reason}

    def summary(self, row: int) -> str:
        culprit = self._culprits.get(row)
        known = [
            at for at in self._telling if not np.isnan(self._values[row, at]) and not (culprit and at == culprit.place)
        ]
        return self._listed(row, sorted(known[:_MOST_SHOWN]))

    def _decoded(self, place: int, value: float) -> Any:
        return self._asking.reader.codecs[place].decode(np.array([value]))[0]

    def _seen(self, row: int, place: int) -> Any:
        """A range, a set or a stated gap is shown as its JSON."""
        seen = self._decoded(place, value := self._values[row, place])
        if seen is None or (self._asking.table.columns[place].type == "integer" and value % 1):
            seen = self._given[row].get(self._asking.names[place])
        return orjson.dumps(seen).decode() if isinstance(seen, dict) else seen

    def _listed(self, row: int, places: list[int]) -> str:
        cells = (
            (self._asking.names[at], short_text(self._seen(row, at)))
            for at in places
            if not np.isnan(self._odd.blame[row, at])
        )
        return ", ".join(f"{name} {(text or 'missing')[:_LONGEST_CELL]}" for name, text in cells)

    def _derived(self, row: int, place: int, broken: list[Rule]) -> float | None:
        """The value that a broken equation gives the cell."""
        for rule in (rule for rule in broken if rule.is_equation and place in rule.places):
            mended = self._values[[row]]
            rule.mend(mended, np.arange(mended.shape[1])[None] == place, self._asking.table.columns)
            if not rule.broken(mended, self._asking.table.columns)[0]:
                return float(mended[0, place])
        return None

    def _found_culprits(self, judged: Judged) -> dict[int, _Culprit]:
        """By row, the cell with the most blame. One of nearly as much goes before it, if only that is out of place."""
        blame, found, rules = self._blame, dict[int, _Culprit](), self._asking.table.facts.rules
        most = blame.max(axis=1, keepdims=True)
        suspects = (blame > -np.inf) & (blame >= np.minimum(_NEARLY * most, most))
        for place, parts in judged.predictions(suspects).items():
            own = PredictedCells(self._asking, place, len(blame), parts)
            own.rule_out(self._odd.stray[:, place] & (self._values[:, place] >= 0), self._values[:, place])
            unexpected, caveats = own.are_unexpected(self._values[:, place]), self._asking.caveats
            in_range = (own.value >= caveats.least[place]) & (own.value <= caveats.greatest[place])
            # Where nothing else tells the terms of an equation apart, the derived one is the likeliest to be wrong.
            is_derived = self._odd.broken @ np.array([own.is_equation and own.subject == place for own in rules], bool)
            for row in np.flatnonzero(own.present).tolist():
                cell = _Culprit(
                    bool(unexpected[row]), bool(in_range[row]), blame[row, place] + 0.5 * is_derived[row], place, own
                )
                found[row] = max(found.get(row, cell), cell, key=lambda other: other[:3])
        return found
