"""A dataset's counts under evidence, against pandas."""

import pandas as pd
import pytest

from app.example import example_csv
from tests.client.orders import orders
from tests.harness import Service, problem

TABLE = orders().assign(big=lambda table: 2**60 + table.index % 7, tenths=lambda table: table.index % 9 * 0.1)
T, UTC_DAY = TABLE, TABLE["paid"].dt.tz_convert("UTC").dt.strftime("%F")
CASES = [
    (None, T["id"].notna()),
    ({"member": "yes", "price": None}, T["member"] == "yes"),
    ({"rating": 2.5}, T["rating"] == 2.5),
    ({"rating": {"min": 2, "max": 3.5}, "tip": {"max": 0}}, T["rating"].between(2, 3.5) & (T["tip"] == 0)),
    ({"rating": {"in": [5, 1, 5, 1.25]}, "tier": {"in": ["gold"]}}, T["rating"].isin([1, 5]) & (T["tier"] == "gold")),
    ({"rating": {"in": []}}, T["id"].isna()),
    ({"points": {"min": 200}}, T["points"] >= 200),
    ({"points": {"missing": True}}, T["points"].isna()),
    ({"tier": {"missing": False}}, T["tier"].notna()),
    ({"day": {"min": "2023-03-01", "max": "2023-12-31"}}, T["day"].between("2023-03-01", "2023-12-31")),
    ({"day": f"{T['day'][0]:%F}"}, T["day"] == T["day"][0]),
    ({"paid": T["paid"][0].isoformat()}, T["paid"] == T["paid"][0]),
    ({"paid": {"max": UTC_DAY[0]}}, UTC_DAY.le(UTC_DAY[0])),
    ({"big": {"min": 2**60 + 5}}, T["big"] >= 2**60 + 5),
    ({"tenths": {"max": 0.3}}, T["tenths"].round(1) <= 0.3),
]


@pytest.fixture(scope="module")
def path(service):
    dataset = service.upload(TABLE.to_csv(index=False), options={"dates": "model"})
    return f"/v1/datasets/{dataset['id']}"


@pytest.mark.parametrize(("given", "chosen"), CASES, ids=[str(given) for given, _ in CASES])
def test_counts_are_those_of_pandas(service, path, given, chosen):
    answer, rows = service.post(f"{path}/counts", {"given": given, "bins": 7}), TABLE[chosen]
    assert (answer["n_rows"], answer["matching"], answer["warnings"]) == (len(TABLE), len(rows), [])
    found, whole = answer["columns"], service.get(f"{path}/histograms?bins=7")["columns"]
    assert {name: own["edges"] for name, own in found.items()} == {name: own["edges"] for name, own in whole.items()}
    assert {name: own["missing"] for name, own in found.items()} == rows.drop(columns="id").isna().sum().to_dict()
    labels = next(column["categories"] for column in service.get(path)["columns"] if column["name"] == "tier")
    assert found["tier"]["counts"] == [(rows["tier"] == label).sum() for label in labels]
    edges = {name: [*found[name]["edges"][:-1], float("inf")] for name in ("price", "points")}
    for name, bins in (edges | {"day": pd.to_datetime(found["day"]["edges"]).as_unit(T["day"].dt.unit)}).items():
        assert found[name]["counts"] == pd.cut(rows[name], bins, right=False).value_counts(sort=False).tolist()


def test_a_row_with_a_gap_in_the_evidence_is_undecided(service, path):
    answer = service.post(f"{path}/counts", {"given": {"tier": "gold", "rating": 5}, "columns": []})
    assert answer["undecided"] == (T["tier"].isna() & (T["rating"] == 5)).sum() > 0
    assert answer["columns"] == {}
    assert service.post(f"{path}/counts", {"given": {"tier": {"missing": False}}})["undecided"] == 0


def test_evidence_that_cannot_count_is_warned_of_or_refused(service, path):
    answer = service.post(f"{path}/counts", {"given": {"id": "order-0001", "tier": "tin"}, "columns": ["tip"]})
    assert [warning["code"] for warning in answer["warnings"]] == ["column_ignored", "unknown_category"]
    assert (answer["matching"], list(answer["columns"])) == (0, ["tip"])
    for body, cause in [
        ({"given": {"prize": 1}}, "Did you mean 'price'"),
        ({"given": {"price": {"min": 2, "max": 1}}}, "min is above its max"),
        ({"given": {"tier": {"min": "gold"}}}, "has no order"),
        ({"given": {"day": "soon"}}, "takes a date"),
        ({"given": [1]}, "must be an object"),
        ({"columns": ["id"]}, "is ignored"),
        ({"bins": 0}, "bins"),
    ]:
        assert cause in problem(service.http.post(f"{path}/counts", json=body), 422)
    problem(service.http.post("/v1/datasets/nothing/counts", json={}), 404, "dataset_not_found")


def test_a_query_key_may_not_count(tmp_path):
    with Service(tmp_path, 0, key="writer", api_keys="writer,query:asker") as guarded:
        path = f"/v1/datasets/{guarded.upload(example_csv(30))['id']}/counts"
        assert guarded.post(path, {})["matching"] == 30
        problem(guarded.http.post(path, json={}, headers={"Authorization": "Bearer asker"}), 403, "forbidden")
