"""The size of one chain's network, known without building it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    sum_nodes: int
    product_nodes: int
    leaves: int
    nodes: int  # all three together; for upper bounds, a bound of its own
    edges: int
    slots: int  # choices kept for each row
    table: int = 0  # probabilities of all categorical leaves
