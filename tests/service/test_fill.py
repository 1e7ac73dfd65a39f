"""`fill`: the same table back, with nothing changed but its gaps."""

import csv
import io
import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.harness import QUICK, problem

PARQUET = "application/vnd.apache.parquet"
CITIES = {"Lyon": "France", "Nice": "France", "Graz": "Austria", "Linz": "Austria", "Gent": "Belgium"}


def orders(n=400, seed=0):
    rng = np.random.default_rng(seed)
    net, city = rng.integers(90_000, 400_000, n), rng.choice(list(CITIES), n)
    fee, day = rng.integers(100, 5000, n), rng.integers(0, 300, n)
    return pl.DataFrame({
        "order_id": [f"{i:05}" for i in range(n)],
        "day": [date(2024, 1, 1) + timedelta(int(d)) for d in day],
        "city": city,
        "country": [CITIES[name] for name in city],
        "net": net / 100,
        "fee": fee / 100,
        "gross": (net + fee) / 100,
        "weeks": day // 7 + rng.integers(0, 2, n),
        "paid": rng.random(n) < 0.7,
        "sign": rng.choice(["+", "-"], n),
    })  # fmt: skip


def with_gaps(table, share=0.1):
    rng = np.random.default_rng(1)
    holes = (pl.when(pl.Series(rng.random(len(table)) >= share)).then(name).alias(name) for name in table.columns[1:])
    return table.with_columns(holes)


@pytest.fixture(scope="module")
def model(service):
    dataset = service.upload(with_gaps(orders()).write_csv(), options={"dates": "model"})
    return service.train(dataset["id"], training=QUICK)


def fill(service, model, content, accept="text/csv", **fields):
    response = service.http.post(f"/v1/models/{model}/fill", content=content, headers={"Accept": accept}, params=fields)
    assert response.status_code == 200, response.text
    return response


def codes(response):
    return [warning["code"] for warning in json.loads(response.headers["X-Warnings"])]


@pytest.mark.parametrize("method", ["best", "draw"])
def test_a_csv_comes_back_whole_and_obeys_the_rules(service, model, method):
    truth = orders()
    given = with_gaps(truth)
    answer = fill(service, model, given.write_csv(), method=method, seed=1).text
    before, after = (list(csv.reader(io.StringIO(text))) for text in (given.write_csv(), answer))
    pairs = [pair for old, new in zip(before, after, strict=True) for pair in zip(old, new, strict=True)]
    assert all(new == old if old else new for old, new in pairs)
    filled = pl.read_csv(answer.encode(), schema=truth.schema)
    assert (filled["gross"] - filled["net"] - filled["fee"]).abs().max() < 1e-9
    assert filled["country"].to_list() == [CITIES[city] for city in filled["city"]]
    follows = given["weeks"].is_null() & given["day"].is_not_null()
    assert (filled["weeks"] - truth["weeks"]).filter(follows).abs().mean() < 1.5
    assert fill(service, model, given.write_csv(), method=method, seed=1).text == answer


def test_filled_cells_are_spelled_like_their_neighbours(service, model):
    lines = [
        ";day;net;fee;gross;paid;note",
        "0;31.01.2024;1.200,50 €;10,00;1.210,50 €;TRUE;=1+1",
        "1;01.02.2024;2.000,00 €;20,50;n/a;FALSE;+43 (0) 316",
        "2;;3.000,25 €;;3.030,25 €;;-",
    ]
    response = fill(service, model, "\n".join(lines).encode())
    rows = [line.split(";") for line in response.text.splitlines()]
    assert [";".join(row) for row in rows[:3]] == [
        lines[0],
        lines[1].replace("=", "'="),
        lines[2].replace("n/a", "2.020,50 €"),
    ]
    assert (rows[3][1][-5:], rows[3][3], rows[3][5], rows[3][6]) == (".2024", "30,00", "TRUE", "-")
    assert "column_ignored" in codes(response)


def test_impossible_and_unreadable_cells_stay(service, model):
    table = orders(60).with_columns(pl.col("fee").cast(pl.String))
    table[0, "city"], table[0, "gross"], table[1, "fee"], table[2, "net"], table[2, "paid"] = (
        "Oslo",
        None,
        "<1",
        -5,
        None,
    )
    response = fill(service, model, table.write_csv())
    filled = pl.read_csv(response.content, schema=table.schema)
    assert (filled[0, "city"], filled[1, "fee"], filled[2, "net"]) == ("Oslo", "<1", -5)
    assert filled[0, "gross"] == orders(60)[0, "gross"]
    assert filled.null_count().sum_horizontal().item() == 0
    assert "evidence_skipped" in codes(response)


def test_typed_files_keep_their_types_and_text_gets_the_models(service, model):
    types = {"weeks": pl.Int16, "fee": pl.Float32, "day": pl.Datetime("ms", "UTC")}
    given, file = with_gaps(orders(50)).cast(types).drop("gross"), io.BytesIO()
    given.write_parquet(file)
    filled = pl.read_parquet(fill(service, model, file.getvalue(), PARQUET).content)
    assert filled.schema == given.schema
    assert all(own.count() == 50 and (own == given[own.name]).all() for own in filled)
    rows = fill(service, model, with_gaps(orders(50)).write_csv(), "application/json").json()["rows"]
    assert list(rows[0]) == orders().columns
    assert {(name, type(value)) for row in rows for name, value in row.items()} >= {("net", float), ("paid", bool)}
    assert {type(row["weeks"]) for row in rows} == {int}
    assert rows[7]["order_id"] == "00007"


def test_json_rows_keep_their_keys_and_gain_the_rest(service, model):
    row = {"mine": [1, 2], "fee": "10.5", "gross": None, "net": 2000, "city": {"in": ["Graz", "Linz"]}}
    answer = service.ask(model, "fill", rows=[row])
    filled = answer["rows"][0]
    assert list(filled)[:5] == list(row)
    assert filled.items() >= (row | {"gross": 2010.5, "country": "Austria"}).items()
    assert filled.keys() == {"mine", *orders().columns[1:]}
    assert "'mine'" in answer["warnings"][0]["detail"]
    assert service.ask(model, "fill", rows=[])["rows"] == []
    assert "empty_rows" in codes(fill(service, model, "net,fee\n1000,5\n,\n1200,\n"))
    assert "method" in problem(service.http.post(f"/v1/models/{model}/fill", json={"rows": [], "method": "x"}), 422)


def test_a_rows_gaps_are_drawn_jointly(service, model):
    rows = pl.DataFrame(service.ask(model, "fill", rows=[{"paid": True}] * 300, method="draw", seed=2)["rows"])
    days = rows["day"].str.to_date().dt.ordinal_day()
    assert np.corrcoef(days, rows["weeks"])[0, 1] > 0.9
    assert days.std() == pytest.approx(300 / 12**0.5, rel=0.2)


@pytest.mark.parametrize("spn", [{"missing": "modelled"}, {"missing": "modelled", "linked": False}])
def test_a_model_of_gaps_fills_them_too(service, spn):
    given = with_gaps(orders(150)).drop("day")
    model = service.train(service.upload(given.write_csv())["id"], spn=spn, training=QUICK)
    for method in ("best", "draw"):
        filled = pl.read_csv(fill(service, model, given.write_csv(), method=method).content)
        assert filled.null_count().sum_horizontal().item() == 0
