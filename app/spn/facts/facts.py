"""A table's facts as a whole: finding them, and checking those of an imported model."""

from collections.abc import Collection, Iterator

import numpy as np
from pydantic import ConfigDict, Field

from app.spn.encoding.checks import require
from app.spn.encoding.stored import Stored
from app.spn.facts.applies_search import find_applies
from app.spn.facts.calibration import SURPRISE_EDGES, Calibration
from app.spn.facts.chance import MISTAKES, MOST_OF_A_KIND
from app.spn.facts.date_search import find_calendars, find_date_parts, find_packed
from app.spn.facts.entities import Entity
from app.spn.facts.equation_search import find_equations, follows
from app.spn.facts.histograms import Histogram, histogram_of
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.keys import Key
from app.spn.facts.label_search import find_deciding_labels
from app.spn.facts.order_search import find_orders
from app.spn.facts.rules import Rule
from app.spn.facts.sum_search import find_sums
from app.spn.numerics.jit import Floats

_EXCEPTIONS = 0.01  # the share of rows that may break a rule that synthetic rows never do; one row always may
_APPROXIMATE_RULE_ROWS = 50_000


class Facts(Stored):
    """A model of format version 1 has none."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    rules: list[Rule] = Field(default_factory=list, max_length=20 * MOST_OF_A_KIND)
    # Format version 2 kept apart those that some rows break, under the name "habits", and only pointed those rows out.
    approximate_rules: list[Rule] = Field(default_factory=list, max_length=20 * MOST_OF_A_KIND, alias="habits")
    histograms: list[Histogram] = Field(default_factory=list)  # of each modelled column
    entities: list[Entity] | None = None  # a model of format version 2 was not searched for them
    calibration: Calibration | None = None  # only with models of folds


def _varied(columns: Columns, values: Floats) -> tuple[list[int], list[int]]:
    """The columns that are not constant, and the numbers among them."""
    varied = np.flatnonzero(np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)).tolist()
    return varied, [place for place in varied if columns[place].type != "categorical" and not columns[place].offset]


def find_rules(columns: Columns, values: Floats, slack: float = 0.0, no_keys: Collection[int] = ()) -> list[Rule]:
    """The decided columns, sums and orders of all rows. Copies of rows would pass for evidence, so leave them out.

    With `slack`, those are found instead that some rows break, up to that share. The columns `no_keys` decide none.
    """
    varied, numbers = _varied(columns, values)
    sums = find_sums(columns, values, numbers, slack)
    twins = [set(rule.places) for rule in sums if len(rule.places) == 2]
    labels = [
        own for own in find_deciding_labels(columns, values, varied, slack, no_keys) if set(own.places) not in twins
    ]
    orders = [rule for rule in find_orders(columns, values, numbers, slack) if set(rule.places) not in twins]
    return [*labels, *sums, *orders]


def find_approximate_rules(columns: Columns, values: Floats, no_keys: Collection[int] = ()) -> list[Rule]:
    """The decided columns, sums and orders that the table would obey but for a few mistakes."""
    return find_rules(columns, values[:: len(values) // _APPROXIMATE_RULE_ROWS + 1], MISTAKES, no_keys)


def _chained(rules: list[Rule]) -> set[frozenset[int]]:
    """The pairs of columns of which one determines the other, directly or through others."""
    links = [rule.places for rule in rules if rule.kind == "determines"]
    pairs = newest = {(start, end) for start, end in links}
    while newest := {(start, end) for start, middle in newest for own, end in links if own == middle} - pairs:
        pairs = pairs | newest
    return set(map(frozenset, pairs))


def find_all_rules(columns: Columns, values: Floats, no_keys: Collection[int] = ()) -> list[Rule]:
    """Of every kind but keys, with or without exceptions."""
    (varied, numbers), few = _varied(columns, values), values[:: len(values) // _APPROXIMATE_RULE_ROWS + 1]
    found = find_rules(columns, values, no_keys=no_keys)
    sums = [frozenset(rule.places) for rule in found if rule.kind == "sum"]
    approximate = find_approximate_rules(columns, values, no_keys)
    found += [rule for rule in approximate if rule.kind != "sum" or not follows(rule.places, sums)]
    few_varied, few_numbers = _varied(columns, few)
    packed = find_packed(columns, few, few_numbers)
    packings = {rule.subject: rule.packing for rule in packed}
    parts = find_date_parts(columns, few, few_varied, packings)
    known = [frozenset(rule.places) for rule in (*found, *parts) if rule.kind in ("sum", "date_part")]
    derived: list[Rule] = [*parts, *find_equations(columns, values, numbers, packings, known)]
    equations = [frozenset(rule.places) for rule in derived]
    # A sum without its rare term has exceptions, but is no rule of its own.
    partial = [
        own for own in approximate if own.kind == "sum" and any(set(own.places) < whole for whole in sums + equations)
    ]
    found = [
        rule
        for rule in found
        if rule not in partial and not (frozenset(rule.places) in equations and rule.kind != "sum")
    ]
    calendars = [
        own for own in find_calendars(columns, few, few_numbers) if all(own.places[-1] != p.subject for p in parts)
    ]
    tied = {frozenset(rule.places) for rule in (*found, *derived) if rule.is_equation} | _chained(found)
    return [*found, *derived, *packed, *calendars, *find_applies(columns, values, varied, tied)]


def with_share(rule: Rule, values: Floats, columns: Columns) -> Rule:
    """A key has its share already, since it needs the entities' ids."""
    return (
        rule
        if isinstance(rule, Key)
        else rule.model_copy(update={"share": 1 - float(rule.broken(values, columns).mean())})
    )


def with_exceptions_judged(rules: list[Rule], values: Floats, columns: Columns) -> Iterator[Rule]:
    """With their shares. An equation with many exceptions is lax, and any other such rule is left out."""
    for rule in (with_share(rule, values, columns) for rule in rules):
        n_judged = (
            len(values) if rule.kind == "applies" else np.count_nonzero(~np.isnan(values[:, rule.places].sum(axis=1)))
        )
        if round((1 - rule.share) * len(values)) <= max(_EXCEPTIONS * n_judged, 1):
            yield rule
        elif rule.is_equation:
            yield rule.model_copy(update={"is_lax": True})


def histograms_of(columns: Columns, values: Floats) -> list[Histogram]:
    return list(map(histogram_of, columns, values.T))


def check_facts(facts: Facts, columns: Columns) -> None:
    require(len(facts.histograms) in (0, len(columns)), "its histograms are of other columns")
    for column, histogram in zip(columns, facts.histograms, strict=False):
        fits = column.type != "categorical" or histogram.tops == list(range(len(column.categories)))
        require(fits, f"column {column.name!r} has a histogram of other categories")
    if own := facts.calibration:
        fits = len(own.surprises) == len(own.scales.misses) == len(facts.histograms) == len(columns)
        require(
            fits and {*map(len, own.surprises)} <= {0, len(SURPRISE_EDGES) + 1}, "its calibration is of other columns"
        )
    ids = list[str]()
    for entity in facts.entities or ():
        is_known = max([0, *entity.traits, *entity.correlations]) < len(columns) and set(entity.parents) <= set(ids)
        require(is_known, "an entity has traits of no column")
        ids.append(entity.name)
    for rule in facts.rules + facts.approximate_rules:
        is_known = len(set(rule.places)) == len(rule.places) and max(rule.places, default=0) < len(columns)
        require(is_known and not (isinstance(rule, Key) and set(rule.entities) - set(ids)), "a rule is of no column")
        require(rule.suits(columns), "a rule does not suit its columns")
