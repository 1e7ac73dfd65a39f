"""The size of a job with linked leaves, known without building it."""

import numpy as np

from app.spn.circuit.sizes import Size
from app.spn.structure.linked.kinds import PARAMETERS_A_NODE

_CELLS_A_TREE, _FEWEST_ROWS = 600_000, 3000


def rows_of_tree(n_rows: int, n_columns: int) -> int:
    """Each tree of a large table takes its own random part, so that together they still see most of it."""
    return min(n_rows, max(_CELLS_A_TREE // n_columns, _FEWEST_ROWS))


def default_budget(n_rows: int) -> int:
    """A query's cost follows the budget, and more nodes gain less and less, so it stops growing."""
    return int(np.clip(n_rows / 7, 1200, 3000))


def linked_size(node_budget: int, categories: list[int]) -> Size:
    """Upper bounds, for one tree. Even a single leaf has its parameters, whatever the budget."""
    clusters, one_leaf = node_budget * 2 // 5 + 1, sum(max(count, 256) for count in categories)
    return Size(
        clusters // 2,
        clusters,
        node_budget,
        node_budget,
        node_budget,
        1,
        max(PARAMETERS_A_NODE * node_budget, one_leaf),
    )
