"""Large inputs go and come back as tables, with the results and the warnings of small ones."""

import warnings
from datetime import date

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from app.client import Client, ServiceError, ServiceWarning
from tests.client.orders import orders


def with_codes(ask, *arguments, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return ask(*arguments, **settings), {own.message.code for own in caught if own.category is ServiceWarning}


@pytest.fixture
def by_tables(client, orders_model):
    return client.model(orders_model.id)


def test_tables_give_what_json_gives(service, by_tables, tmp_path):
    orders(520).to_csv(path := tmp_path / "orders.csv", index=False)
    frame = pl.read_csv(path, try_parse_dates=True)
    frame[510, "member"] = "perhaps"
    frame.write_csv(path)
    with Client(service.url, batch_rows=499) as client:
        by_json = client.model(by_tables.id)
        for name, settings in (
            ("uncertainty", {}),
            ("predict", {"probabilities": True}),
            ("predict", {"columns": ["tier", "day"]}),
            ("anomalies", {}),
        ):
            expected, codes = with_codes(getattr(by_json, name), frame, **settings)
            for rows in (frame, path):
                found, own = with_codes(getattr(by_tables, name), rows, **settings)
                assert_frame_equal(found, expected, abs_tol=1e-4)
                assert own == codes >= {"zero_probability", "column_ignored"}
    assert by_tables.sample(500).schema == by_tables.sample(5).schema


@pytest.mark.parametrize(("cells", "cause"), [({"prise": 1}, "Did you mean"), ({"price": float("inf")}, r"rows\[0\]")])
def test_a_large_frame_is_refused_as_a_small_one_is(by_tables, cells, cause):
    with pytest.raises(ServiceError, match=cause):
        by_tables.marginal(pl.DataFrame([{"rating": 3.0} | cells] * 500))


def test_keep_gives_a_frame_with_those_columns_first(relay, model, tmp_path):
    frame = pl.DataFrame({"id": ["007", None] * 200, "day": date(2024, 3, 1), "variety": "cox"})
    frame.write_parquet(path := tmp_path / "rows.parquet")
    expected = frame.with_columns(log_density=model.marginal(frame.select("variety")))
    for rows in (frame, frame.to_dicts(), pd.DataFrame(frame.to_dicts()), path):
        assert_frame_equal(model.marginal(rows, keep=True), expected)
        assert model.predict(rows, "variety", keep=True).columns[2:4] == ["variety.kept", "variety"]
        with pytest.raises(ServiceError, match="keep names a column"):
            model.anomalies(rows, keep="idd")
    frame.write_csv(path := tmp_path / "rows.csv")
    relay.most_bytes = 3000
    divided = relay.client.model(model.id).marginal(path, keep=["id", "day"])
    assert_frame_equal(divided, expected.drop("variety").cast({"day": pl.String}))
