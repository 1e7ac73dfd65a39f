"""Dates keep their weekly or monthly pattern."""

import numpy as np
import pandas as pd
import pytest

from app.compat.questions import table_anomalies
from app.core.columns import Column
from app.spn.encoding.asked import Asked, Choice
from app.spn.encoding.axes import Axis
from app.spn.encoding.layer import Encoding, Layer
from app.spn.encoding.weeks import Week, find_week
from app.spn.inference.moments import table_moments
from tests.spn.oracle import asked, chances, fit_table, samples

MONDAY, DAY = 19_723, 86_400  # 2024-01-01


def test_weekdays_come_as_often_as_in_the_table_and_ranges_agree():
    rng = np.random.default_rng(0)
    weekday = rng.choice(7, 900, p=[0.2, 0.2, 0.2, 0.15, 0.2, 0.05, 0])
    days = MONDAY + 7 * rng.integers(40, size=900) + weekday
    model = fit_table(
        (Column("on", "datetime", unit="day"), Column("y", "real")), np.column_stack([days, rng.normal(size=900)])
    )
    drawn = samples(model, 20_000)[:, 0]
    assert np.bincount((drawn - MONDAY).astype(int) % 7, minlength=7) / 20_000 == pytest.approx(
        np.bincount(weekday, minlength=7) / 900, abs=0.015
    )
    week = MONDAY + 70 + np.arange(7.0)
    each = chances(model, *({0: day} for day in week))
    assert each.sum() == pytest.approx(chances(model, {0: (week[0], week[-1])})[0], rel=1e-4)
    assert 0 < each[6] < each[0] / 1000
    friday_to_monday = model.condition(asked(model, {0: (week[4], week[0] + 7)}))
    near = np.append(each[4:], chances(model, {0: week[0] + 7}))
    assert table_moments(model, friday_to_monday, [0]).mean[0] == pytest.approx(
        week[4] + np.average(range(4), weights=near), abs=0.05
    )
    assert table_anomalies(model, asked(model, {0: week[6]})).surprise[0, 0] > 7


@pytest.mark.parametrize("step", [60, 1, 1e-6])
def test_times_keep_office_hours(step):
    rng = np.random.default_rng(0)
    days = MONDAY + 7 * rng.integers(20, size=700) + rng.integers(5, size=700)
    seconds = days * DAY + np.floor(rng.uniform(9 * 3600, 17 * 3600, 700) / step) * step
    drawn = samples(fit_table((Column("at", "datetime", unit="second"),), seconds[:, None]), 4000)[:, 0]
    assert (((drawn // DAY - MONDAY) % 7 < 5) & (np.abs(drawn % DAY - 13 * 3600) <= 4 * 3600)).mean() > 0.995
    assert step < 1 or not (drawn % step).any()


def test_no_pattern_is_found_where_there_is_none():
    assert find_week(np.random.default_rng(0).integers(400, size=2000).astype(float), MONDAY, 1.0, 1.0) is None


@pytest.mark.parametrize(("frequency", "months"), [("MS", 1), ("ME", 1), ("QE", 3), ("YS", 12)])
def test_monthly_dates_stay_on_their_day_of_the_month(frequency, months):
    calendar = pd.date_range("1899-01-01", periods=200, freq=frequency).to_numpy().astype("datetime64[D]").astype(float)
    days = np.random.default_rng(0).choice(calendar[50:150], 90)
    model = fit_table((Column("on", "datetime", unit="day"),), days[:, None])
    assert model.columns[0].step == pytest.approx(30.44 * months, rel=1e-3)
    assert np.isin(samples(model, 2000)[:, 0], calendar).mean() > 0.995
    each = chances(model, *({0: (day, day)} for day in calendar[90:94]))
    assert each.sum() == pytest.approx(chances(model, {0: (calendar[89] + 1, calendar[94] - 1)})[0])


def test_a_step_of_several_codes_is_a_value_and_a_range_of_them_is_not():
    axis = Axis(step=1.0, digits=0, week=Week(period=7, starts=[0, 5], widths=[100, 3]))
    layer = Layer((Column("day", "integer"), Column("later", "integer")), Encoding(axes=[axis, axis]))
    day = layer.encode(Asked(np.array([[2.0, np.nan]]))).evidence
    later = layer.encode(Asked(np.full((1, 2), np.nan), {(0, 1): Choice("range", (2.0, 3.0))})).evidence
    for both in (day.together(later), later.together(day)):
        assert (both.region >= 0).all() and both.has_value.tolist() == [[True, False]]
