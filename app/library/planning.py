"""From a request to the spec that is trained."""

import numpy as np

from app.core.columns import Table
from app.core.limits import Limits
from app.core.specs import JobSpec, RuleChanges
from app.spn.engines.sizes import TableSummary
from app.spn.facts.changes import parsed_changes
from app.spn.training.planning import check_limits, plan_job

TRIAL_WINDOW = 8  # trial n learns from those up to n - 8, whenever they finish: so any number of workers agree


def summarise(table: Table) -> TableSummary:
    """What planning needs to know of a table."""
    largest = [float(np.fmax.reduce(column, initial=0.0)) for column in table.values.T]
    return TableSummary(table.columns, len(table.values), largest)


def planned_spec(request: JobSpec, table: TableSummary, limits: Limits) -> JobSpec:
    """The request with its defaults filled in. It is refused if the model would be past a limit."""
    if isinstance(request.spn.rules, RuleChanges):
        parsed_changes(request.spn.rules, table.all_columns)
    plan = plan_job(request, table)
    check_limits(plan, limits)
    return plan.spec
