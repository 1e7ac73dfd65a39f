"""What a finished job stores beside its networks: the table's facts, and how the model does on validation rows."""

import math
import time
from collections.abc import Callable
from functools import cache

from app.core.columns import Table
from app.core.evaluations import Evaluation
from app.core.specs import JobSpec
from app.library.table_facts import facts_and_warnings
from app.spn.facts.facts import Facts
from app.spn.inference.evaluation import evaluate, rows_within
from app.spn.inference.model import TableModel
from app.spn.training.preparation import Prepared

_SHARE_OF_A_DEADLINE = 0.1  # of max_seconds, for the evaluation
# Its rows are chosen by an estimate of their work, so that the seed decides the report. The clock ends it only where
# that estimate is far too low.
_WORK_A_SECOND, _PLANNED_SECONDS, _MOST_SECONDS = 10**10, 5.0, 30.0


def facts_of(table: Table, prepared: Prepared, spec: JobSpec) -> Facts:
    return facts_and_warnings(table, prepared, spec)[0]


def _timer(seconds: float) -> Callable[[], bool]:
    """Whether so long has passed since it was first asked. By then the kernels are compiled, which may take minutes."""
    end = cache(lambda: time.monotonic() + seconds)
    return lambda: end() <= time.monotonic()


def evaluation_of(table: Table, prepared: Prepared, model: TableModel) -> Evaluation | None:
    if not len(prepared.held):
        return None
    places = list(range(len(model.columns)))
    allowed = _SHARE_OF_A_DEADLINE * (prepared.spec.training.max_seconds or math.inf)
    most_rows = rows_within(min(_PLANNED_SECONDS, allowed) * _WORK_A_SECOND, model.network, len(places))
    held, used = table.values[prepared.held], table.values[prepared.used]
    return evaluate(model, held, places, most_rows, used, _timer(min(_MOST_SECONDS, allowed)))
