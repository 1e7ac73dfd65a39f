"""`drift`: the tests' results in words, with each moved column's shares before and after."""

from typing import Any

import numpy as np

from app.core.errors import Caveat, Invalid
from app.library.queries import questions
from app.library.queries.asking import Asking
from app.library.queries.by_row.predicted_cells import short_text
from app.spn.facts.calibration import SURPRISE_EDGES
from app.spn.inference.drift import ColumnTest, RelationTest, drift_tests
from app.spn.numerics.jit import Floats

Json = dict[str, Any]

_FEW_ROWS, _MOST_NAMED, _MOST_DRAWN = 30, 5, 16
_SURPRISING = SURPRISE_EDGES.index(3) + 1  # the first bin past three nats: a tail probability of one in twenty


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 or not share else f"{100 * share:.2g}%"


class _MovedColumn:
    def __init__(self, asking: Asking, place: int, test: ColumnTest, cells: Floats) -> None:
        self._codec, self._histogram = asking.reader.codecs[place], asking.table.facts.histograms[place]
        self._test, self._cells, self._is_label = (
            test,
            cells[~np.isnan(cells)],
            self._codec.column.type == "categorical",
        )
        # By group, and last the gaps.
        self._shares = [
            np.append(np.bincount(test.groups, own[:-1]), own[-1]) / own.sum() for own in (test.before, test.after)
        ]

    def described(self) -> Json:
        test, (before, after) = self._test, self._shares
        shown = np.flatnonzero(before + after)
        shown = np.sort(shown[np.argsort(-np.abs(before - after)[shown], kind="stable")[:_MOST_DRAWN]]).tolist()
        shares = {
            "bins": list(map(self._name, shown)),
            "before": before[shown].tolist(),
            "after": after[shown].tolist(),
        }
        return {"p_value": test.p_value, "distance": test.distance, "reason": self._reason(), "shares": shares}

    def _text(self, value: float) -> str:
        (decoded,) = self._codec.decode(np.array([value]))
        return f"{decoded:.6g}" if isinstance(decoded, float) else short_text(decoded) or ""

    def _name(self, group: int) -> str:
        tops, bins = self._histogram.tops, np.flatnonzero(self._test.groups == group)
        if not len(bins):
            return "missing"
        if self._is_label:
            return self._text(bins[0]) if group else "rare or new labels"
        seen = bins[self._test.before[bins] > 0]
        low, high = tops[max(bins[0] - 1, 0)], tops[min(bins[-1], len(tops) - 1)]
        if self._histogram.is_complete and len(seen) == 1:
            return self._text(tops[seen[0]])
        if bins[-1] >= len(tops) - 1:
            return f"over {self._text(low)}"
        return f"{self._text(low)} to {self._text(high)}" if group else f"up to {self._text(high)}"

    def _quantiles(self, share: float) -> tuple[str, str]:
        """After and before; the latter to within a bin."""
        counts = self._test.before[:-2]
        before = self._histogram.tops[min(int(np.searchsorted(counts.cumsum(), share * counts.sum())), len(counts) - 1)]
        return self._text(np.quantile(self._cells, share, method="nearest")), self._text(before)

    def _reason(self) -> str:
        test, (before, after) = self._test, self._shares
        if test.change in ("location", "spread"):
            (low, old_low), (middle, old_middle), (high, old_high) = map(self._quantiles, (0.1, 0.5, 0.9))
            if test.change == "location" and middle != old_middle:
                return f"its median is {middle}, and was about {old_middle}"
            if (low, high) != (old_low, old_high):
                return f"its middle 80% is from {low} to {high}, and was from about {old_low} to {old_high}"
        group = {"gaps": len(before) - 1, "group": test.group}.get(test.change, int(np.abs(before - after).argmax()))
        return (
            f"{self._name(group)}: {_percent(after[group])} of the rows, against {_percent(before[group])} in training"
        )


def _relation(name: str, test: RelationTest) -> Json:
    before, after = (_percent(own[_SURPRISING:].sum() / max(own.sum(), 1)) for own in (test.before, test.after))
    reason = f"the rest of its row predicts it worse: {after} of its cells are a surprise, against {before} before"
    return {"column": name, "p_value": test.p_value, "reason": reason}


def drift(asking: Asking, query: questions.DriftQuery) -> Json:
    rows, table = asking.rows(query), asking.table
    values, warnings = rows.asked.values, list(rows.warnings)
    if not table.facts.histograms:
        raise Invalid("old_model", "This model was stored without its table's histograms. Train it again for `drift`.")
    if any(choice.kind != "missing" for choice in rows.asked.choices.values()) or not rows.asked.known.any():
        raise Invalid("invalid_request", "`drift` takes one or more rows of plain values, without ranges or sets.")
    is_there = np.asarray(rows.asked.known.any(axis=0))
    found = drift_tests(table, values, np.flatnonzero(is_there).tolist(), asking.costs.rows_for_drift())
    if absent := [repr(name) for name, there in zip(asking.names, is_there, strict=True) if not there]:
        more = f" and {len(absent) - _MOST_NAMED} more" * (len(absent) > _MOST_NAMED)
        warnings.append(
            Caveat("columns_absent", f"No row has {', '.join(absent[:_MOST_NAMED])}{more}, so they are not tested.")
        )
    if not table.facts.calibration:
        detail = "This model has no scores of held-out rows, so only single columns are tested."
        warnings.append(Caveat("not_calibrated", f"{detail} A default job on 30 rows or more has them."))
    if len(values) < _FEW_ROWS:
        warnings.append(Caveat("few_rows", f"With under {_FEW_ROWS} rows, only a gross change can show."))
    columns = sorted(found.columns.items(), key=lambda own: (own[1].p_value, -own[1].distance))
    relations = sorted(found.relations.items(), key=lambda own: own[1].p_value)
    p_value = min(test.p_value for tests in found for test in tests.values())
    return {
        "drifted": bool(p_value <= query.alpha),
        "p_value": p_value,
        "n_rows": len(values),
        "columns": {
            asking.names[place]: _MovedColumn(asking, place, test, values[:, place]).described()
            for place, test in columns
            if test.p_value <= query.alpha
        },
        "relations": [_relation(asking.names[place], test) for place, test in relations if test.p_value <= query.alpha],
        "warnings": warnings,
    }
