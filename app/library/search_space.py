"""What tuning may change in a spec."""

from collections.abc import Iterable
from typing import Any

from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from app.core.errors import Invalid
from app.core.limits import Limits
from app.core.specs import JobSpec
from app.spn.engines.choice import engine_for
from app.spn.engines.sizes import TableSummary
from app.spn.training.planning import check_limits, plan_job

_BUDGET_FACTORS = (8, 4, 2)
_RATIO = "subsample_ratio."
_MOST_SUM_CHILDREN = 6
_MOST_TRIAL_NODES = 100_000


def with_params(spec: JobSpec, params: dict[str, Any]) -> JobSpec:
    changes = {name: value for name, value in params.items() if not name.startswith(_RATIO)}
    if ratios := {name.removeprefix(_RATIO): value for name, value in params.items() if name.startswith(_RATIO)}:
        fixed = spec.spn.subsample_ratio
        changes["subsample_ratio"] = {**(fixed if isinstance(fixed, dict) else {}), **ratios}
    return spec.model_copy(update={"spn": spec.spn.model_copy(update=changes)})


def _is_affordable(spec: JobSpec, params: dict[str, int], table: TableSummary, limits: Limits) -> bool:
    plan = plan_job(with_params(spec, params), table)
    try:
        check_limits(plan, limits)
    except Invalid:
        return False
    return plan.size.nodes <= _MOST_TRIAL_NODES


def search_space(request: JobSpec, table: TableSummary, limits: Limits) -> dict[str, BaseDistribution]:
    """Whatever the request leaves open, and matters.

    A learned network has better priors than the paper's, and hardly feels `alpha`; it gains from more nodes.
    """
    spn, space = request.spn, dict[str, BaseDistribution]()
    learned, planned = spn.structure == "learned", plan_job(request, table).spec.spn
    if isinstance(spn.subsample_ratio, dict) or (spn.subsample_ratio is None and not learned):
        for column in table.columns:
            if column.name not in (spn.subsample_ratio or {}):
                space[_RATIO + column.name] = FloatDistribution(min(2 / table.n_rows, 0.5), 1, log=True)
    if spn.alpha is None and not learned:
        space["alpha"] = FloatDistribution(0.05, 10, log=True)

    def largest(name: str, values: Iterable[int], least: int) -> int:
        return next((value for value in values if _is_affordable(request, {name: value}, table, limits)), least)

    tunes_children, fewest = engine_for(planned).planner.tuning_range(request, planned, table)
    if spn.sum_children is None and tunes_children:
        widest = _MOST_SUM_CHILDREN if learned else largest("sum_children", range(_MOST_SUM_CHILDREN, 2, -1), 2)
        space["sum_children"] = IntDistribution(2, widest)
    if learned and spn.node_budget is None and fewest:
        usual = planned.node_budget or 1
        most = largest("node_budget", (factor * usual for factor in _BUDGET_FACTORS), usual)
        space["node_budget"] = IntDistribution(min(fewest, usual), most, log=True)
    return space
