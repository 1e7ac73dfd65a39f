"""What a finished job stores beside its networks: the table's facts, and how the model does on validation rows."""

import math

from app.core.columns import Table
from app.core.evaluations import Evaluation
from app.core.specs import JobSpec
from app.spn.encoding.repeats import without_copies
from app.spn.facts.facts import Facts, find_approximate_rules, find_rules, histograms_of
from app.spn.inference.evaluation import evaluate, rows_within
from app.spn.inference.model import TableModel
from app.spn.training.preparation import Prepared

_WORK_A_SECOND, _MOST_SECONDS, _SHARE_OF_A_DEADLINE = 10**10, 5.0, 0.1  # for the evaluation, roughly


def facts_of(table: Table, prepared: Prepared, spec: JobSpec) -> Facts:
    """Rules hold in every row. Histograms count copies too, unless rows are held out, of which they must not tell."""
    if prepared.plain:
        return Facts()
    columns, values = prepared.layer.columns, table.values
    is_whole = len(prepared.used) + prepared.copies == len(values)
    kept = without_copies(values) if prepared.copies else None
    distinct = values if kept is None else values[kept]
    return Facts(
        rules=find_rules(columns, distinct) if spec.spn.rules else [],
        approximate_rules=find_approximate_rules(columns, distinct) if spec.spn.rules else [],
        histograms=histograms_of(columns, values if is_whole else values[prepared.used]),
    )


def evaluation_of(table: Table, prepared: Prepared, model: TableModel) -> Evaluation | None:
    if not len(prepared.held):
        return None
    places = list(range(len(model.columns)))
    seconds = min(_MOST_SECONDS, _SHARE_OF_A_DEADLINE * (prepared.spec.training.max_seconds or math.inf))
    most_rows = rows_within(seconds * _WORK_A_SECOND, model.network, len(places))
    return evaluate(model, table.values[prepared.held], places, most_rows, table.values[prepared.used])
