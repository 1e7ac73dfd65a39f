"""The size of a job with linked leaves, known without building it."""

import numpy as np

from app.spn.circuit.sizes import Size
from app.spn.encoding.warping import MOST_LEVELS
from app.spn.structure.linked.kinds import PARAMETERS_A_NODE
from app.spn.structure.linked.survey import LARGEST_TABLE

_CELLS_A_TREE, _FEWEST_ROWS = (500_000, 1_500_000), 3000
_HARDLY_ANY_NUMBERS, _FEW_NUMBERS = 2, 8
_FEW_CELLS, _FEW_CELLS_OF_LABELS = 30_000, 2_000_000


def rows_of_tree(n_rows: int, n_columns: int) -> int:
    """Each tree of a large table takes its own random part, so that together they still see most of it."""
    cells = int(np.clip(300 * np.sqrt(n_rows * n_columns), *_CELLS_A_TREE))
    return min(n_rows, max(cells // n_columns, _FEWEST_ROWS))


def default_budget(n_rows: int, n_numbers: int) -> int:
    """A query's cost follows the budget, and the cube of the numbers in a block. More nodes gain less and less."""
    return int(np.clip(n_rows / 7, 1200, 3000 if n_numbers <= _FEW_NUMBERS else 1200))


def default_effort(cells: int, n_numbers: int) -> tuple[int, int]:
    """Trees and sweeps. A small table gains most from more of both, and numbers are what makes a tree dear to ask."""
    few = _FEW_CELLS_OF_LABELS if n_numbers <= _HARDLY_ANY_NUMBERS else _FEW_CELLS
    return (32, 12) if cells <= few else (16, 5)  # growing a tree does most of a burn-in


def linked_size(node_budget: int, categories: list[int]) -> Size:
    """Upper bounds, for one tree. Even a single leaf has its parameters, whatever the budget."""
    clusters, states = node_budget * 2 // 5 + 1, [count or MOST_LEVELS for count in categories]
    shared = sum(min(count * max(states), LARGEST_TABLE) for count in categories) // 4  # no chain counts these
    table = max(PARAMETERS_A_NODE * node_budget, sum(states)) + shared
    return Size(clusters // 2, clusters, node_budget, node_budget, node_budget, 1, table)
