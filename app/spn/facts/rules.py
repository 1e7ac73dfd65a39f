"""A table's rules together: describing them, finding the rows that break them, and mending rows in the right order."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from app.spn.facts.kinds.applies import Applies
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.date_parts import DatePart
from app.spn.facts.kinds.determines import Determines
from app.spn.facts.kinds.equations import Linear, Product
from app.spn.facts.kinds.keys import Key
from app.spn.facts.kinds.orders import Order
from app.spn.facts.kinds.packed import Calendar, Packed
from app.spn.facts.kinds.sums import Sum
from app.spn.numerics.jit import Flags, Floats

Rule = Annotated[
    Order | Sum | Determines | Linear | Product | DatePart | Packed | Calendar | Applies | Key,
    Field(discriminator="kind"),
]


def described(rule: Rule, columns: Columns) -> dict[str, object]:
    return {"kind": rule.shown_kind, "columns": rule.names(columns), "text": rule.text(columns), "share": rule.share}


def broken_rules(rules: list[Rule], values: Floats, columns: Columns) -> Flags:
    """Rows by rules."""
    return np.array([rule.broken(values, columns) for rule in rules], bool).reshape(len(rules), len(values)).T


def about_gaps(rules: Sequence[Rule]) -> list[Applies]:
    """Those that say where a gap does not apply."""
    return [rule for rule in rules if isinstance(rule, Applies) and rule.blank is None]


def not_applicable(rules: list[Rule], values: Floats) -> Flags:
    """The cells that the rules leave blank."""
    found = np.zeros(values.shape, bool)
    for rule in about_gaps(rules):
        found[:, rule.subject] |= rule.is_blank_at(values[:, rule.places[0]])
    return found


def in_mending_order(rules: list[Rule]) -> list[Rule]:
    """The equations, each before those that need what it gives, and then the other rules."""
    pending, ordered = [rule for rule in rules if rule.is_equation], list[Rule]()
    uses = np.bincount([place for rule in pending for place in rule.places])
    while pending:
        # The last to be mended has a column that no other needs: its subject, if that can be.
        ranks = [(uses[rule.subject] == 1, bool((uses[list(rule.places)] == 1).any()) and not _is_one_way(rule), at)
                 for at, rule in enumerate(pending)]  # fmt: skip
        ordered.append(last := pending.pop(max(ranks)[2]))
        uses[list(last.places)] -= 1
    return ordered[::-1] + [rule for rule in rules if not rule.is_equation]


def _is_one_way(rule: Rule) -> bool:
    return isinstance(rule, Determines) or (isinstance(rule, DatePart) and bool(rule.keys))


def mend_equations(
    rules: list[Rule], values: Floats, free: Flags, columns: Columns, exempt: Mapping[int, Flags] = {}
) -> None:
    """What follows from fixed cells goes first, or a guess would take its freedom.

    In the first pass a cell stays free, so that it can meet several rules, as a date meets its year and its month.
    Some rows may be `exempt` from a rule, by its place among the rules.
    """
    equations = [(rule, ~exempt.get(at, np.False_)) for at, rule in enumerate(rules) if rule.is_equation]
    for turn in range(4):
        for rule, is_bound in equations:
            is_implied = (free[:, rule.places].sum(axis=1) == 1) & (free[:, rule.subject] | (not _is_one_way(rule)))
            if len(rows := np.flatnonzero((is_implied | (turn == 3)) & is_bound)):
                own, still_free = values[rows], free[rows]
                rule.mend(own, still_free, columns)
                values[rows], free[rows] = own, still_free if turn else free[rows]


def mend_orders(rules: list[Rule], values: Floats, free: Flags, columns: Columns) -> None:
    """Orders, and the other rules that are no equations. Mending one may break another, so they come round again."""
    constraints = [rule for rule in rules if not rule.is_equation]
    for _ in range(4):
        for rule in constraints:
            rule.mend(values, free, columns)
