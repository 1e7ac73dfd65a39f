"""`odd`: all rows are scored first, and then the oddest are explained."""

from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np
import orjson
import polars as pl

from app.core.columns import unknown_column
from app.core.errors import Caveat
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.predicted_cells import PredictedCells, short_text
from app.library.queries.by_row.shapes import Ready, Shape
from app.library.queries.keeping import Kept, KeptAt
from app.spn.encoding.asked import Asked
from app.spn.inference.anomalies import cell_surprises, table_p_values
from app.spn.inference.anomaly_score import AnomalyScores, anomaly_scores
from app.spn.inference.predictions import predict_each_alone
from app.tables.cells import value_text

_TYPES = {"row": pl.Int64, "score": pl.Float64, "p_value": pl.Float64}
_TEXTS = ("column", "seen", "expected", "reason", "broken_rules")
_SUSPECTS = 3


class _Culprit(NamedTuple):
    is_out_of_place: bool
    can_be_mended: bool  # by a value in the column's range, which tells the wrong term of a sum from the others
    blame: float
    place: int
    predicted: PredictedCells


class OddRows(RowAnswer):
    def __init__(self, asking: Asking, query: questions.OddQuery) -> None:
        rows = asking.rows(query.model_copy(update={"keep": True}))  # a label that the model lacks is only there
        assert rows.kept
        self._asking = asking
        self._warnings = rows.warnings + asking.unknown_columns(rows.kept.names, query.keep or False)
        names, n = self._kept_names(rows.kept, query.keep), min(query.top, rows.asked.n_rows)
        batches, scores = asking.costs.score_batches(rows.asked, n), np.empty(rows.asked.n_rows)
        for batch in batches if n else ():
            asked = batch_of(rows.asked, batch)
            scores[batch] = anomaly_scores(asking.table, asked, cell_surprises(asking.table, asked)).score
        top = np.argsort(-scores, kind="stable")[:n]
        given = KeptAt(rows.kept, names, batches, top)
        self._listed = self._explained(rows.asked.take(top), top.tolist(), given) if n else []
        super().__init__([slice(0, n)], given if names else None)

    def shapes(self, rows: slice) -> dict[str, Shape]:
        return {"rows": Ready.of(self._listed)}

    def columns(self, rows: slice) -> list[pl.Series]:
        listed = [row | {"broken_rules": "; ".join(row["broken_rules"]) or None} for row in self._listed]
        return [
            *(pl.Series(name, [row[name] for row in listed], dtype) for name, dtype in _TYPES.items()),
            *(pl.Series(name, [value_text(row[name]) for row in listed], pl.String) for name in _TEXTS),
        ]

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
        asking, model = self._asking, self._asking.table
        found = cell_surprises(model, asked)
        odd, p_values = anomaly_scores(model, asked, found), table_p_values(model, asked, found.log_density)
        listed = [
            {"row": number, "score": score, "p_value": p_value, "column": None, "seen": None, "expected": None}
            | {"reason": "no cell to judge", "broken_rules": list(compress(asking.rule_texts, broken))}
            for number, score, p_value, broken in zip(
                numbers, odd.score.tolist(), p_values.tolist(), odd.broken, strict=True
            )
        ]
        for row, cell in self._culprits(asked, odd).items():
            name, value = asking.names[cell.place], asked.values[row, cell.place]
            codec = asking.reader.codecs[cell.place]
            (seen,), (expected,) = (codec.decode(np.array([own])) for own in (value, cell.predicted.value[row]))
            if seen is None or (codec.column.type == "integer" and value % 1):  # which the model could not hold
                seen = _plain(given.cells[row].get(name))
            reason = f"{name}: saw {short_text(seen) or 'a gap'}, expected {cell.predicted.in_words(row)}"
            reason = reason if cell.is_out_of_place else f"rare as a whole; {reason}"
            for rule in islice(compress(model.facts.approximate_rules, odd.broken_approximate_rules[row]), 1):
                reason += f"; in nearly all rows, {rule.text(model.columns)}"
            listed[row] |= {"column": name, "seen": seen, "expected": expected, "reason": reason}
        return listed

    def _culprits(self, asked: Asked, odd: AnomalyScores) -> dict[int, _Culprit]:
        """By row, the cell with the most blame among the few suspects, if possible one that was not to be expected."""
        blame, found = np.nan_to_num(odd.blame, nan=-1), dict[int, _Culprit]()
        suspects = ((-blame).argsort(axis=1, kind="stable").argsort(axis=1) < _SUSPECTS) & (blame >= 0)
        for place, parts in predict_each_alone(self._asking.table, asked, suspects).items():
            own = PredictedCells(self._asking, place, asked.n_rows, parts)
            own.rule_out(odd.stray[:, place], asked.values[:, place])
            unexpected = own.are_unexpected(asked.values[:, place])
            least, greatest = self._asking.caveats.least[place], self._asking.caveats.greatest[place]
            in_range = (own.value >= least) & (own.value <= greatest)
            for row in np.flatnonzero(own.present).tolist():
                cell = _Culprit(bool(unexpected[row]), bool(in_range[row]), float(blame[row, place]), place, own)
                found[row] = max(found.get(row, cell), cell, key=lambda other: other[:3])
        return found


def _plain(cell: Any) -> Any:
    """A range, a set or a stated gap is shown as its JSON."""
    return orjson.dumps(cell).decode() if isinstance(cell, dict) else cell
