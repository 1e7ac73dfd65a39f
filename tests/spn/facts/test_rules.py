"""Rules are found where they hold, never in noise, and rows can be mended to obey them."""

import math
from itertools import permutations, product

import numpy as np
import pytest

from app.core.columns import Column
from app.core.errors import Invalid
from app.spn.facts.facts import Facts, check_facts, find_approximate_rules, find_rules
from app.spn.facts.label_search import log_chance_of_agreement
from app.spn.facts.order_search import log_chance_of_order
from app.spn.facts.rules import Determines, Order, Sum, broken_rules, mend_equations, mend_orders


def table(**cells):
    """A name that starts with "label" is categorical, "day" and "time" are dates, and whole numbers are integers."""

    def column(name, own):
        missing, present = int(np.isnan(own).sum()), own[~np.isnan(own)]
        if name.startswith("label"):
            return Column(name, "categorical", missing, tuple(map(str, range(int(present.max()) + 1))))
        if name.startswith(("day", "time")):
            return Column(name, "datetime", missing, unit="day" if name[0] == "d" else "second", step=1.0)
        return Column(name, "real", missing) if (present % 1).any() else Column(name, "integer", missing, step=1.0)

    values = np.array(list(cells.values()), float)
    return tuple(map(column, cells, values)), values.T.copy()


def texts(columns, values, find=find_rules):
    return {rule.text(columns) for rule in find(columns, values)}


@pytest.mark.parametrize(("seed", "strict"), list(product(range(4), [False, True])))
def test_the_chance_of_an_order_is_that_of_all_pairings(seed, strict):
    rng = np.random.default_rng(seed)
    lesser = rng.integers(0, 6, 6).astype(float)
    greater = lesser + rng.integers(strict, 3, 6)
    holds = [(np.array(own) - lesser >= strict).all() for own in permutations(greater)]
    assert math.exp(log_chance_of_order(greater, lesser, strict)) == pytest.approx(np.mean(holds))


def test_the_chance_of_agreement_is_that_of_all_draws():
    keys, outcomes = np.array([0.0, 0, 0, 1, 1, 2]), np.array([5.0, 5, 5, 7, 7, 9])
    agree = [a == b == c and d == e for a, b, c, d, e, _ in product(outcomes, repeat=6)]
    assert math.exp(log_chance_of_agreement(keys, outcomes)) == pytest.approx(np.mean(agree))


@pytest.mark.parametrize("n", [3, 8, 20, 60, 400])
def test_independent_columns_have_no_rules(n):
    for seed in range(15):
        rng = np.random.default_rng([n, seed])
        cells = {f"label{k}": rng.integers(0, k, n) for k in (2, 3, n)} | {"constant": np.ones(n)}
        cells |= {f"rare{k}": rng.random(n) < 2 / n for k in range(6)}
        cells |= {f"shifted{k}": rng.normal(3 * k, 1, n) for k in range(5)}
        cells |= {f"count{k}": rng.poisson(3**k / 10, n) for k in range(5)}
        assert texts(*table(**cells)) == texts(*table(**cells), find_approximate_rules) == set()


def test_columns_of_unlike_sizes_that_merely_correlate_have_no_order():
    size = np.random.default_rng(0).lognormal(0, 0.5, 3000)
    noise = np.random.default_rng(1).lognormal(0, 0.1, 3000)
    assert (8 * size * noise).min() < size.max()
    assert texts(*table(small=size, large=8 * size * noise)) == set()


def test_sums_differences_and_constants_are_stated_shortly():
    rng = np.random.default_rng(0)
    a, b, d = (rng.integers(-9000, 9000, 500) / 100 for _ in range(3))
    shares, born = rng.multinomial(100, [0.3, 0.3, 0.4], 500).T, rng.integers(1940, 2000, 500)
    found = texts(*table(
        a=a, b=b, c=(a + b).round(2), d=d, e=(a + b - d).round(2), twice=2 * d, copy=a,
        x=shares[0], y=shares[1], z=shares[2], born=born, age=2024 - born, next=born + 1,
    ))  # fmt: skip
    sums = {text for text in found if " = " in text}
    assert sums == {"c = a + b", "c = d + e", "copy = a", "x + y + z = 100", "born + age = 2024", "next = born + 1"}


