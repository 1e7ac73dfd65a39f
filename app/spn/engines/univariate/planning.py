"""The defaults and size of a job whose leaves have one column."""

from dataclasses import replace

import numpy as np

from app.core.specs import Effort, JobSpec, SpnSpec, TrainingSpec
from app.spn.encoding.bins import MOST_BINS
from app.spn.engines.base import Planner, Schedule
from app.spn.engines.sizes import Size, TableSummary, checked_budget
from app.spn.engines.univariate.structure.graph import check_graph, ordered_nodes, with_families
from app.spn.engines.univariate.structure.learned.budget import learned_size
from app.spn.engines.univariate.structure.trees import tree_size
from app.spn.engines.univariate.training.chain import METHODS

# A chain's start cannot be cut short, so it gets about half of max_seconds, on a slow core.
_START_NODES_A_SECOND, _START_CELLS_A_SECOND = 1_200, 60_000


def _default_budget(n_rows: int, n_columns: int, seconds: float) -> int:
    """A query's cost follows the budget, and more nodes gain less and less, so it stops growing."""
    by_size = max(np.clip(n_rows * n_columns / 12, 3000, 20_000), 100 * n_columns)
    return int(min(by_size, _START_NODES_A_SECOND * seconds))


class UnivariatePlanner(Planner):
    fewest_kept_sweeps, most_drift = 8, 0.02

    def fill_spn(self, spn: SpnSpec, table: TableSummary, seconds: float, effort: Effort) -> SpnSpec:
        learned = spn.structure == "learned"
        filled: dict[str, object] = {"alpha": spn.alpha or (1.0 if learned else 0.5)}
        if isinstance(ratio := spn.subsample_ratio, dict):
            table.check_names(ratio)
            filled["subsample_ratio"] = {name: ratio.get(name, 1.0) for name in spn.families}
        if spn.structure != "graph":
            filled["sum_children"] = spn.sum_children or (3 if learned else 4)
        if learned:
            filled["node_budget"] = checked_budget(
                spn, table, _default_budget(table.n_rows, len(table.columns), seconds)
            )
        spn = spn.model_copy(update=filled)
        if spn.structure == "graph":
            spn.nodes = with_families(spn.nodes or [], spn)
            ordered_nodes(spn)
        return spn

    def schedule(self, spn: SpnSpec, table: TableSummary, cells: int, effort: Effort) -> Schedule:
        learned = spn.structure == "learned"
        # Chains gain more than sweeps or draws do, and a small table can afford many.
        chains = 16 if learned and cells <= 25_000 else 8 if cells <= 4_000_000 else 4
        sweeps = int(np.clip(round(3e6 / cells, -1), 20, 100)) if learned else 200
        if effort == "low":
            return Schedule(4, 8, sweeps, burn_in_share=0.5)
        factor = 4 if effort == "high" else 1
        return Schedule(factor * chains, factor * max(32, 4 * chains), factor * sweeps, burn_in_share=0.5)

    def affordable_cells(self, seconds: float) -> float:
        return _START_CELLS_A_SECOND * seconds

    def size(self, spn: SpnSpec, table: TableSummary) -> Size:
        bins = [len(column.categories) or min(MOST_BINS, 2 * table.n_rows + 32) for column in table.columns]
        if spn.structure == "graph":
            return check_graph(spn, table.columns, table.largest, bins)
        assert spn.sum_children is not None
        if spn.structure == "learned":
            assert spn.node_budget is not None
            return learned_size(spn.node_budget, [len(column.categories) for column in table.columns])
        size = tree_size(len(bins), spn.sum_children, spn.product_children, spn.structure == "skewed")
        tabled = sum(count for count, names in zip(bins, spn.families.values(), strict=True) if "categorical" in names)
        return replace(size, table=size.leaves * tabled // len(bins))

    def memory_bytes(self, size: Size, table: TableSummary, training: TrainingSpec) -> int:
        assert training.draws is not None and training.chains is not None
        draw = 8 * (size.edges + 3 * size.leaves + size.table)
        used = min(table.n_rows, training.max_rows or table.n_rows)
        rows = (8 * table.n_rows + 42 * used) * len(table.columns) + 8 * used * size.slots
        sampling = (
            rows
            + (1000 if training.sampler == "collapsed_variational" else 500) * size.nodes
            + 50 * size.table
            + 2 * draw * (training.draws // training.chains + 1)
        )
        return max(sampling, 2 * draw * training.draws + 40 * size.nodes * training.chains)

    def tuning_range(self, request: JobSpec, planned: SpnSpec, table: TableSummary) -> tuple[bool, int | None]:
        """Under max_seconds, the time has set the budget already."""
        return planned.structure != "graph", None if request.training.max_seconds else planned.node_budget

    def needs_sharp_edges(self, spn: SpnSpec) -> bool:
        """A user's own leaves are taken as they are stated."""
        return spn.structure != "graph"

    def is_sampler(self, training: TrainingSpec) -> bool:
        return METHODS[training.sampler].is_sampler
