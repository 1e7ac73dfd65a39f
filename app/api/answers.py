"""One model's answers: from a checked request to the JSON of the contract. Non-finite numbers are written as null."""

from typing import Any

import numpy as np

from app.api import questions
from app.api.caveats import Caveats
from app.api.rows import AskedRows, RowReader
from app.columns import Label
from app.errors import Caveat, Invalid
from app.limits import Limits
from app.spn.answering.anomalies import REFERENCE_ROWS
from app.spn.answering.conditioning import impossible_given
from app.spn.answering.dependence import work_per_sample
from app.spn.answering.model import Model
from app.spn.answering.table.anomalies import plain_cells, table_anomalies
from app.spn.answering.table.dependence import table_dependence
from app.spn.answering.table.model import TableModel
from app.spn.answering.table.moments import conditionings, table_moments
from app.spn.answering.table.predictions import predict_columns
from app.spn.circuit.evidence import Evidence
from app.spn.encoding.layer import Layer, plain_encoding
from app.spn.numerics.jit import Floats
from app.tables.cells import datetime_text

Json = dict[str, Any]

_PASS_DOWN_COST = 8  # of a row of `predict` or `anomalies`, in rows of `density`
_CONDITIONING_COST = 500  # of one more pass of `moments`, for a column with modelled gaps or a pair of them
_PIECE_COST = 20  # of a range or a set's member, in plain cells


def _key(label: Label) -> str:
    return label if isinstance(label, str) else str(label).lower()


def _once(*warnings: list[Caveat]) -> list[Caveat]:
    return list(dict.fromkeys(warning for some in warnings for warning in some))


