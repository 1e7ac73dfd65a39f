"""One model's answers: from a checked request to the JSON of the contract. Non-finite numbers are written as null."""

from typing import Any

import numpy as np

from app.api import questions
from app.api.rows import RowEncoder, Rows
from app.columns import Label
from app.errors import Caveat, Invalid
from app.limits import Limits
from app.spn.answering.anomalies import REFERENCE_ROWS, anomalies, patterns_of
from app.spn.answering.conditioning import Conditioned, condition, impossible_given
from app.spn.answering.dependence import mutual_information, work_per_sample
from app.spn.answering.evidence import Evidence
from app.spn.answering.imputation import predict
from app.spn.answering.model import Model
from app.spn.answering.moments import moments
from app.spn.answering.sampling import sample
from app.spn.numerics.jit import Flags, Floats

Json = dict[str, Any]

_PASS_DOWN_COST = 8  # of a row of `predict` or `anomalies`, in rows of `density`
_PIECE_COST = 20  # of a range or a set's member, in plain cells


def _key(label: Label) -> str:
    return label if isinstance(label, str) else str(label).lower()


class Answerer:
    def __init__(self, model: Model, limits: Limits) -> None:
        self.model, self._limits, self._encoder = model, limits, RowEncoder(model, limits)
        self._names = [column.name for column in model.columns]

    def density(self, query: questions.DensityQuery) -> Json:
        rows = self._rows(query)
        if not (known := rows.evidence.known).all():
            row, column = np.argwhere(~known)[0]
            detail = (
                f"rows[{row}] has no value for column {self._names[column]!r}. Use `marginal` to leave columns out."
            )
            raise Invalid("missing_column", detail)
        return self._log_densities(rows, None, query.uncertainty)

    def marginal(self, query: questions.DensityQuery) -> Json:
        return self._log_densities(self._rows(query), None, query.uncertainty)

    def conditional(self, query: questions.ConditionalQuery) -> Json:
        rows = self._rows(query)
        if isinstance(query.given, list):
            given = self._encoder.encode(query.given, "given").evidence
            if given.n_rows != rows.evidence.n_rows:
                raise Invalid("invalid_request", f"given has {given.n_rows} rows, but rows has {rows.evidence.n_rows}.")
        else:
            given = self._single_given(query.given)
            if not np.isfinite(self.model.log_density(given)[0]):
                raise impossible_given()
        if (both := rows.evidence.known & given.known).any():
            row, column = np.argwhere(both)[0]
            raise Invalid("column_given_twice", f"Column {self._names[column]!r} is in both rows[{row}] and given.")
        self._check_work(rows.evidence.together(given), 1 + (given.n_rows > 1))
        return self._log_densities(rows, given, query.uncertainty)

    def sample(self, query: questions.SampleQuery) -> Json:
        places = self._places(query.columns)
        self._encoder.check_size(query.n, len(self._names))
        values = sample(self._conditioned(query), query.n, np.random.default_rng(query.seed))
        names, columns = (
            [self._names[p] for p in places],
            [self._encoder.codecs[p].decode(values[:, p]) for p in places],
        )
        return {"rows": [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)], "warnings": []}

    def moments(self, query: questions.MomentsQuery) -> Json:
        places = self._places(query.columns)
        self._limits.check("max_query_work", self.model.work_per_row * len(places) ** 2 // 16, "steps of work")
        found = moments(self._conditioned(query), places)
        numeric = [place for place in places if place not in found.probabilities]
        columns: Json = dict.fromkeys(self._names[place] for place in places)
        for place, mean, variance in zip(numeric, found.mean, np.diag(found.covariance), strict=True):
            columns[self._names[place]] = {"mean": mean + float(self.model.columns[place].offset), "variance": variance}
        for place, chances in found.probabilities.items():
            columns[self._names[place]] = {"probabilities": self._by_category(place, chances)}
        covariance = {"columns": [self._names[place] for place in numeric], "matrix": found.covariance.tolist()}
        return {"columns": columns, "covariance": covariance, "warnings": []}

    def predict(self, query: questions.PredictQuery) -> Json:
        rows = self._rows(query, columns_are_targets=True)
        wanted = ~rows.evidence.known
        if query.columns and query.data is None:
            wanted[:] = np.isin(np.arange(len(self._names)), self._encoder.places(query.columns))
        self._check_work(rows.evidence, _PASS_DOWN_COST)
        found = predict(self.model, rows.evidence, wanted)
        answers = [
            None if row is None else {self._names[place]: self._prediction(place, row[place]) for place in row}
            for row in found
        ]
        zero = np.array([row is None for row in found], bool)
        return {"rows": answers, "warnings": rows.warnings + self._zero_warnings(zero, rows.evidence.without(wanted))}

    def anomalies(self, query: questions.RowsQuery) -> Json:
        rows = self._rows(query)
        self._check_work(rows.evidence, _PASS_DOWN_COST, REFERENCE_ROWS * len(patterns_of(rows.evidence)[0]))
        if not rows.evidence.n_rows:
            return {"rows": [], "warnings": rows.warnings}
        found = anomalies(self.model, rows.evidence)
        answers = [
            {
                "log_density": log_density,
                "p_value": p_value,
                "columns": {name: value for name, value in zip(self._names, surprises, strict=True) if value >= 0},
            }
            for log_density, p_value, surprises in zip(
                found.log_density.tolist(), found.p_value.tolist(), found.surprise.tolist(), strict=True
            )
        ]
        zero = ~np.isfinite(found.log_density)
        return {"rows": answers, "warnings": rows.warnings + self._zero_warnings(zero, rows.evidence)}

    def dependence(self, query: questions.DependenceQuery) -> Json:
        conditioned = self._conditioned(query)
        given = conditioned.given.known[0]
        places = self._encoder.places(query.columns) if query.columns else np.flatnonzero(~given).tolist()
        if twice := [self._names[place] for place in places if given[place]]:
            raise Invalid("column_given_twice", f"Column {twice[0]!r} is in both columns and given.")
        self._encoder.check_size(query.n, len(self._names))
        work = query.n * work_per_sample(self.model, len(places))
        self._limits.check("max_query_work", work, "steps of work", "Ask for fewer columns, or a smaller n.")
        information, error = mutual_information(conditioned, places, query.n, np.random.default_rng(query.seed))
        return {
            "columns": [self._names[place] for place in places],
            "mutual_information": information.tolist(),
            "standard_error": error.tolist(),
            "warnings": [],
        }

    def _rows(self, query: questions.RowsQuery, columns_are_targets: bool = False) -> Rows:
        if query.rows is None and query.data is not None:
            return self._encoder.encode({"columns": query.columns, "data": query.data}, "data")
        if query.rows is None or query.data is not None or (query.columns and not columns_are_targets):
            raise Invalid("invalid_request", "Give either `rows`, or `columns` with `data`.")
        return self._encoder.encode(query.rows, "rows")

    def _places(self, names: list[str] | None) -> list[int]:
        return self._encoder.places(names or self._names)

    def _single_given(self, given: object) -> Evidence:
        evidence = self._encoder.encode_one({} if given is None else given, "given")
        if (impossible := evidence.impossible[0]).any():
            raise impossible_given(self._cause(int(impossible.argmax())))
        self._check_work(evidence, 1)
        return evidence

    def _conditioned(self, query: questions.MomentsQuery) -> Conditioned:
        return condition(self.model, self._single_given(query.given))

    def _check_work(self, evidence: Evidence, passes: int, more_rows: int = 0) -> None:
        pieces = (
            int(np.diff(evidence.first)[evidence.region[evidence.region >= 0]].sum()) if len(evidence.pieces) else 0
        )
        rows = passes * evidence.n_rows + more_rows + _PIECE_COST * pieces // len(self._names)
        advice = "Send the rows in several requests."
        self._limits.check(
            "max_query_work", rows * self.model.work_per_row, "steps of work (nodes x draws x rows)", advice
        )

    def _log_densities(self, rows: Rows, given: Evidence | None, uncertainty: bool) -> Json:
        self._check_work(rows.evidence, 1)
        values, interval = self.model.log_density_and_interval(rows.evidence, given, uncertainty)
        answer: Json = {"log_density": values, "warnings": rows.warnings}
        zero = ~np.isfinite(values)
        if uncertainty:
            answer["interval"] = [None if none else ends for none, ends in zip(zero, interval.tolist(), strict=True)]
        if zero.any():
            answer["warnings"] += self._zero_warnings(zero, rows.evidence.together(given) if given else rows.evidence)
        return answer

    def _cause(self, place: int) -> str:
        column = self.model.columns[place]
        if column.type == "categorical":
            return f"column {column.name!r} has no such category"
        whole = "a whole number " if column.type == "integer" else ""
        low, high = ("-inf" if column.min is None else column.min), ("inf" if column.max is None else column.max)
        return f"column {column.name!r} must be {whole}within [{low}, {high}]"

    def _zero_warnings(self, zero: Flags, evidence: Evidence) -> list[Caveat]:
        rows = np.flatnonzero(zero)
        causes = [
            f"rows[{row}]: {self._cause(int(cells.argmax())) if cells.any() else 'no leaf of the model allows it'}"
            for row, cells in zip(rows[:5], evidence.take(rows[:5]).impossible, strict=True)
        ]
        detail = f"{len(rows)} of {len(zero)} rows have probability zero, and get null. {'; '.join(causes)}."
        return [Caveat("zero_probability", detail)] if len(rows) else []

    def _by_category(self, place: int, chances: Floats) -> dict[str, float]:
        return dict(zip(map(_key, self.model.columns[place].categories), chances.tolist(), strict=True))

    def _prediction(self, place: int, found: Floats) -> Json:
        column = self.model.columns[place]
        if column.type == "categorical":
            return {"value": column.categories[int(found.argmax())], "probabilities": self._by_category(place, found)}
        low, median, high = self._encoder.codecs[place].decode(found)
        return {"value": median, "interval": [low, high]}
