"""One model's answers: from a checked request to the JSON of the contract. Non-finite numbers are written as null."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from app.core.errors import Invalid
from app.core.limits import Limits
from app.library.queries import questions
from app.library.queries.asking import Asking, batch_of
from app.library.queries.by_row.anomalies import AnomalyRows
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.by_row.densities import Densities
from app.library.queries.by_row.documents import document
from app.library.queries.by_row.fills import Fills
from app.library.queries.by_row.odd_rows import OddRows
from app.library.queries.by_row.predictions import Predictions
from app.library.queries.by_row.samples import Samples
from app.library.queries.by_row.syntheses import Syntheses
from app.library.queries.caveats import ImpossibleRows
from app.library.queries.drift import drift
from app.library.queries.usual_row import UsualRow
from app.library.validation import validated
from app.spn.encoding.layer import Layer, plain_encoding
from app.spn.engines.base import Model
from app.spn.inference.dependence import dependence_work, table_dependence
from app.spn.inference.evaluation import evaluate
from app.spn.inference.model import TableModel
from app.spn.inference.moments import conditionings, table_moments
from app.spn.numerics.jit import Floats
from app.spn.numerics.threads import row_blocks
from app.tables.cells import datetime_text, label_key

Json = dict[str, Any]

BY_ROW: dict[str, Callable[[Asking, Any], RowAnswer]] = {
    "density": Densities.density,
    "marginal": Densities.marginal,
    "conditional": Densities.conditional,
    "sample": Samples,
    "predict": Predictions,
    "anomalies": AnomalyRows,
    "fill": Fills,
    "synthesize": Syntheses,
    "odd": OddRows,
}
_SCHEMAS = {name: TypeAdapter(query) for name, query in questions.QUERIES.items()}


class Answerer:
    def __init__(
        self, model: Model | TableModel, limits: Limits, training_rows: Callable[[], Floats | None] = lambda: None
    ) -> None:
        if isinstance(model, Model):
            model = TableModel(Layer(model.all_columns, plain_encoding(model.all_columns)), model)
        self.table, self.model, self.asking = model, model.network, Asking(model, limits)
        self.usual_row = UsualRow(self.asking)
        self._training_rows = training_rows

    @cached_property
    def without_dataset(self) -> Self:
        """The same model, for a caller who may not see its training rows."""
        restricted = copy(self)
        restricted._training_rows = lambda: None
        return restricted

    def answer(self, question: str, request: Any) -> RowAnswer | Json:
        """Checks a request, and answers it: in batches of rows, or with one document."""
        query = validated(_SCHEMAS[question], request)
        return BY_ROW[question](self.asking, query) if question in BY_ROW else getattr(self, question)(query)

    def density(self, query: questions.DensityQuery) -> Json:
        return document(Densities.density(self.asking, query))

    def marginal(self, query: questions.DensityQuery) -> Json:
        return document(Densities.marginal(self.asking, query))

    def conditional(self, query: questions.ConditionalQuery) -> Json:
        return document(Densities.conditional(self.asking, query))

    def sample(self, query: questions.SampleQuery) -> Json:
        return document(Samples(self.asking, query))

    def predict(self, query: questions.PredictQuery) -> Json:
        return document(Predictions(self.asking, query))

    def anomalies(self, query: questions.RowsQuery) -> Json:
        return document(AnomalyRows(self.asking, query))

    def moments(self, query: questions.MomentsQuery) -> Json:
        asking, names = self.asking, self.asking.names
        places, given = asking.places(query.columns), asking.single_given(query.given)
        asking.costs.check_moments(len(places), conditionings(self.table, given.asked, places))
        found = table_moments(self.table, self.table.condition(given.asked), places)
        numeric = [place for place in places if place not in found.probabilities]
        columns: Json = dict.fromkeys(names[place] for place in places)
        for place, mean, variance in zip(numeric, found.mean, np.diag(found.covariance), strict=True):
            columns[names[place]] = {"mean": self._mean(place, mean), "variance": variance}
        for place, chances in found.probabilities.items():
            labels = map(label_key, self.table.columns[place].categories)
            columns[names[place]] = {"probabilities": dict(zip(labels, chances.tolist(), strict=True))}
        for place, chance in found.missing.items():
            columns[names[place]]["missing"] = chance
        covariance = {"columns": [names[place] for place in numeric], "matrix": found.covariance.tolist()}
        return {"columns": columns, "covariance": covariance, "warnings": given.warnings}

    def dependence(self, query: questions.DependenceQuery) -> Json:
        asking, names = self.asking, self.asking.names
        given = asking.single_given(query.given)
        known = given.asked.known[0]
        places = asking.reader.places(query.columns) if query.columns else np.flatnonzero(~known).tolist()
        if twice := [names[place] for place in places if known[place]]:
            raise Invalid("column_given_twice", f"Column {twice[0]!r} is in both columns and given.")
        asking.reader.check_size(query.n, len(names))
        asking.costs.check_dependence_work(dependence_work(self.table, given.asked, places, query.n))
        under, rng = self.table.condition(given.asked), np.random.default_rng(query.seed)
        information, error = table_dependence(self.table, under, places, query.n, rng)
        return {
            "columns": [names[place] for place in places],
            "mutual_information": information.tolist(),
            "standard_error": error.tolist(),
            "warnings": given.warnings,
        }

    def evaluate(self, query: questions.EvaluateQuery, may_see_dataset: bool = True) -> Json:
        """Distances to the training rows would tell a caller whether a given row is among them."""
        asking = self.asking
        rows = asking.in_range(asking.read(query, columns_are_targets=True), "rows[{}]")
        if not rows.asked.n_rows or any(choice.kind != "missing" for choice in rows.asked.choices.values()):
            raise Invalid(
                "invalid_request", "`evaluate` takes one or more rows of plain values, without ranges or sets."
            )
        given = np.flatnonzero(rows.asked.known.any(axis=0)).tolist()
        places = asking.reader.places(query.columns) if query.columns and query.data is None else given
        impossible = ImpossibleRows(asking.caveats, rows.asked.n_rows)
        for batch in row_blocks(rows.asked.n_rows, 2**14):
            impossible.leave_out(batch, batch_of(rows.asked, batch))
        most_rows = asking.costs.rows_to_evaluate(len(places))
        report = evaluate(
            self.table, rows.asked.values, places, most_rows, self._training_rows() if may_see_dataset else None
        )
        return report.model_dump() | {"warnings": rows.warnings + impossible.skipped() + report.warnings}

    def drift(self, query: questions.DriftQuery) -> Json:
        return drift(self.asking, query)

    def _mean(self, place: int, mean: float) -> float | str | None:
        if (column := self.table.columns[place]).is_temporal:
            return datetime_text(column, np.array([mean if column.unit == "day" else round(mean, 3)]))[0]
        return mean + float(column.offset)
