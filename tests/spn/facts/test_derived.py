"""Derived columns, parts of dates, columns that do not always apply, and rules as users spell them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from app.core.columns import Column, Table
from app.core.errors import Invalid
from app.spn.encoding.steps import described
from app.spn.facts.changes import fitted, identity
from app.spn.facts.facts import find_all_rules, with_exceptions_judged
from app.spn.facts.kinds.date_parts import part_of
from app.spn.facts.kinds.packed import packed, unpacked
from app.spn.facts.parsing import parse_rule
from app.spn.facts.rules import broken_rules, in_mending_order, mend_equations
from app.spn.facts.serial import serial_warnings

N = 1500


def table(**cells):
    """A name that starts with "label" is categorical, and with "at" a timestamp."""

    def column(name, own):
        present = own[~np.isnan(own)]
        found = Column(name, "real" if (present % 1).any() else "integer", len(own) - len(present))
        if name.startswith("label"):
            return replace(found, type="categorical", categories=tuple("abcdefghijkl"[: int(present.max()) + 1]))
        return replace(found, type="datetime", unit="second") if name.startswith("at") else found

    values = np.array(list(cells.values()), float)
    return described(Table(tuple(map(column, cells, values)), values.T)).columns, values.T.copy()


def found(columns, values, *kinds):
    rules = list(with_exceptions_judged(find_all_rules(columns, values), values, columns))
    for rule in rules:  # each can be given back as it is spelt, and then means the same
        again = fitted(parse_rule(rule.text(columns), columns, ""), values, columns)
        assert identity(again, columns) == identity(rule, columns)
        assert again.broken(values, columns).sum() <= rule.broken(values, columns).sum()
    return {rule.text(columns): rule for rule in rules if not kinds or rule.shown_kind in kinds}


def sales(rng):
    price, count, off = rng.lognormal(3, 0.8, N).round(2), 1 + rng.poisson(3, N), rng.integers(0, 200, N) / 100
    net = (price * count).round(2)
    return {"price": price, "count": count, "off": off, "net": net, "tax": (0.19 * net).round(2)}


def test_products_ratios_and_units():
    rng = np.random.default_rng(0)
    height, weight, celsius = (
        rng.normal(171, 10, N).round(),
        rng.normal(78, 14, N).round(1),
        rng.normal(9, 8, N).round(1),
    )
    income = rng.lognormal(10, 1, N).round()
    cells = sales(rng) | {"height": height, "weight": weight, "bmi": (weight / (height / 100) ** 2).round(1)}
    cells |= {
        "celsius": celsius,
        "fahrenheit": (1.8 * celsius + 32).round(2),
        "income": income,
        "ln": np.log(income).round(3),
    }
    columns, values = table(**{name: np.where(rng.random(N) < 0.05, np.nan, own) for name, own in cells.items()})
    assert found(columns, values, "product", "linear").keys() == {
        "net = price * count",
        "tax = 0.19 * net",
        "bmi = 10000 * weight / height^2",
        "fahrenheit = 1.8 * celsius + 32",
        "ln = log(income)",
    }


def test_rounded_sums_and_durations():
    rng = np.random.default_rng(1)
    parts, start = rng.gamma(3, 4, (3, N)), 60 * rng.integers(2.8e7, 2.9e7, N)
    minutes, leaves = rng.integers(20, 600, N), rng.integers(0, 1440, N)
    arrives = (leaves + minutes // 10) % 1440
    cells = dict(zip("abc", parts.round(1), strict=True)) | {"sum": parts.sum(axis=0).round(1)}
    cells |= {"at_in": start, "at_out": start + 60 * minutes, "hours": (minutes / 60).round(2)}
    assert found(*table(**cells), "linear").keys() == {"sum = a + b + c", "hours = (at_out - at_in) / 3600"}
    clock = {"leaves": packed(1.0 * leaves, "hhmm"), "arrives": packed(1.0 * arrives, "hhmm"), "ride": minutes // 10}
    assert {text: rule.share for text, rule in found(*table(**clock), "linear", "date_part").items()} == {
        "minutes(arrives) = minutes(leaves) + ride": 1,
        "leaves is a time as hhmm": 1,
        "arrives is a time as hhmm": 1,
    }


@pytest.mark.parametrize(("n_wrong", "is_lax"), [(1, False), (12, False), (30, True)])
def test_a_rule_may_have_exceptions(n_wrong, is_lax):
    cells = sales(np.random.default_rng(2))
    cells["tax"][:n_wrong] *= 10
    rule = found(*table(**cells), "linear")["tax = 0.19 * net"]
    assert (rule.share, rule.is_lax) == (1 - n_wrong / N, is_lax)


@pytest.mark.parametrize("n", [20, 100, N])
def test_correlated_columns_have_no_rules(n):
    for seed in range(6):
        rng = np.random.default_rng([n, seed])
        size, is_calm = rng.lognormal(0, 0.6, n), rng.random(n) < 0.1
        cells = {
            "protein": (28 * size * rng.lognormal(0, 0.2, n)).round(),
            "fat": (8 * size * rng.lognormal(0, 0.25, n)).round(),
        }
        cells |= {
            "near": (50 * size + rng.normal(0, 1, n)).round(1),
            "nearer": (50 * size + rng.normal(6, 1, n)).round(1),
        }
        cells |= {
            "label": rng.integers(0, 4, n),
            "holed": np.where(rng.random(n) < size / (1 + size), np.nan, rng.normal(size=n)),
        }
        assert found(*table(**cells)) == {}
        wind = {"direction": 10 * rng.integers(3, 37, n) * ~is_calm, "speed": (1 + rng.poisson(8, n)) * ~is_calm}
        assert found(*table(**wind), "order") == {}


def test_parts_of_dates_are_those_of_pandas():
    seconds = np.random.default_rng(0).integers(-(10**9), 3 * 10**9, 2000)
    moments = pd.to_datetime(seconds, unit="s")
    for part in ("year", "quarter", "month", "day_of_year", "day", "hour", "minute", "second"):
        np.testing.assert_array_equal(part_of(1.0 * seconds, part), getattr(moments, part))
    np.testing.assert_array_equal(part_of(1.0 * seconds, "week"), moments.isocalendar().week)
    np.testing.assert_array_equal(part_of(1.0 * seconds, "weekday") + 1, moments.isocalendar().day)
    numbers = moments.strftime("%Y%m%d").astype(float).to_numpy()
    np.testing.assert_array_equal(unpacked(numbers, "yyyymmdd"), seconds // 86_400)
    np.testing.assert_array_equal(packed(1.0 * (seconds // 86_400), "yyyymmdd"), numbers)


def test_parts_of_a_date_are_found_in_another_zone_and_mend_it():
    seconds = 3600 * np.random.default_rng(0).integers(450_000, 480_000, N)
    local = pd.to_datetime(seconds - 5 * 3600, unit="s")
    parts = {part: getattr(local, part) for part in ("year", "month", "day", "hour")}
    columns, values = table(at=seconds, label_weekend=local.day_of_week >= 5, **parts)
    rules = found(columns, values, "date_part")
    assert rules.keys() == {f"{part} = {part}(at - 5 hours)" for part in parts} | {
        "weekday(at - 5 hours) determines label_weekend"
    }
    mended = np.column_stack([seconds[::-1], values[:, 1:]])
    mend_equations(in_mending_order(list(rules.values())), mended, np.tile(np.arange(6) == 0, (N, 1)), columns)
    np.testing.assert_array_equal(mended, values)
    assert found(*table(**parts), "date_part").keys() == {"year, month, day make a date"}


def test_equations_are_mended_in_the_order_in_which_they_build_on_each_other():
    cells = sales(np.random.default_rng(3))
    columns, values = table(**cells, gross=(cells["net"] + cells["tax"] - cells["off"]).round(2))
    rules = [rule for rule in found(columns, values).values() if rule.is_equation]
    for order in (rules, rules[::-1]):
        noisy = np.column_stack([values[:, :3], np.random.default_rng(0).permutation(values[:, 3:])])
        mend_equations(in_mending_order(order), noisy, np.ones(noisy.shape, bool), columns)
        assert (len(rules), broken_rules(rules, noisy, columns).sum()) == (3, 0)


def test_columns_that_do_not_always_apply():
    rng = np.random.default_rng(4)
    kind, age, garage = rng.integers(0, 5, N), rng.integers(0, 80, N), rng.integers(0, 4, N)
    area = (garage > 0) * rng.integers(10, 60, N)
    area[np.flatnonzero(garage)[0]] = 0
    columns, values = table(
        label=kind, grade=np.where((kind < 2) & (rng.random(N) < 0.8), rng.integers(1, 6, N), np.nan),
        age=age, pay=np.where(age > 15, rng.normal(size=N), np.nan), label_garage=garage, area=area,
    )  # fmt: skip
    rules = found(columns, values, "applies")
    assert {"grade applies only where label is a or b", "pay applies only where age > 15"} < rules.keys()
    assert rules["grade applies only where label is a or b"].gap_share == pytest.approx(0.2, abs=0.04)
    assert [rule.share for rule in rules.values() if rule.blank is not None] == [1 - 1 / N]


def test_what_a_chain_of_rules_decides_gets_no_rule_of_its_own():
    owner = np.arange(N) % 5
    columns, values = table(label_id=owner, label_mail=(owner + 2) % 5, label_region=owner // 3)
    assert found(columns, values, "determines")
    assert not found(columns, values, "applies")


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("unit price*n==total", "unit price = total / n"),
        ("total = 2 * (unit price - n) / 4 + 1", "total = (unit price - n) / 2 + 1"),
        ("total = n ** 2 / (10 * unit price)", "total = n^2 / 10 / unit price"),
        ("n<total", "total > n"),
    ],
)
def test_a_rule_is_read_as_arithmetic(text, same):
    columns, _ = table(**{"unit price": [1.5], "n": [2], "total": [3]})
    assert parse_rule(text, columns, "").text(columns) == same


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("totl = n", "Did you mean 'total'"),
        ("total = __import__('os').getpid()", "no column '__import__'"),
        ("total = n * n + n", "but not both"),
        ("total = n / 0", "but not both"),
        ("total = (n", "not closed"),
        ("total = " + "(" * 500 + "n", "must come before"),
        ("total = n ^ 9 ^ 9", "sign is missing"),
        ("total = 1e300 * 1e300 * n", "make no rule"),
        ("total = 3", "two columns or more"),
        ("total >= 0", "declare its min"),
        ("total >= total", "twice"),
        ("total >= label", "labels have no order"),
        ("total applies only where label is z", "no value 'z'"),
        ("total = id", "is ignored"),
        ("total", "is spelt as"),
    ],
)
def test_what_is_no_rule_is_refused(text, cause):
    columns, _ = table(n=[2], total=[3], label=[1])
    with pytest.raises(Invalid, match=cause):
        parse_rule(text, (*columns, Column("id", "ignored")), "spn.rules.add")


def test_a_series_is_warned_of_and_a_sorted_table_is_not():
    rng = np.random.default_rng(5)
    level, x, kind = rng.normal(size=N).cumsum(), np.sort(rng.normal(size=N)), np.sort(rng.integers(0, 4, N))
    (warning,) = serial_warnings(*table(level=level, noise=rng.normal(size=N)), [])
    assert "in 'level', as in a time series" in warning.detail
    order = rng.permutation(N)
    assert serial_warnings(*table(at=3600 * order, level=level[order]), []) == [warning]
    for cells in (
        {"level": level[order]},
        {"x": x, "y": x + rng.normal(0, 0.2, N)},
        {"label": kind, "y": 5 * kind + rng.normal(size=N)},
    ):
        assert serial_warnings(*table(**cells), []) == []
