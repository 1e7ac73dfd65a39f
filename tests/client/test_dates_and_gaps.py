import math
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from app.client import ServiceWarning, between, missing, not_missing
from tests.client.orders import TRAINING, orders


def test_columns_have_their_step_and_range(orders_model):
    columns, table = orders_model.columns, orders()
    assert (columns["rating"].step, columns["rating"].seen, columns["points"].step) == (0.5, (1, 5), None)
    assert (columns["day"].unit, columns["day"].seen[0]) == ("day", table["day"].min().date())
    assert (columns["paid"].unit, columns["paid"].seen[1]) == ("second", table["paid"].max())


def test_bounds_may_be_dates(client):
    bounds = {"min": date(2020, 1, 1), "max": pd.Timestamp("2030-01-01")}
    (day,) = client.upload(orders(20)[["day"]], columns={"day": bounds}).columns
    assert (day.type, day.min, day.max) == ("datetime", date(2020, 1, 1), date(2030, 1, 1))


def test_every_kind_of_date_is_the_same_evidence(orders_model):
    days = ["2024-03-05", date(2024, 3, 5), pd.Timestamp("2024-03-05"), np.datetime64("2024-03-05", "ns")]
    assert len({orders_model.probability({"day": cell}) for day in days for cell in (day, between(day, day))}) == 1
    moment = datetime(2024, 3, 5, 12, tzinfo=timezone(timedelta(hours=2)))
    expected = [*orders_model.marginal({"paid": "2024-03-05T10:00:00Z"}), 0]
    gaps = (None, pd.NaT, np.datetime64("NaT", "s"))
    frames = [library.DataFrame({"paid": [moment, None]}) for library in (pd, pl)]
    for rows in (*frames, *([{"paid": moment}, {"paid": gap}] for gap in gaps)):
        np.testing.assert_allclose(orders_model.marginal(rows), expected, atol=1e-5)
    with pytest.raises(ValueError, match="only a range has a probability"):
        orders_model.probability({"paid": moment})


@pytest.mark.filterwarnings("ignore::app.client.ServiceWarning")
def test_a_weeks_density_is_not_passed_off_as_its_probability(client):
    weeks = [{"week": date(2024, 1, 1) + timedelta(weeks=n % 10)} for n in range(100)]
    model = client.fit(weeks, options={"dates": "model"}, training=TRAINING, progress=False)
    week = weeks[4]["week"]
    assert model.probability({"week": between(week, week)}) == pytest.approx(0.1, abs=0.04)
    with pytest.raises(ValueError, match="only a range has a probability"):
        model.probability({"week": week})


def test_answers_have_temporal_columns(orders_model):
    spring = date(2024, 3, 1), date(2024, 5, 31)
    drawn = orders_model.sample(120, {"day": between(*spring)}, seed=0)
    assert (drawn.schema["day"], drawn.schema["paid"]) == (pl.Date, pl.Datetime("us", "UTC"))
    assert drawn["day"].is_between(*spring).sum() == 120
    day, low, high = orders_model.predict({"price": 160}, "day").row(0)
    assert date(2024, 1, 1) < low < day < high
    assert orders_model.moments(given={"price": 160}).mean["paid"] > datetime(2024, 1, 1, tzinfo=UTC)


def test_gaps_are_evidence_and_answers(orders_model):
    assert orders_model.probability({"member": "no"}, {"points": missing()}) > 0.9
    assert orders_model.probability({"member": "yes"}, {"tier": not_missing()}) > 0.9
    drawn = orders_model.sample(300, seed=0)
    assert 130 < drawn["points"].null_count() < 230
    found = orders_model.predict([{"member": "no"}, {"member": "yes"}], ["points", "tier"])
    for name in ("points.missing", "tier.missing"):
        assert found[name][0] > 0.9 > 0.1 > found[name][1]
    moments = orders_model.moments(given={"points": missing(), "tier": missing()})
    assert moments.missing["points"] == pytest.approx(1)
    assert math.isnan(moments.mean["points"])
    assert math.isnan(moments.probabilities["tier"]["gold"])


def test_impossible_cells_may_be_skipped(orders_model):
    row = {"member": "perhaps", "day": date(2024, 6, 1)}
    with pytest.warns(ServiceWarning, match="zero_probability"):
        assert orders_model.predict(row, "price")["price"][0] is None
    with pytest.warns(ServiceWarning, match="evidence_skipped"):
        found = orders_model.predict(row, "price", impossible="skip")
    assert found.equals(orders_model.predict({"day": row["day"]}, "price"))


def test_batches_do_not_repeat_their_warnings(orders_model):
    with pytest.warns(ServiceWarning) as caught:
        orders_model.marginal(orders().assign(price=1000))
    codes = [warning.message.code for warning in caught]
    assert codes == ["column_ignored", *["outside_training_range"] * 4]
    assert "5 more of the batches" in caught[-1].message.detail
