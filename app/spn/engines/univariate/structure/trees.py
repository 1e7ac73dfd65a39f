"""The paper's two trees: sums and products alternate, and products split their columns at random."""

from collections import Counter
from itertools import accumulate, cycle, pairwise

import numpy as np

from app.core.errors import Invalid
from app.spn.engines.sizes import Size
from app.spn.engines.univariate.builder import Builder

_DEEPEST = 200


def _part_sizes(n_columns: int, product_children: int, skewed: bool) -> list[int]:
    parts = min(n_columns, product_children)
    if skewed:
        return [1] * (parts - 1) + [n_columns - parts + 1]
    return [n_columns // parts + (part < n_columns % parts) for part in range(parts)]


def tree_size(n_columns: int, sum_children: int, product_children: int, skewed: bool) -> Size:
    """Counts the sum nodes of each scope size, level by level."""
    sums = products = leaves = slots = depth = 0
    level = Counter({n_columns: 1})  # within one induced tree
    while level:
        copies, below = sum_children**depth, Counter[int]()
        for scope, count in level.items():
            slots += count
            sums += count * copies
            if scope == 1:
                leaves += count * copies * sum_children
            else:
                products += count * copies * sum_children
                for part in _part_sizes(scope, product_children, skewed):
                    below[part] += count
        level, depth = below, depth + 1
        if depth > _DEEPEST:
            raise Invalid(
                "tree_too_deep", f"The tree has over {_DEEPEST} levels. Raise product_children or use 'learned'."
            )
    nodes = sums + products + leaves
    return Size(sums, products, leaves, nodes, nodes - 1, slots)


def build_tree(
    families: list[list[int]], sum_children: int, product_children: int, skewed: bool, rng: np.random.Generator
) -> Builder:
    """A column's leaves take its families in turn, which makes its sums heterogeneous mixtures."""
    builder = Builder()
    turns = [cycle(column) for column in families]

    def mixture(scope: list[int]) -> int:
        if len(scope) == 1:
            return builder.sum([builder.leaf(scope[0], next(turns[scope[0]])) for _ in range(sum_children)])
        return builder.sum([product(scope.copy()) for _ in range(sum_children)])

    def product(scope: list[int]) -> int:
        rng.shuffle(scope)
        ends = accumulate(_part_sizes(len(scope), product_children, skewed), initial=0)
        return builder.product([mixture(scope[start:stop]) for start, stop in pairwise(ends)])

    mixture(list(range(len(families))))
    return builder
