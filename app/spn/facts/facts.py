"""A table's facts as a whole: finding them, and checking those of an imported model."""

import numpy as np
from pydantic import ConfigDict, Field

from app.core.columns import bounds_of
from app.spn.encoding.checks import require
from app.spn.encoding.stored import Stored
from app.spn.facts.chance import MOST_OF_A_KIND
from app.spn.facts.histograms import Histogram, histogram_of
from app.spn.facts.label_search import find_deciding_labels
from app.spn.facts.order_search import find_orders
from app.spn.facts.rules import Columns, Determines, Rule
from app.spn.facts.sum_search import find_sums
from app.spn.numerics.jit import Floats

MISTAKES = 0.025  # the greatest share of rows that may be taken for such
_APPROXIMATE_RULE_ROWS = 50_000


class Facts(Stored):
    """A model of format version 1 has none."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    rules: list[Rule] = Field(default_factory=list, max_length=3 * MOST_OF_A_KIND)
    # Those that a few rows break. The alias is their name in the stored format.
    approximate_rules: list[Rule] = Field(default_factory=list, max_length=3 * MOST_OF_A_KIND, alias="habits")
    histograms: list[Histogram] = Field(default_factory=list)  # of each modelled column


def find_rules(columns: Columns, values: Floats, slack: float = 0.0) -> list[Rule]:
    """In the order in which they are best mended. Copies of rows would pass for evidence, so leave them out.

    With `slack`, those are found instead that some rows break, up to that share.
    """
    varied = np.flatnonzero(np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)).tolist()
    numbers = [place for place in varied if columns[place].type != "categorical" and not columns[place].offset]
    sums = find_sums(columns, values, numbers, slack)
    twins = [set(rule.places) for rule in sums if len(rule.places) == 2]
    labels = [rule for rule in find_deciding_labels(columns, values, varied, slack) if set(rule.places) not in twins]
    orders = [rule for rule in find_orders(columns, values, numbers, slack) if set(rule.places) not in twins]
    return [*labels, *sums, *orders]


def find_approximate_rules(columns: Columns, values: Floats) -> list[Rule]:
    """The rules that the table would obey but for a few mistakes. They only serve to point those out."""
    return find_rules(columns, values[:: len(values) // _APPROXIMATE_RULE_ROWS + 1], MISTAKES)


def histograms_of(columns: Columns, values: Floats) -> list[Histogram]:
    return list(map(histogram_of, columns, values.T))


def check_facts(facts: Facts, columns: Columns) -> None:
    require(len(facts.histograms) in (0, len(columns)), "its histograms are of other columns")
    for column, histogram in zip(columns, facts.histograms, strict=False):
        fits = column.type != "categorical" or histogram.tops == list(range(len(column.categories)))
        require(fits, f"column {column.name!r} has a histogram of other categories")
    for rule in facts.rules + facts.approximate_rules:
        is_known = len(set(rule.places)) == len(rule.places) and max(rule.places) < len(columns)
        require(is_known, "a rule is of no column")
        if isinstance(rule, Determines):
            (low, high), is_label = bounds_of(own := columns[rule.places[1]]), own.type == "categorical"
            fits = all(v is None or (low <= v <= high and not (is_label and v % 1)) for v in rule.values)
        else:
            fits = all(columns[place].type != "categorical" for place in rule.places)
        require(fits, "a rule does not suit its columns")
