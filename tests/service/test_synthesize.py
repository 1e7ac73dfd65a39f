"""`synthesize`, and the rules that it obeys."""

import io
import uuid
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.stats import ks_2samp

from tests.harness import QUICK, problem

N = 800


def stays():
    rng = np.random.default_rng(0)
    start = [date(2023, 1, 1) + timedelta(int(day)) for day in rng.integers(0, 700, N)]
    hotel, room, extras = (
        rng.integers(0, 40, N),
        rng.integers(50, 400, N),
        rng.integers(1, 900, N) * (rng.random(N) < 0.4),
    )
    return pl.DataFrame({
        "booking": [f"B-{i:05}" for i in rng.permutation(N)],
        "stock_no": rng.choice(10**6, N, replace=False),
        "token": [str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(N)],
        "start": start,
        "end": [day + timedelta(int(nights)) for day, nights in zip(start, rng.geometric(0.3, N), strict=True)],
        "hotel": [f"hotel {h}" for h in hotel],
        "chain": [f"chain {h % 6}" for h in hotel],
        "room": room,
        "extras": extras / 10,
        "bill": (10 * room + extras) / 10,
        "stars": pl.Series(np.where(rng.random(N) < 0.3, np.nan, rng.integers(1, 6, N)), nan_to_null=True).cast(int),
        "remark": [f"the guest of stay {i} had a few words to say about breakfast" for i in range(N)],
    })  # fmt: skip


@pytest.fixture(scope="module")
def dataset(service):
    return service.upload(stays().write_csv(), options={"dates": "model"})["id"]


@pytest.fixture(scope="module")
def model(service, dataset):
    return service.train(dataset, spn={"missing": "modelled"}, training=QUICK)


def synthesize(service, model, **body):
    response = service.http.post(f"/v1/models/{model}/synthesize", json=body, headers={"Accept": "text/csv"})
    assert response.status_code == 200, response.text
    return pl.read_csv(io.BytesIO(response.content), schema=stays().schema)


def assert_obeys(made):
    assert (made["end"] > made["start"]).all()
    assert (made["bill"] - made["room"] - made["extras"]).abs().max() < 1e-9
    assert all(int(hotel[6:]) % 6 == int(chain[6:]) for hotel, chain in made.select("hotel", "chain").rows())


def test_a_model_lists_its_rules(service, dataset, model):
    rules = service.get(f"/v1/models/{model}")["rules"]
    assert {"kind": "order", "columns": ["end", "start"], "text": "end > start", "share": 1} in rules
    assert {rule["text"] for rule in rules} == {
        "end > start",
        "hotel determines chain",
        "bill = room + extras",
        "bill >= room",
    }
    assert service.get(f"/v1/models/{service.train(dataset, spn={'rules': False}, training=QUICK)}")["rules"] == []


def test_it_stands_in_for_the_table(service, model):
    real, made = stays(), synthesize(service, model, n=N, seed=1)
    assert_obeys(made)
    for name in ("booking", "stock_no", "token"):
        assert made[name].n_unique() == N
        assert not set(made[name]) & set(real[name])
    assert made["booking"].str.contains(r"^B-\d{5}$").all()
    assert made["remark"].count() == 0
    assert made["stars"].null_count() == pytest.approx(real["stars"].null_count(), abs=8)
    for name in ("start", "end", "room", "extras", "bill", "stars"):
        own, other = (table[name].drop_nulls().to_physical() for table in (made, real))
        assert other.min() <= own.min() < own.max() <= other.max()
        assert ks_2samp(own, other).statistic < 0.03
    assert made.join(real, on=["start", "end", "hotel", "bill"]).height < 3
    assert made.equals(synthesize(service, model, n=N, seed=1))


def test_json_has_the_same_rows_and_later_requests_go_on(service, model):
    answer = service.ask(model, "synthesize", n=600, seed=1)
    first, second = (synthesize(service, model, n=600, seed=1, first_row=start) for start in (0, 600))
    assert pl.DataFrame(answer["rows"]).write_csv() == first.write_csv()
    assert "'remark'" in answer["warnings"][0]["detail"]
    assert all(pl.concat([first, second])[name].n_unique() == 1200 for name in ("booking", "stock_no", "token"))
    assert [len(service.ask(model, "synthesize", n=n)["rows"]) for n in (0, 1, 2)] == [0, 1, 2]


def test_evidence_holds_beside_the_rules(service, model):
    made = synthesize(service, model, n=300, given={"chain": "chain 2", "bill": 200, "end": {"max": "2023-06-01"}})
    assert_obeys(made)
    assert (set(made["chain"]), set(made["bill"])) == ({"chain 2"}, {200})
    assert made["end"].max() <= date(2023, 6, 1)
    given = {"start": "2023-05-02", "end": "2023-05-01"}
    refusal = service.http.post(f"/v1/models/{model}/synthesize", json={"n": 5, "given": given})
    assert "end > start" in problem(refusal, 422, "impossible_evidence")


def test_an_export_has_it_all(service, model):
    copy = service.http.post("/v1/models/import", content=service.http.get(f"/v1/models/{model}/export").content).json()
    assert copy["rules"] == service.get(f"/v1/models/{model}")["rules"]
    assert synthesize(service, copy["id"], n=50, seed=3).equals(synthesize(service, model, n=50, seed=3))


def test_other_leaves_obey_too_and_unmodelled_gaps_are_named(service, dataset):
    model = service.train(dataset, spn={"linked": False}, training=QUICK)
    assert_obeys(synthesize(service, model, n=500, seed=1))
    warnings = {w["code"]: w["detail"] for w in service.ask(model, "synthesize", n=1)["warnings"]}
    assert "'stars'" in warnings["gaps_not_modelled"]
