"""When chance is no explanation of a rule, and when other rules already say it."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import TypeVar

from app.spn.facts.kinds.determines import Determines
from app.spn.facts.kinds.orders import Order

_FALSE_CLAIMS = 1e-4  # for each kind of rule, on a table of independent columns
MOST_OF_A_KIND = 200
MISTAKES = 0.025  # the greatest share of rows that may be taken for such
Link = TypeVar("Link", Order, Determines)


def is_beyond_chance(log_chance: float, log_candidates: float) -> bool:
    """`log_chance` is that of shuffled columns obeying the rule, which is one of so many that were tried."""
    return log_chance + log_candidates < math.log(_FALSE_CLAIMS)


def is_within(slack: float, exceptions: int, n_rows: int) -> bool:
    """A search with slack is for what the one without it has not found."""
    return 0 < exceptions <= slack * n_rows if slack else not exceptions


def without_implied(links: Sequence[Link], whole: Collection[int]) -> list[Link]:
    """Leaves out a link if others lead from its start to its end, through columns that are `whole`: without gaps."""
    onward: defaultdict[int, dict[int, Link]] = defaultdict(dict)
    for link in links:
        onward[link.places[0]][link.places[1]] = link
    for link in links[::-1]:
        start, end = link.places
        del onward[start][end]
        pending, reached = [(start, False)], set[tuple[int, bool]]()
        while pending:
            column, is_strict = pending.pop()
            steps = {(to, is_strict or _is_strict(step)) for to, step in onward[column].items()} - reached
            reached |= steps
            pending += [step for step in steps if step[0] in whole]
        if not reached & {(end, True), (end, _is_strict(link))}:
            onward[start][end] = link
    return [link for link in links if link.places[1] in onward[link.places[0]]]


def _is_strict(link: Order | Determines) -> bool:
    return isinstance(link, Order) and link.strict
