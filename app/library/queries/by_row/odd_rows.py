"""`odd`: all rows are scored first, and then the oddest are explained."""

from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from app.core.columns import unknown_column
from app.core.errors import Caveat
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.reasons import Reasons
from app.library.queries.by_row.shapes import Ready, Shape
from app.library.queries.keeping import Kept, KeptAt
from app.spn.encoding.asked import Asked
from app.spn.facts.null_distribution import discoveries
from app.spn.inference.judging import Judged, score_p_values
from app.tables.cells import value_text

_VALUES = ("column", "seen", "expected", "reason", "broken_rules")  # which a flat table has as text
_TYPES = {"row": pl.Int64, "score": pl.Float64, "p_value": pl.Float64} | dict.fromkeys(_VALUES, pl.String)
_TYPES |= {"score_p_value": pl.Float64, "summary": pl.String}
_NOT_CALIBRATED = Caveat(
    "not_calibrated",
    "This model has no scores of held-out rows, so its own samples stand in for them, and more of the listed rows "
    "may be ordinary than the rate says. A default job on 30 rows or more has them.",
)


class OddRows(RowAnswer):
    def __init__(self, asking: Asking, query: questions.OddQuery) -> None:
        rows = asking.rows(query.model_copy(update={"keep": True}))  # a label that the model lacks is only there
        assert rows.kept
        self._asking = asking
        self._warnings = rows.warnings + asking.unknown_columns(rows.kept.names, query.keep or False)
        rate, names = query.false_discovery_rate, self._kept_names(rows.kept, query.keep)
        n = min(query.top, rows.asked.n_rows)
        batches, scores = asking.costs.score_batches(rows.asked, n), np.empty(rows.asked.n_rows)
        for batch in batches if n else ():
            scores[batch] = Judged(asking.table, batch_of(rows.asked, batch)).scores.score
        if rate and n:
            n_found = int(discoveries(score_p_values(asking.table, scores), rate).sum())
            n = min(n_found, query.top) if "top" in query.model_fields_set else n_found
            asking.costs.check_explaining(rows.asked, n)
            self._warnings += [] if asking.table.facts.calibration else [_NOT_CALIBRATED]
        top = np.argsort(-scores, kind="stable")[:n]
        given = KeptAt(rows.kept, names, batches, top)
        self._listed = self._explained(rows.asked.take(top), top.tolist(), given) if n else []
        super().__init__([slice(0, n)], given if names else None)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        return {"rows": Ready.of(self._listed)}

    def columns(self, rows: slice) -> list[pl.Series]:
        listed = [row | {"broken_rules": "; ".join(row["broken_rules"]) or None} for row in self._listed]
        listed = [row | {name: value_text(row[name]) for name in _VALUES} for row in listed]
        return [pl.Series(name, [row[name] for row in listed], dtype) for name, dtype in _TYPES.items()]

    def as_read(self, names: list[str]) -> list[str]:
        return [*super().as_read(names), "seen", "expected"]

    def warnings(self) -> list[Caveat]:
        return self._warnings

    def foresee(self, rows: slice) -> None:
        """There is one batch."""

    def _kept_names(self, given: Kept, keep: list[str] | bool | None) -> list[str]:
        if not isinstance(keep, list):
            return [name for name in given.names if keep or (keep is None and name not in self._asking.names)]
        if absent := [name for name in keep if name not in given.names]:
            raise unknown_column(absent[0], given.names)
        return list(dict.fromkeys(keep))

    def _explained(self, asked: Asked, numbers: list[int], given: KeptAt) -> list[dict[str, Any]]:
        judged = Judged(self._asking.table, asked)
        reasons, odd = Reasons(self._asking, asked, judged, given.cells), judged.scores
        chances = score_p_values(self._asking.table, odd.score)
        return [
            {"row": number, "score": float(odd.score[at]), "p_value": float(judged.p_values[at])}
            | reasons.of(at)
            | {"broken_rules": list(compress(self._asking.rule_texts, odd.broken[at]))}
            | {"score_p_value": float(chances[at]), "summary": reasons.summary(at)}
            for at, number in enumerate(numbers)
        ]