def test_rules_are_found_among_gaps_and_between_dates_and_times():
    rng = np.random.default_rng(0)
    start, nights, city = rng.integers(19_000, 19_700, 900), rng.integers(1, 9, 900), rng.integers(0, 60, 900)
    paid = 86_400 * (start + nights) + rng.integers(0, 86_400, 900) + 86_400 * rng.integers(0, 2, 900)
    cells = {"day_in": start, "day_out": start + nights, "nights": nights, "time_paid": paid}
    cells |= {"label_city": city, "label_land": city % 7} | {f"noise{k}": rng.normal(size=900) for k in range(6)}
    columns, values = table(**{name: np.where(rng.random(900) < 0.2, np.nan, own) for name, own in cells.items()})
    wanted = {
        "day_out = day_in + nights",
        "day_out > day_in",
        "time_paid >= day_out",
        "label_city determines label_land",
    }
    assert texts(columns, values) == wanted | {"time_paid > day_in"}


def test_what_other_rules_imply_is_left_out():
    rng = np.random.default_rng(0)
    first, city = rng.integers(0, 500, 600), rng.integers(0, 60, 600)
    second = first + rng.integers(0, 9, 600)
    cells = {"label_city": city, "label_region": city % 12, "label_land": city % 3}
    assert texts(*table(first=first, second=second, third=second + rng.integers(1, 9, 600), **cells)) == {
        "second >= first",
        "third > second",
        "label_city determines label_region",
        "label_region determines label_land",
    }


def test_one_wrong_row_makes_a_rule_approximate():
    rng = np.random.default_rng(0)
    a, b, city = rng.integers(-500, 500, 600), rng.integers(-50, 50, 600), rng.integers(0, 60, 600)
    columns, values = table(a=a, b=b, c=a + b, later=a + rng.integers(1, 9, 600), label_city=city, label_land=city % 7)
    rules = texts(columns, values)
    values[5, 2:] += [1, -20, 0, 1]
    assert (len(rules), texts(columns, values), texts(columns, values, find_approximate_rules)) == (3, set(), rules)


def test_mending_changes_only_free_cells_and_follows_what_is_known():
    columns, _ = table(a=[0.1], b=[0.2], c=[0.3], d=[0.5], e=[0.5], day=[1], time=[1])
    rules = [Sum(places=(2, 0, 1), signs=(-1, 1, 1), total=0), Sum(places=(4, 2, 3), signs=(-1, 1, 1), total=0)]
    values = np.array([[0.1, 0.2, 9, 9, 1, 0, 0], [9, 9, 9, 0.25, 1, 0, 0], [1, 1, 9, np.nan, 1, 0, 0]])
    free = values == 9
    mend_equations(rules, values, free, columns)
    np.testing.assert_array_equal(
        values[:, :5], [[0.1, 0.2, 0.3, 0.7, 1], [-8.25, 9, 0.75, 0.25, 1], [1, 1, 2, np.nan, 1]]
    )
    for places, strict, moved in product([(5, 6), (6, 5)], [False, True], [5, 6]):
        rule, values = Order(places=places, strict=strict), np.zeros((1, 7))
        values[0, 5:] = (10, 86_400 * 20.5) if places == (5, 6) else (20, 86_400 * 10.5)
        before = values.copy()
        mend_orders([rule], values, np.arange(7)[None] == moved, columns)
        assert np.flatnonzero(values != before).tolist() == [moved]
        assert not broken_rules([rule], values, columns).any()
        values[0, moved] += np.sign(before - values)[0, moved]
        assert broken_rules([rule], values, columns).all()  # it went no further than it had to


@pytest.mark.parametrize(
    "rule",
    [
        Order(places=(0, 2), strict=True),
        Order(places=(0, 1), strict=True),
        Determines(places=(0, 1), keys=[1], values=[7]),
        Determines(places=(0, 1), keys=[1], values=[0.5]),
    ],
)
def test_an_imported_rule_must_suit_its_columns(rule):
    with pytest.raises(Invalid, match="a rule"):
        check_facts(Facts(approximate_rules=[rule]), table(x=[1], label=[2])[0])
