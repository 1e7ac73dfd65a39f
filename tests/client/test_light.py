"""`spn_client` answers in the caller's own kind of table, with the figures of `app.client`."""

import math
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import app.client
import spn_client
from spn_client import Client, ServiceError, ServiceWarning, between
from tests.client.orders import TRAINING, orders

pytestmark = pytest.mark.filterwarnings("ignore::spn_client.ServiceWarning")


def test_both_clients_have_the_same_names_and_errors():
    assert spn_client.__all__ == app.client.__all__
    assert (app.client.ServiceError, app.client.ServiceWarning) == (ServiceError, ServiceWarning)


@pytest.mark.parametrize(
    ("question", "settings"), [("predict", {"probabilities": True}), ("anomalies", {}), ("uncertainty", {})]
)
def test_an_answer_is_of_the_kind_of_its_rows(service, model, fruit_csv, question, settings):
    expected = getattr(model, question)(rows := pl.read_csv(fruit_csv), **settings)
    with Client(service.url, batch_rows=25) as client:
        ask = getattr(client.model(model.id), question)
        assert_frame_equal(ask(rows, **settings), expected, abs_tol=1e-4)
        frame = pd.read_csv(fruit_csv).set_axis(pd.MultiIndex.from_product([["b", "a"], [7] * 30], names=["k", "n"]))
        found = ask(frame, **settings)
        pd.testing.assert_index_equal(found.index, frame.index)
        from_pandas = found.astype(object).where(found.notna(), None).to_dict("records")
        for listed in (from_pandas, ask(rows.to_dicts(), **settings), ask(fruit_csv, **settings)):
            assert_frame_equal(pl.DataFrame(listed, expected.schema, strict=False), expected, abs_tol=1e-4)


def test_log_densities_are_a_series_or_a_list(light, model):
    own, rows = light.model(model.id), [{"id": 7, "variety": "cox"}, {"id": 9, "variety": "pear"}]
    expected = model.marginal(rows, keep="id")
    frame = pd.DataFrame(rows, index=["x", "y"]).astype({"id": "uint8"})
    pd.testing.assert_series_equal(
        own.marginal(frame[["variety"]]), pd.Series(list(expected["log_density"]), frame.index, name="log_density")
    )
    pd.testing.assert_frame_equal(
        own.marginal(frame, keep="id"), frame[["id"]].assign(log_density=list(expected["log_density"]))
    )
    assert own.marginal(pl.DataFrame(rows).drop("id")).equals(expected["log_density"])
    assert own.marginal(rows, keep="id") == expected.to_dicts()
    assert own.marginal({"variety": "pear"}) == [-math.inf]
    assert own.marginal(frame[["variety"]].iloc[:0]).empty
    assert own.moments().covariance == model.moments().covariance.tolist()


def test_a_warning_points_at_the_callers_line(light, fruit_model):
    with pytest.warns(ServiceWarning, match="zero_probability") as caught:
        light.model(fruit_model).predict({"variety": "pear"})
    assert caught[0].filename == __file__


def test_a_large_file_is_divided_and_keeps_its_columns(relay, model, fruit_csv):
    relay.most_bytes = 1500
    with Client(relay.client.url) as client:
        found = client.model(model.id).marginal(fruit_csv, keep="variety")
    assert len(relay.posts) > 2
    assert_frame_equal(pl.DataFrame(found), model.marginal(fruit_csv, keep="variety"))


def test_samples_are_lists_unless_frames_are_asked_for(service, light, orders_model):
    model = light.model(orders_model.id)
    rows = model.sample(30, {"day": between(date(2024, 3, 1))}, seed=1)
    assert rows == orders_model.sample(30, {"day": between(date(2024, 3, 1))}, seed=1).to_dicts()
    assert rows[0]["paid"] > datetime(2024, 1, 1, tzinfo=UTC)
    model.returns = "polars"
    assert_frame_equal(model.sample(30, seed=1), orders_model.sample(30, seed=1))
    with Client(service.url, batch_rows=10, returns="pandas") as client:
        frame = client.model(model.id).sample(30, seed=1)
        pd.testing.assert_frame_equal(frame, client.model(model.id).sample(30, seed=1))
    assert [frame[name].dtype.kind for name in ("day", "paid", "price")] == ["M", "M", "f"]
    assert not frame.duplicated().any()
    with pytest.raises(ValueError, match="not 'panda'"):
        Client(service.url, returns="panda")


def test_a_model_fitted_from_a_frame_makes_up_rows_of_its_types(light):
    table = orders(120).astype({"member": "category", "price": "float32"})
    table[7] = np.arange(120, dtype="int16") % 3
    fitting = {"columns": {"7": {"type": "categorical"}}, "training": TRAINING, "progress": False}
    found = light.synthesize(table, **fitting)
    pd.testing.assert_series_equal(found.dtypes, table.dtypes)
    assert (len(found), found["id"].nunique()) == (120, 120)
    assert found["points"].isna().any()
    table = pl.DataFrame(
        {"day": [date(2024, 1, n % 9 + 1) for n in range(40)], "n": pl.Series([1, 2] * 20, dtype=pl.UInt8)}
    )
    assert light.fit(table, options={"dates": "model"}, training=TRAINING).sample(5).schema == table.schema


def test_a_pandas_frame_makes_the_same_dataset_in_both_clients(light, client):
    table = orders(50).assign(
        flag=[True, False] * 25, zip=["01234", "99999"] * 25, count=pd.array([1, None] * 25, "Int64")
    )
    settings = {"options": {"dates": "model"}, "columns": {"tip": {"max": math.inf}, "price": {"min": np.float32(1)}}}
    assert light.upload(table, **settings).columns == client.upload(table, **settings).columns
