"""Steps, piles, edges, dates, gaps and copies, as a user meets them."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tests.harness import QUICK, problem

N, SOME = 700, {"chains": 4, "sweeps": 40, "draws": 8}
rng = np.random.default_rng(0)
DAYS, INSURED = rng.integers(60, size=N) * 7 + rng.integers(6, size=N), rng.random(N) < 0.35
ORDERS = pl.DataFrame(
    {
        "order": [f"order-{number:04x}" for number in rng.permutation(N)],
        "placed": [date(2024, 1, 1) + timedelta(int(day)) for day in DAYS],
        "price": (20 + DAYS / 10 + rng.normal(size=N)).round(2),
        "tip": np.where(rng.random(N) < 0.65, 0, rng.gamma(2, 2, N).round(2)),
        "stars": rng.integers(2, 11, N) / 2,
        "month": rng.integers(1, 13, N),
        "grams": rng.normal(20, 4, N).round().astype(int) * 250,
        "insured": np.where(INSURED, "yes", "no"),
        "premium": [float(x) if own else None for x, own in zip(rng.normal(9, 1, N).round(1), INSURED, strict=True)],
    }
)


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def chance(service, model, row, **given):
    return math.exp(service.ask(model, "conditional", rows=[row], given=given)["log_density"][0])


@pytest.fixture(scope="module")
def plain(service):
    return service.train(service.upload(ORDERS.write_csv())["id"], training=SOME)


@pytest.fixture(scope="module")
def full(service):
    dataset = service.upload(ORDERS.write_csv(), options={"dates": "model"})["id"]
    return service.train(dataset, spn={"missing": "modelled"}, training=SOME)


def test_datasets_and_models_report_steps_and_ranges(service, full):
    model = service.get(f"/v1/models/{full}")
    for described in (model, service.get(f"/v1/datasets/{model['dataset_id']}")):
        columns = {column["name"]: column for column in described["columns"]}
        assert [columns[name]["step"] for name in ("placed", "price", "stars", "grams")] == [1, 0.01, 0.5, 250]
        assert columns["stars"]["seen"] == [1, 5]
        assert columns["placed"]["seen"] == [str(ORDERS["placed"].min()), str(ORDERS["placed"].max())]
    assert model["diagnostics"]["family_weights"].keys() == set(ORDERS.columns) - {"order"}


def test_a_recorded_value_is_its_whole_step(service, plain):
    zero = chance(service, plain, {"tip": {"max": 0}})
    assert (
        zero
        == chance(service, plain, {"tip": {"min": 0, "max": 0}})
        == pytest.approx((ORDERS["tip"] == 0).mean(), abs=0.02)
    )
    assert chance(service, plain, {"tip": 0}) == pytest.approx(zero / 0.01)
    assert chance(service, plain, {"stars": {"min": 5}}) == pytest.approx((ORDERS["stars"] == 5).mean(), abs=0.01)
    assert chance(service, plain, {"grams": 5000}) == pytest.approx(
        chance(service, plain, {"grams": {"min": 4800, "max": 5200}})
    )
    assert 0 < chance(service, plain, {"grams": 5001}) < 1e-6
    assert chance(service, plain, {"month": 3}, stars=4.2, tip={"max": 0}) == pytest.approx(1 / 12, abs=0.04)


def test_samples_and_predictions_are_values_that_could_be_recorded(service, plain):
    drawn = pl.DataFrame(service.ask(plain, "sample", n=2000, seed=0)["rows"])
    assert all(price == round(price, 2) for price in drawn["price"])
    assert (set(drawn["stars"]), set(drawn["month"]), set(drawn["grams"] % 250)) == (
        set(ORDERS["stars"]),
        set(range(1, 13)),
        {0},
    )
    assert (drawn["tip"] == 0).mean() == pytest.approx((ORDERS["tip"] == 0).mean(), abs=0.04)
    tip = service.ask(plain, "predict", rows=[{}], columns=["tip"])["rows"][0]["tip"]
    assert (tip["value"], tip["interval"][0], round(tip["interval"][1], 2)) == (0, 0, tip["interval"][1])
    surprises = [
        row["columns"]
        for row in service.ask(plain, "anomalies", rows=ORDERS.drop("placed").head(60).to_dicts())["rows"]
    ]
    assert max(max(row.values()) for row in surprises) < 9


def test_evidence_past_an_edge_or_on_an_ignored_column_is_answered_and_warned_of(service, plain):
    past = service.ask(plain, "marginal", rows=[{"month": 12}, {"month": 13}])
    assert -25 < past["log_density"][1] < -9
    assert codes(past) == ["outside_training_range"]
    assert "rows[1]: column 'month' was seen from 1 to 12" in past["warnings"][0]["detail"]
    for question in ("sample", "moments", "dependence"):
        body = {"columns": ["tip", "price"]} | ({} if question == "moments" else {"n": 5})
        answer = service.ask(plain, question, given={"placed": "2024-03-01", "stars": {"min": 6}}, **body)
        assert codes(answer) == ["column_ignored", "outside_training_range"]
    assert (
        codes(
            service.ask(
                plain, "predict", rows=[{"order": None, "month": 99, "stars": {"min": 4, "max": 9}}], columns=["month"]
            )
        )
        == []
    )


def test_predict_can_skip_an_impossible_cell(service, plain):
    rows, asked = [{"insured": "perhaps", "tip": -1, "price": 30}, {"price": 30}], {"columns": ["stars"]}
    assert service.ask(plain, "predict", rows=rows, **asked)["rows"][0] is None
    skipped = service.ask(plain, "predict", rows=rows, impossible="skip", **asked)
    assert skipped["rows"][0] == skipped["rows"][1]
    assert codes(skipped) == ["evidence_skipped"]
    for spelling in ("skip", '"skip"'):
        form = {
            "files": {"file": "insured,price\nperhaps,30\n"},
            "data": {"impossible": spelling, "columns": '["stars"]'},
        }
        assert service.post(f"/v1/models/{plain}/predict", **form)["rows"] == skipped["rows"][:1]


def test_dates_are_asked_and_answered_as_text(service, full):
    price = service.ask(full, "predict", rows=[{"placed": "2024-10-28"}], columns=["price"])["rows"][0]["price"]
    assert price["value"] == pytest.approx(50.1, abs=1.5)
    placed = service.ask(full, "predict", rows=[{"price": 50.1}], columns=["placed"])["rows"][0]["placed"]
    assert "2024-09-15" < placed["interval"][0] < placed["value"] < placed["interval"][1] < "2024-12-15"
    assert chance(service, full, {"placed": {"max": "2024-06-30"}}) == pytest.approx((DAYS < 182).mean(), abs=0.04)
    drawn = service.ask(full, "sample", n=1000, seed=0, columns=["placed"])["rows"]
    assert {date.fromisoformat(row["placed"]).weekday() for row in drawn} == set(range(6))
    mean = date.fromisoformat(service.ask(full, "moments")["columns"]["placed"]["mean"])
    assert abs((mean - date(2024, 1, 1)).days - DAYS.mean()) < 6


def test_a_range_that_ends_on_a_date_holds_all_of_that_day(service):
    times = pl.DataFrame({"at": [datetime(2024, 5, 1) + timedelta(minutes=17 * step) for step in range(340)]})
    model = service.train(service.upload(times.write_csv(), columns={"at": {"type": "datetime"}})["id"], training=QUICK)
    assert chance(service, model, {"at": {"min": "2024-05-02", "max": "2024-05-02"}}) == pytest.approx(0.25, abs=0.06)
    assert chance(service, model, {"at": {"max": "2024-05-02T02:00:00+02:00"}}) == pytest.approx(0.25, abs=0.06)


def test_gaps_are_warned_of_or_modelled(service, plain, full):
    about = service.get(f"/v1/models/{plain}")
    assert "premium applies only where insured is yes" in [rule["text"] for rule in about["rules"]]
    without_rules = service.train(about["dataset_id"], spn={"rules": False}, training=QUICK)
    warned = [
        "missing_is_informative" in codes(service.get(f"/v1/models/{own}")) for own in (plain, full, without_rules)
    ]
    assert warned == [False, False, True]
    gap = {"premium": {"missing": True}}
    assert "spn.missing" in problem(service.http.post(f"/v1/models/{plain}/marginal", json={"rows": [gap]}), 422)
    assert chance(service, full, {"insured": "no"}, **gap) > 0.97 < chance(service, full, {"insured": "yes"}, premium=9)
    assert chance(service, full, {"insured": "no"}, premium=None) == pytest.approx(0.65, abs=0.04)
    drawn = service.ask(full, "sample", n=1000, seed=0)["rows"]
    assert np.mean([(row["premium"] is None) == (row["insured"] == "no") for row in drawn]) > 0.97
    odd = service.ask(
        full, "anomalies", rows=[{"insured": "no", "premium": 9}, {"insured": "yes"} | gap, {"insured": "no"} | gap]
    )
    assert [row["p_value"] < 0.03 for row in odd["rows"]] == [True, True, False]
    never = service.ask(full, "marginal", rows=[{"tip": {"missing": True}}])
    assert (never["log_density"], "never missing" in never["warnings"][0]["detail"]) == ([None], True)


def test_an_export_keeps_its_encoding(service, full):
    copy = service.post("/v1/models/import", content=service.http.get(f"/v1/models/{full}/export").content)["id"]
    assert service.ask(copy, "sample", n=50, seed=1) == service.ask(full, "sample", n=50, seed=1)


def test_copied_rows_are_warned_of_and_change_nothing(service):
    rows = np.random.default_rng(1).normal(size=(250, 2))
    tables = (pl.DataFrame(np.repeat(rows, copies, axis=0), ["x", "z"]) for copies in (1, np.arange(250) % 5 + 1))
    once, copied = (service.train(service.upload(table.write_csv())["id"], training=SOME) for table in tables)
    described = [service.get(f"/v1/models/{model}") for model in (once, copied)]
    assert [("repeated_rows" in codes(model), model["n_rows"]) for model in described] == [(False, 250), (True, 250)]
    assert service.ask(copied, "sample", n=20, seed=0) == service.ask(once, "sample", n=20, seed=0)
    assert service.ask(copied, "dependence")["mutual_information"][0][1] < 0.03
