"""Columns that trip density models: each must upload, train by default and answer with right values."""

import math

import numpy as np
import polars as pl
import pytest

N = 400
rng = np.random.default_rng(0)
NORMAL = rng.normal(size=N)
AWKWARD = pl.DataFrame(
    {
        "constant": [2.5] * N,
        "constant_count": [7] * N,
        "constant_label": ["only"] * N,
        "but_one": [1.5] * (N - 1) + [9.25],
        "empty": [None] * N,
        "sparse": [float(x) if x > 2 else None for x in NORMAL],
        "billions": rng.choice([3_000_000_001, 3_000_000_004], N),
        "sixteen": 9_876_543_210_987_650 + rng.choice([1, 2, 5], N),
        "tiny": 1e-12 * (5 + NORMAL),
        "outlier": np.append(rng.normal(size=N - 1), 1e12),
        "zeros": np.where(np.arange(N) % 20 == 7, 1 + rng.poisson(30, N), 0),
        "millions": rng.poisson(5e6, N),
        "pile": np.where(rng.random(N) < 0.6, 0, rng.gamma(2, 40, N).round(2)),
        "code": rng.choice(["007", "042"], N),
        "flag": rng.random(N) < 0.3,
        "script": rng.choice(["東京", "Αθήνα", "=1+1"], N),
        "id": [f"customer-{number:05x}" for number in rng.permutation(N)],
    }
)


@pytest.fixture(scope="module")
def model(service):
    declared = {"script": {"categories": ["東京", "Αθήνα", "=1+1", "never"]}}
    return service.train(service.upload(AWKWARD.write_csv(), columns=declared)["id"])


def test_every_row_gets_finite_answers(service, model):
    rows = AWKWARD.tail(40).to_dicts()
    assert None not in service.ask(model, "marginal", rows=rows)["log_density"]
    assert all(None not in row["columns"].values() for row in service.ask(model, "anomalies", rows=rows[-2:])["rows"])
    assert all(None not in column.values() for column in service.ask(model, "moments")["columns"].values())
    assert None not in np.ravel(service.ask(model, "dependence", n=100)["mutual_information"])


@pytest.mark.parametrize(
    ("cell", "chance", "tolerance"),
    [
        ({"constant": {"min": 2.49, "max": 2.51}}, 1, 0.01),
        ({"constant_count": 7}, 1, 0.01),
        ({"constant_label": "only"}, 1, 1e-9),
        ({"billions": 3_000_000_001}, 0.5, 0.06),
        ({"billions": 3_000_000_002}, 0, 0.01),
        ({"sixteen": 9_876_543_210_987_651}, 1 / 3, 0.06),
        ({"sixteen": 9_876_543_210_987_653}, 0, 0.01),
        ({"tiny": {"max": 5e-12}}, 0.5, 0.06),
        ({"outlier": {"min": -1, "max": 1}}, AWKWARD["outlier"].is_between(-1, 1).mean(), 0.06),
        ({"zeros": 0}, 0.95, 0.01),
        ({"millions": {"min": 4_997_764, "max": 5_002_236}}, 0.683, 0.06),
        ({"pile": {"max": 0.01}}, 0.6, 0.06),
        ({"code": "007"}, 0.5, 0.06),
        ({"flag": "TRUE"}, 0.3, 0.06),
        ({"script": "never"}, 0, 0.01),
    ],
    ids=str,
)
def test_probabilities_are_those_of_the_data(service, model, cell, chance, tolerance):
    assert math.exp(service.ask(model, "marginal", rows=[cell])["log_density"][0]) == pytest.approx(
        chance, abs=tolerance
    )


def test_large_integers_come_back_exact(service, model):
    values = [row["sixteen"] for row in service.ask(model, "sample", n=200, seed=0)["rows"]]
    assert np.isin(values, AWKWARD["sixteen"]).mean() > 0.97
    predicted = service.ask(model, "predict", rows=[{}], columns=["sixteen", "tiny"])["rows"][0]
    assert predicted["sixteen"]["value"] == 9_876_543_210_987_652
    assert predicted["tiny"]["interval"] == pytest.approx([3.36e-12, 6.64e-12], abs=4e-13)


@pytest.mark.parametrize(
    "text", ["x,k,c\n" + "1.5,3,a\n" * 30, "x,k,c\n1.5,3,a\n", "x,k,c\n1.5,,\n,3,\n,,a\n2.5,,\n,4,\n"]
)
def test_identical_single_or_mostly_missing_rows(service, text):
    model = service.train(service.upload(text)["id"], training={"chains": 2, "draws": 8})
    assert service.ask(model, "density", rows=[{"x": 1.5, "k": 3, "c": "a"}])["log_density"][0] > -4


@pytest.mark.parametrize("factor", [2.54, 1e-9])
def test_a_change_of_unit_shifts_log_densities_by_its_log(service, factor):
    x = np.where(NORMAL > 0.8, 0, (10 + NORMAL).round(1))

    def log_densities(scale):
        table = pl.DataFrame({"x": x * scale, "y": np.sin(np.arange(N)) + NORMAL, "z": np.exp(NORMAL) * scale})
        dataset = service.upload(table.write_csv(), columns={"x": {"type": "real"}})
        model = service.train(dataset["id"], training={"chains": 2, "sweeps": 30})
        return np.array(service.ask(model, "density", rows=table.head(50).to_dicts())["log_density"])

    assert log_densities(factor) == pytest.approx(log_densities(1) - 2 * math.log(factor), abs=1e-5)
