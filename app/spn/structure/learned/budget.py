"""How many nodes a learned network needs, and how large it can become."""

from app.spn.circuit.sizes import Size

BINS_PER_NODE = 16  # of the budget: keeps the categorical leaves' tables in proportion


def least_budget(family_counts: list[int]) -> int:
    """The backgrounds, one mixture for each column, two products and the root."""
    return sum(count + 4 for count in family_counts) + 3


def learned_size(budget: int, category_counts: list[int]) -> Size:
    n_columns = len(category_counts)
    table = budget * (BINS_PER_NODE + sum(category_counts) // n_columns)
    return Size(budget // 2, budget // 3, budget, budget, 2 * budget, 4 * n_columns + 20, table)