class Answerer:
    def __init__(self, model: Model | TableModel, limits: Limits) -> None:
        if isinstance(model, Model):
            model = TableModel(Layer(model.all_columns, plain_encoding(model.all_columns)), model)
        self.table, self.model, self._layer, self._limits = model, model.network, model.layer, limits
        self._reader, self._caveats = RowReader(model.layer, limits), Caveats(model.layer)
        self._names = [column.name for column in model.columns]

    def density(self, query: questions.DensityQuery) -> Json:
        rows = self._rows(query)
        if not (known := rows.asked.known).all():
            row, column = np.argwhere(~known)[0]
            detail = (
                f"rows[{row}] has no value for column {self._names[column]!r}. Use `marginal` to leave columns out."
            )
            if column in self._layer.markers:
                detail += ' An empty cell is unknown; one that is known to be missing is {"missing": true}.'
            raise Invalid("missing_column", detail)
        return self._log_densities(rows, None, query.uncertainty)

    def marginal(self, query: questions.DensityQuery) -> Json:
        return self._log_densities(self._rows(query), None, query.uncertainty)

    def conditional(self, query: questions.ConditionalQuery) -> Json:
        rows = self._rows(query)
        if isinstance(query.given, list):
            given = self._in_range(self._reader.read(query.given, "given"), "given[{}]")
            if given.asked.n_rows != rows.asked.n_rows:
                raise Invalid(
                    "invalid_request", f"given has {given.asked.n_rows} rows, but rows has {rows.asked.n_rows}."
                )
        else:
            given = self._single_given(query.given)
            if not np.isfinite(self.table.log_density(given.asked)[0]):
                raise impossible_given()
        if (both := rows.asked.known & given.asked.known).any():
            row, column = np.argwhere(both)[0]
            raise Invalid("column_given_twice", f"Column {self._names[column]!r} is in both rows[{row}] and given.")
        return self._log_densities(rows, given, query.uncertainty)

    def sample(self, query: questions.SampleQuery) -> Json:
        places = self._places(query.columns)
        self._reader.check_size(query.n, len(self._names))
        given, rng = self._single_given(query.given), np.random.default_rng(query.seed)
        values = self.table.sample(self.table.condition(given.asked), query.n, rng, places)
        names, columns = [self._names[p] for p in places], [self._reader.codecs[p].decode(values[:, p]) for p in places]
        rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        return {"rows": rows, "warnings": given.warnings}

    def moments(self, query: questions.MomentsQuery) -> Json:
        places, given = self._places(query.columns), self._single_given(query.given)
        steps = len(places) ** 2 // 16 + _CONDITIONING_COST * (conditionings(self.table, given.asked, places) - 1)
        self._limits.check("max_query_work", self.model.work_per_row * steps, "steps of work", "Ask for fewer columns.")
        found = table_moments(self.table, self.table.condition(given.asked), places)
        numeric = [place for place in places if place not in found.probabilities]
        columns: Json = dict.fromkeys(self._names[place] for place in places)
        for place, mean, variance in zip(numeric, found.mean, np.diag(found.covariance), strict=True):
            columns[self._names[place]] = {"mean": self._mean(place, mean), "variance": variance}
        for place, chances in found.probabilities.items():
            columns[self._names[place]] = {"probabilities": self._by_category(place, chances)}
        for place, chance in found.missing.items():
            columns[self._names[place]]["missing"] = chance
        covariance = {"columns": [self._names[place] for place in numeric], "matrix": found.covariance.tolist()}
        return {"columns": columns, "covariance": covariance, "warnings": given.warnings}

    def predict(self, query: questions.PredictQuery) -> Json:
        rows = self._read(query, columns_are_targets=True)
        wanted = ~rows.asked.known
        if query.columns and query.data is None:
            wanted[:] = np.isin(np.arange(len(self._names)), self._reader.places(query.columns))
        asked, warnings = rows.asked.without(wanted), rows.warnings
        coded = self._layer.encode(asked)
        if query.impossible == "skip":
            impossible = self._caveats.impossible_cells(coded)
            warnings = warnings + self._caveats.skipped(asked, impossible)
            coded = self._layer.encode(asked := asked.without(impossible))
        again = int(wanted[:, list(self._layer.markers)].sum())
        self._check_work(coded.evidence, _PASS_DOWN_COST, _PASS_DOWN_COST * again)
        possible, columns = predict_columns(self.table, asked, wanted)
        cells: list[Json] = [{} for _ in possible]
        for place, own in columns.items():
            for index, row in enumerate(own.rows.tolist()):
                missing = None if own.missing is None else float(own.missing[index])
                cells[row][self._names[place]] = self._prediction(place, own.found[index], missing)
        answers = [row if ok else None for row, ok in zip(cells, possible, strict=True)]
        warnings = warnings + self._caveats.zero_probability(~possible, (asked, coded))
        return {"rows": answers, "warnings": warnings + self._caveats.outside_training_range(asked, "rows[{}]")}

    def anomalies(self, query: questions.RowsQuery) -> Json:
        rows = self._rows(query)
        coded, patterns = self._layer.encode(rows.asked), len(np.unique(plain_cells(rows.asked), axis=0))
        passes = max(_PASS_DOWN_COST, len(self.model.columns) if self.model.linked else 0)  # one for each cell left out
        self._check_work(coded.evidence, passes, REFERENCE_ROWS * (patterns + len(self._layer.markers)))
        if not rows.asked.n_rows:
            return {"rows": [], "warnings": rows.warnings}
        found = table_anomalies(self.table, rows.asked)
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
        zero = self._caveats.zero_probability(~np.isfinite(found.log_density), (rows.asked, coded))
        return {"rows": answers, "warnings": rows.warnings + zero}

    def dependence(self, query: questions.DependenceQuery) -> Json:
        given = self._single_given(query.given)
        known = given.asked.known[0]
        places = self._reader.places(query.columns) if query.columns else np.flatnonzero(~known).tolist()
        if twice := [self._names[place] for place in places if known[place]]:
            raise Invalid("column_given_twice", f"Column {twice[0]!r} is in both columns and given.")
        self._reader.check_size(query.n, len(self._names))
        work = query.n * work_per_sample(self.model, len(places)) * conditionings(self.table, given.asked, places)
        self._limits.check("max_query_work", work, "steps of work", "Ask for fewer columns, or a smaller n.")
        under, rng = self.table.condition(given.asked), np.random.default_rng(query.seed)
        information, error = table_dependence(self.table, under, places, query.n, rng)
        return {
            "columns": [self._names[place] for place in places],
            "mutual_information": information.tolist(),
            "standard_error": error.tolist(),
            "warnings": given.warnings,
        }

    def _read(self, query: questions.RowsQuery, columns_are_targets: bool = False) -> AskedRows:
        if query.rows is None and query.data is not None:
            return self._reader.read({"columns": query.columns, "data": query.data}, "data")
        if query.rows is None or query.data is not None or (query.columns and not columns_are_targets):
            raise Invalid("invalid_request", "Give either `rows`, or `columns` with `data`.")
        return self._reader.read(query.rows, "rows")

    def _rows(self, query: questions.RowsQuery) -> AskedRows:
        return self._in_range(self._read(query), "rows[{}]")

    def _in_range(self, rows: AskedRows, where: str) -> AskedRows:
        return AskedRows(rows.asked, rows.warnings + self._caveats.outside_training_range(rows.asked, where))

    def _places(self, names: list[str] | None) -> list[int]:
        return self._reader.places(names or self._names)

    def _single_given(self, row: object) -> AskedRows:
        given = self._in_range(self._reader.read_one({} if row is None else row, "given"), "given")
        coded = self._layer.encode(given.asked)
        if (impossible := self._caveats.impossible_cells(coded)[0]).any():
            raise impossible_given(self._caveats.cause(given.asked, 0, impossible))
        self._check_work(coded.evidence, 1)
        return given

    def _check_work(self, evidence: Evidence, passes: int, more_rows: int = 0) -> None:
        pieces = (
            int(np.diff(evidence.first)[evidence.region[evidence.region >= 0]].sum()) if len(evidence.pieces) else 0
        )
        rows = passes * evidence.n_rows + more_rows + _PIECE_COST * pieces // len(self._names)
        advice = "Send the rows in several requests."
        self._limits.check(
            "max_query_work", rows * self.model.work_per_row, "steps of work (nodes x draws x rows)", advice
        )

    def _log_densities(self, rows: AskedRows, given: AskedRows | None, uncertainty: bool) -> Json:
        parts = [(part.asked, self._layer.encode(part.asked)) for part in (rows, given) if part]
        coded, margin = parts[0][1], parts[1][1] if given else None
        if margin:
            self._check_work(coded.evidence.together(margin.evidence), 1 + (margin.evidence.n_rows > 1))
        else:
            self._check_work(coded.evidence, 1)
        values, interval = self.table.log_density_and_interval(coded, margin, uncertainty)
        zero = ~np.isfinite(values)
        warnings = _once(rows.warnings, given.warnings if given else [], self._caveats.zero_probability(zero, *parts))
        answer: Json = {"log_density": values, "warnings": warnings}
        if uncertainty:
            answer["interval"] = [None if none else ends for none, ends in zip(zero, interval.tolist(), strict=True)]
        return answer

    def _by_category(self, place: int, chances: Floats) -> dict[str, float]:
        return dict(zip(map(_key, self.table.columns[place].categories), chances.tolist(), strict=True))

    def _mean(self, place: int, mean: float) -> float | str | None:
        if (column := self.table.columns[place]).type == "datetime":
            return datetime_text(column, np.array([mean if column.unit == "day" else round(mean, 3)]))[0]
        return mean + float(column.offset)

    def _prediction(self, place: int, found: Floats, missing: float | None) -> Json:
        column = self.table.columns[place]
        if column.type == "categorical":
            answer: Json = {
                "value": column.categories[int(found.argmax())],
                "probabilities": self._by_category(place, found),
            }
        else:
            low, median, high = self._reader.codecs[place].decode(found)
            answer = {"value": median, "interval": [low, high]}
        return answer if missing is None else answer | {"missing": missing}
