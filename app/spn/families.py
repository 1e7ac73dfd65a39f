"""Which leaf families suit a column."""

from app.columns import Column
from app.errors import Invalid
from app.specs import FamilyName
from app.spn.draws import LARGEST_POISSON_RATE


def default_families(column: Column, learned: bool, largest: float) -> list[FamilyName]:
    if column.type == "categorical":
        return ["categorical"]
    if learned:
        return ["gaussian", "categorical"]
    wanted: list[FamilyName] = ["gaussian", "poisson", "exponential"]
    return [family for family in wanted if misfit(column, family, largest) is None]


def misfit(column: Column, family: FamilyName, largest: float) -> str | None:
    """Why the family cannot model the column, whose largest value is given, if it cannot."""
    if column.type == "categorical":
        return None if family == "categorical" else "the column is categorical"
    if family in ("gaussian", "categorical"):
        return None
    if family == "poisson" and column.type != "integer":
        return "the column is real, and a probability cannot be mixed with a density"
    if column.min is None or column.min < 0:
        return "the column may be negative (it has no min of 0 or more)"
    if column.offset or (family == "poisson" and largest > LARGEST_POISSON_RATE / 10):
        return "the column's values are too large"
    return None


def check_family(column: Column, family: FamilyName, largest: float, where: str) -> None:
    if reason := misfit(column, family, largest):
        raise Invalid("unsuitable_family", f"{where}: '{family}' cannot model column {column.name!r}: {reason}.")
