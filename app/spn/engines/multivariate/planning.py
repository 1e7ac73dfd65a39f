"""The defaults and size of a job with multivariate leaves."""

import numpy as np

from app.core.specs import Effort, JobSpec, SpnSpec, TrainingSpec
from app.spn.engines.base import Planner, Schedule
from app.spn.engines.multivariate import settings
from app.spn.engines.sizes import Size, TableSummary, checked_budget, least_budget

# On a slow core. The first bound holds while each tree takes all rows, and the second is the speed of encoding them.
_CELLS_A_SQUARED_SECOND, _CELLS_A_SECOND = 6000, (60_000, 400_000)


def rows_of_tree(n_rows: int, n_columns: int) -> int:
    """The size of the random subsample on which one tree is trained."""
    cells = int(np.clip(settings.TREE_CELLS_FACTOR * np.sqrt(n_rows * n_columns), *settings.TREE_CELLS))
    return min(n_rows, max(cells // n_columns, settings.FEWEST_TREE_ROWS))


def default_budget(n_rows: int, n_numbers: int) -> int:
    """The most nodes of one tree."""
    most = settings.NODE_BUDGET_IF_FEW_NUMBERS if n_numbers <= settings.FEW_NUMBERS else settings.NODE_BUDGET
    return int(np.clip(n_rows / settings.ROWS_PER_NODE, settings.NODE_BUDGET, most))


def default_schedule(cells: int, n_numbers: int, effort: Effort) -> Schedule:
    cheap = settings.CHEAP_CELLS_OF_LABELS if n_numbers <= settings.HARDLY_ANY_NUMBERS else settings.CHEAP_CELLS
    return Schedule(*(settings.SCHEDULES_IF_CHEAP if cells <= cheap else settings.SCHEDULES)[effort], adapts=True)


def default_effort(cells: int, n_numbers: int) -> tuple[int, int]:
    """The numbers of trees and of sweeps of a default job."""
    return default_schedule(cells, n_numbers, "normal")[1:3]


def size_bounds(node_budget: int, categories: list[int]) -> Size:
    """Upper bounds for one tree. Even a single leaf has its parameters, whatever the budget."""
    clusters, states = node_budget * 2 // 5 + 1, [count or settings.MOST_LEVELS for count in categories]
    shared = sum(min(count * max(states), settings.LARGEST_TABLE) for count in categories) // 4  # outside the budget
    table = max(settings.PARAMETERS_PER_NODE * node_budget, sum(states)) + shared
    return Size(clusters // 2, clusters, node_budget, node_budget, node_budget, 1, table)


class MultivariatePlanner(Planner):
    fewest_kept_sweeps, most_drift = settings.FEWEST_KEPT_SWEEPS, settings.MOST_DRIFT

    def fill_spn(self, spn: SpnSpec, table: TableSummary, seconds: float, effort: Effort) -> SpnSpec:
        factor = settings.NODE_FACTOR_BY_EFFORT[effort] * (settings.NODE_FACTOR_FOR_TARGETS if spn.targets else 1)
        budget = checked_budget(spn, table, round(factor * default_budget(table.n_rows, table.n_numbers)))
        return spn.model_copy(update={"sum_children": 3, "node_budget": budget, "alpha": spn.alpha or settings.ALPHA})

    def schedule(self, spn: SpnSpec, table: TableSummary, cells: int, effort: Effort) -> Schedule:
        return default_schedule(cells, table.n_numbers, effort)

    def affordable_cells(self, seconds: float) -> float:
        """A tree's rows grow as the root of the table's cells, so the cells grow as the square of the time."""
        return seconds * float(np.clip(_CELLS_A_SQUARED_SECOND * seconds, *_CELLS_A_SECOND))

    def size(self, spn: SpnSpec, table: TableSummary) -> Size:
        assert spn.node_budget is not None
        return size_bounds(spn.node_budget, [len(column.categories) for column in table.columns])

    def memory_bytes(self, size: Size, table: TableSummary, training: TrainingSpec) -> int:
        """The kernels pad each block of a row, and of a covariance, to sixteen numbers."""
        assert training.draws is not None and training.chains is not None
        used, columns = min(table.n_rows, training.max_rows or table.n_rows), len(table.columns)
        tree = rows_of_tree(used, columns) * (45 * columns + 500) + 80 * size.table
        sampling = (8 * table.n_rows + 42 * used) * columns + (training.draws // training.chains + 6) * tree
        return max(sampling, 24 * size.table * (training.draws + 3))

    def tuning_range(self, request: JobSpec, planned: SpnSpec, table: TableSummary) -> tuple[bool, int | None]:
        return False, max((planned.node_budget or 1) // 8, least_budget([2] * 2 * len(table.columns)))

    def needs_sharp_edges(self, spn: SpnSpec) -> bool:
        """The warps have the edges."""
        return False
