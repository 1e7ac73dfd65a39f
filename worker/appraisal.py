"""What a finished job stores beside its networks: the table's facts, and how the model does on validation rows."""

from app.columns import Table
from app.evaluations import Evaluation
from app.specs import JobSpec
from app.spn.answering.table.evaluation import evaluate, rows_within
from app.spn.answering.table.model import TableModel
from app.spn.encoding.preparation import Prepared
from app.spn.encoding.repeats import without_copies
from app.spn.facts.facts import Facts, find_habits, find_rules, histograms_of

_EVALUATION_WORK = 50_000_000_000  # a few seconds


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
        habits=find_habits(columns, distinct) if spec.spn.rules else [],
        histograms=histograms_of(columns, values if is_whole else values[prepared.used]),
    )


def evaluation_of(table: Table, prepared: Prepared, model: TableModel) -> Evaluation | None:
    if not len(prepared.held):
        return None
    places = list(range(len(model.columns)))
    most_rows = rows_within(_EVALUATION_WORK, model.network, len(places))
    return evaluate(model, table.values[prepared.held], places, most_rows, table.values[prepared.used])
