"""`odd`, and what `anomalies` says beyond densities."""

import io

import numpy as np
import polars as pl
import pytest

from tests.harness import QUICK, problem

WRONG = {17: ("weight", 10.0), 230: ("weight", 0.1), 404: ("height", 1.35), 555: ("shoe", 0.7)}


def people(n=800, seed=0):
    rng = np.random.default_rng(seed)
    height, left, right = rng.normal(172, 10, n), rng.integers(0, 50, n), rng.integers(0, 50, n)
    return pl.DataFrame({
        "id": [f"p{i}" for i in range(n)],
        "height": height.round(1),
        "weight": (height - 100 + rng.normal(0, 4, n)).round(1),
        "shoe": (height / 4 + rng.normal(0, 0.6, n)).round(1),
        "size": np.where(height > 172, "large", "small"),
        "left": left,
        "right": right,
        "both": left + right,
    })  # fmt: skip


def with_mistakes():
    table = people()
    for row, (name, factor) in WRONG.items():
        table[row, name] = round(table[row, name] * factor, 1)
    tallest = table["height"].arg_sort()[-30]
    table[tallest, "size"] = "small"
    return table, {row: name for row, (name, _) in WRONG.items()} | {tallest: "size"}


@pytest.fixture(scope="module")
def model(service):
    return service.train(service.upload(with_mistakes()[0].write_csv())["id"])


def test_wrong_cells_are_found_in_the_training_table(service, model):
    table, wrong = with_mistakes()
    answer = service.http.post(f"/v1/models/{model}/odd?top=10", content=table.write_csv()).json()
    listed = {row["row"]: row for row in answer["rows"]}
    assert {row: listed[row]["column"] for row in wrong} == wrong
    assert set(list(listed)[:4]) == set(WRONG)  # the wrong label follows the shortest and the tallest people
    assert answer["kept"] == [{"id": f"p{row}"} for row in listed]
    assert listed[17]["seen"] == table[17, "weight"]
    assert listed[17]["expected"] == pytest.approx(people()[17, "weight"], abs=15)
    assert listed[17]["reason"].startswith(f"weight: saw {table[17, 'weight']:g}, expected ")
    scores = [row["score"] for row in service.ask(model, "anomalies", rows=table.to_dicts())["rows"]]
    assert list(listed) == np.argsort(scores)[::-1][:10].tolist()


def test_a_rule_that_a_few_training_rows_break_points_them_out(service):
    table = people()
    for row in (3, 300, 600):
        table[row, "both"] += 1
    model = service.train(service.upload(table.write_csv())["id"], training=QUICK)
    shares = {rule["text"]: rule["share"] for rule in service.get(f"/v1/models/{model}")["rules"]}
    assert shares["both = left + right"] == 1 - 3 / 800
    listed = service.ask(model, "odd", rows=table.to_dicts(), top=8)["rows"]
    assert sorted(row["row"] for row in listed[:3]) == [3, 300, 600]
    for row in listed[:3]:
        assert row["reason"].endswith(f"expected {row['expected']}; breaks both = left + right")
        assert abs(row["seen"] - row["expected"]) == 1


def test_a_misspelt_label_in_the_training_rows_comes_first(service):
    table = people()
    truth, table[40, "size"] = table[40, "size"], "smal"
    model = service.train(service.upload(table.write_csv())["id"], training=QUICK)
    (first,) = service.ask(model, "odd", rows=table.to_dicts(), top=1)["rows"]
    assert first.items() >= {"row": 40, "column": "size", "seen": "smal", "expected": truth}.items()


def test_a_broken_rule_and_an_unseen_label_come_first(service):
    model = service.train(service.upload(people().write_csv())["id"], training=QUICK)
    table = people(600, seed=1)
    table[5, "both"], table[9, "size"] = table[5, "both"] + 1, "=huge"
    response = service.http.post(f"/v1/models/{model}/odd", content=table.write_csv(), headers={"Accept": "text/csv"})
    listed = pl.read_csv(io.StringIO(response.text))
    released = ["id", "row", "score", "p_value", "column", "seen", "expected", "reason", "broken_rules"]
    assert listed.columns == [*released, "score_p_value", "summary"]
    assert len(listed) == 20
    first = listed.head(2).sort("id")
    assert first.select("id", "broken_rules").row(0) == ("p5", "both = left + right")
    assert first.select("id", "column", "seen").row(1) == ("p9", "size", "'=huge")
    assert f"height {table[9, 'height']:g}" in first[1, "summary"]
    rows = service.ask(model, "anomalies", rows=table.to_dicts())["rows"]
    assert [number for number, row in enumerate(rows) if "both = left + right" in row["broken_rules"]] == [5]
    assert rows[5] == service.ask(model, "anomalies", rows=table[5].to_dicts())["rows"][0]


def test_expected_is_what_predict_gives(service, model):
    usual, odd = people().drop("id").to_dicts()[:2]
    odd["shoe"] = 30
    first, second = service.ask(model, "anomalies", rows=[usual, odd])["rows"]
    assert (first["expected"], first["broken_rules"]) == ({}, [])
    assert first["score"] < 2 < second["score"]
    predicted = service.ask(model, "predict", rows=[odd], columns=["shoe"], mean=False)["rows"][0]
    assert second["expected"]["shoe"] == predicted["shoe"]
    flat = service.http.post(
        f"/v1/models/{model}/anomalies", json={"rows": [usual, odd]}, headers={"Accept": "text/csv"}
    )
    assert pl.read_csv(flat.content)["expected"].to_list() == [None, predicted["shoe"]["value"]]


def test_gaps_do_not_make_a_row_odd(service, model):
    whole, rng = people(200, seed=2).drop("id").to_dicts(), np.random.default_rng(0)
    holed = [{name: value for name, value in row.items() if rng.random() < 0.6} for row in whole]
    answer = service.ask(model, "odd", rows=whole + holed, top=400)
    assert np.mean([row["score_p_value"] <= 0.05 for row in answer["rows"] if row["row"] >= 200]) < 0.1
    assert "kept" not in answer


def test_keep_and_bad_requests(service, model):
    rows = people(5).to_dicts()
    assert list(service.ask(model, "odd", rows=rows, keep=["shoe"], top=1)["kept"][0]) == ["shoe"]
    assert service.ask(model, "odd", rows=[])["rows"] == []
    assert service.ask(model, "odd", rows=[{}])["rows"][0]["column"] is None
    assert "Did you mean 'height'" in service.ask(model, "odd", rows=[{"hieght": 3}])["warnings"][0]["detail"]
    assert "'nope'" in problem(service.http.post(f"/v1/models/{model}/odd", json={"rows": rows, "keep": ["nope"]}), 422)
