"""Which leaf families suit a column."""

from app.core.columns import Column
from app.core.errors import Invalid
from app.core.specs import FamilyName
from app.spn.leaves.dispatch import BY_NAME, misfit


def default_families(column: Column, learned: bool, largest: float) -> list[FamilyName]:
    if column.type == "categorical":
        return ["categorical"]
    if learned:
        return ["gaussian", "categorical"]
    wanted: list[FamilyName] = ["gaussian", "poisson", "exponential"]
    if column.step not in (None, 1):  # thousands are no counts
        wanted = [family for family in wanted if not BY_NAME[family].counts_units]
    return [family for family in wanted if misfit(column, family, largest) is None]


def check_family(column: Column, family: FamilyName, largest: float, where: str) -> None:
    if reason := misfit(column, family, largest):
        raise Invalid("unsuitable_family", f"{where}: '{family}' cannot model column {column.name!r}: {reason}.")
