"""How large a learned network can become."""

from app.spn.engines.sizes import Size

BINS_PER_NODE = 16  # of the budget: keeps the categorical leaves' tables in proportion


def learned_size(budget: int, category_counts: list[int]) -> Size:
    n_columns = len(category_counts)
    table = budget * (BINS_PER_NODE + sum(category_counts) // n_columns)
    return Size(budget // 2, budget // 3, budget, budget, 2 * budget, 4 * n_columns + 20, table)
