"""The rules that a user adds and drops."""

from collections.abc import Hashable, Mapping

import numpy as np

from app.core.errors import Caveat
from app.core.specs import RuleChanges
from app.spn.facts.date_search import with_outcomes
from app.spn.facts.entities import Entity, Naming, counts_rows
from app.spn.facts.equation_fitting import roundings, with_lead
from app.spn.facts.equation_search import looseness
from app.spn.facts.kinds.applies import Applies
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.date_parts import DatePart
from app.spn.facts.kinds.determines import Determines
from app.spn.facts.kinds.equations import Linear, Product
from app.spn.facts.kinds.keys import Key, repeats_of
from app.spn.facts.kinds.sums import Sum
from app.spn.facts.label_search import commonest
from app.spn.facts.parsing import parse_rule
from app.spn.facts.rules import Rule
from app.spn.numerics.jit import Floats


def identity(rule: Rule, columns: Columns) -> Hashable:
    """What two spellings of one rule share. An equation is the same whichever column it is solved for."""
    if rule.kind in ("sum", "linear", "product", "key"):
        return "linear" if rule.kind == "sum" else rule.kind, frozenset(rule.names(columns))
    return rule.kind, rule.places, getattr(rule, "blank", None)


def _linear(rule: Linear, values: Floats, columns: Columns) -> Linear | Sum:
    found = with_lead(min(roundings(rule, columns), key=lambda own: looseness(own, values, columns)), values, columns)
    if {abs(weight) for weight in rule.weights} != {1} or any(rule.transforms):
        return found
    exact = Sum(places=rule.places, signs=(1, *(-1 if own > 0 else 1 for own in rule.weights)), total=rule.constant)
    return exact if exact.broken(values, columns).sum() <= found.broken(values, columns).sum() else found


def _determines(rule: Determines, values: Floats) -> Determines:
    pairs = values[:, rule.places]
    sources, cells = pairs[~np.isnan(pairs).any(axis=1)].T
    keys, own = np.unique(sources, return_inverse=True)
    return (
        Determines(places=rule.places, keys=keys.tolist(), values=commonest(own, cells, len(keys)).tolist())
        if len(keys)
        else rule
    )


def fitted_key(
    rule: Key, values: Floats, columns: Columns, entities: list[Entity], namings: Mapping[str, Naming]
) -> Key | None:
    """With its share, and with ids in place of the columns that name entities. None if a part was not kept."""
    ids = {name: entity.name for entity in entities for name in entity.stand_ins}
    if set(rule.entities) - ids.keys():
        return None
    names = tuple(dict.fromkeys(ids[name] for name in rule.names(columns) if name in ids))
    places = tuple(place for place in rule.places if columns[place].name not in ids)
    cells = np.column_stack([*(namings[name].groups for name in names), values[:, places]])
    counts = len(names) == len(places) == 1 and counts_rows(*cells.T)
    return Key(entities=names, places=places, counts=counts, share=1 - float(repeats_of(cells).mean()))


def fitted(rule: Rule, values: Floats, columns: Columns) -> Rule:
    """A parsed rule, with what only the rows can say."""
    if isinstance(rule, Linear):
        return _linear(rule, values, columns)
    if isinstance(rule, Product):
        return with_lead(
            min(roundings(rule, columns), key=lambda own: looseness(own, values, columns)), values, columns
        )
    if isinstance(rule, Determines):
        return _determines(rule, values)
    if isinstance(rule, DatePart) and rule.keys:
        return found if (found := with_outcomes(rule, values, columns)).keys else rule
    if isinstance(rule, Applies):
        sources, cells = values[:, rule.places].T
        others = ~rule.is_blank_at(sources) & ~np.isnan(sources)
        return rule.model_copy(update={"gap_share": float(np.isnan(cells[others]).sum() / max(others.sum(), 1))})
    return rule


def parsed_changes(changes: RuleChanges, all_columns: Columns) -> tuple[list[Rule], list[Rule]]:
    """The rules to add, and those to drop. A text that is no rule is refused."""
    return (
        [parse_rule(text, all_columns, "spn.rules.add") for text in changes.add],
        [parse_rule(text, all_columns, "spn.rules.drop") for text in changes.drop],
    )


def warning_of_added(text: str, rule: Rule | None, n_rows: int) -> list[Caveat]:
    if rule is None:
        detail = f"The added rule {text[:200]!r} is left out, since it names an ignored column that names no entities."
        return [Caveat("rule_left_out", detail)]
    detail = f"The added rule {text[:200]!r} is broken by {round((1 - rule.share) * n_rows):,} of the {n_rows:,} rows."
    return [Caveat("rule_broken", f"{detail} Filled and synthetic rows obey it all the same.")] * (rule.share < 1)
