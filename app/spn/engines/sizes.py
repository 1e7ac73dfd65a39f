"""The sizes of a table and of a network, as planning knows them."""

from collections.abc import Iterable
from dataclasses import dataclass

from app.core.columns import Column, modelled, unknown_column
from app.core.errors import Invalid
from app.core.specs import SpnSpec
from app.spn.encoding.gaps import gapped_columns


@dataclass(frozen=True)
class TableSummary:
    all_columns: tuple[Column, ...]
    n_rows: int
    largest: list[float]  # of each modelled column

    @property
    def columns(self) -> tuple[Column, ...]:
        return modelled(self.all_columns)

    @property
    def n_numbers(self) -> int:
        """The numeric columns that are more than a yes or a no."""
        pairs = zip(self.columns, self.largest, strict=True)
        return sum(column.type != "categorical" and (column.type != "integer" or top > 1) for column, top in pairs)

    def check_names(self, names: Iterable[str]) -> None:
        """Refuses a spec's reference to a column that is unknown or not modelled."""
        types = {column.name: column.type for column in self.all_columns}
        for name in names:
            if name not in types:
                raise unknown_column(name, types)
            if types[name] == "ignored":
                raise Invalid("ignored_column", f"Column {name!r} is ignored, so the spec cannot refer to it.")


@dataclass(frozen=True)
class Size:
    sum_nodes: int
    product_nodes: int
    leaves: int
    nodes: int  # all three together; for upper bounds, a bound of its own
    edges: int
    slots: int  # choices kept for each row
    table: int = 0  # probabilities of all categorical leaves


def least_budget(family_counts: list[int]) -> int:
    """The nodes of the smallest learned network: the backgrounds, a mixture for each column, two products, the root."""
    return sum(count + 4 for count in family_counts) + 3


def checked_budget(spn: SpnSpec, table: TableSummary, default: int) -> int:
    """The spec's `node_budget`, which must be enough for its columns, or else the default."""
    markers = gapped_columns(table.columns, spn)
    least = least_budget([len(names) for names in spn.families.values()] + [1] * len(markers))
    if spn.node_budget and spn.node_budget < least:
        raise Invalid("invalid_spec", f"spn.node_budget must be at least {least} for these columns.")
    return spn.node_budget or max(default, least)
