"""`evaluate`, against figures worked out from `predict`; and the probabilities of few whole numbers."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import mannwhitneyu

from tests.harness import QUICK, Service, problem


def patients(n, seed):
    rng = np.random.default_rng(seed)
    dose = rng.gamma(4, 10, n)
    return pl.DataFrame({
        "dose": dose.round(1),
        "level": (3 * dose + rng.normal(0, 10, n)).round(1),
        "cured": (rng.random(n) < 1 / (1 + np.exp((40 - dose) / 8))).astype(int),
        "grade": np.array([1, 2, 5, 10])[np.digitize(dose + rng.normal(0, 5, n), [25, 40, 55])],
        "ward": rng.choice(["north", "south", "east"], n, p=[0.6, 0.3, 0.1]),
    })  # fmt: skip


TRAIN, TEST = patients(900, 0), patients(300, 1)


@pytest.fixture(scope="module")
def model(service):
    return service.train(service.upload(TRAIN.write_csv())["id"], training=QUICK)


def predicted(service, model, name):
    return [row[name] for row in service.ask(model, "predict", rows=TEST.to_dicts(), columns=[name])["rows"]]


def test_the_figures_are_those_of_predict(service, model):
    report = service.http.post(f"/v1/models/{model}/evaluate", content=TEST.write_csv()).json()
    assert report["log_likelihood"] == pytest.approx(
        np.mean(service.ask(model, "density", rows=TEST.to_dicts())["log_density"])
    )
    level, truth, cells = report["columns"]["level"], TEST["level"].to_numpy(), predicted(service, model, "level")
    errors, (low, high) = truth - [cell["value"] for cell in cells], np.transpose([cell["interval"] for cell in cells])
    assert (level["mae"], level["rmse"]) == pytest.approx((np.abs(errors).mean(), np.sqrt((errors**2).mean())))
    assert level["coverage"] == ((low <= truth) & (truth <= high)).mean()
    assert level["baseline"]["mae"] == pytest.approx(np.abs(truth - TRAIN["level"].median()).mean(), rel=0.02)
    assert level["baseline"]["rmse"] == pytest.approx(truth.std(), rel=0.02)
    cured, truth = report["columns"]["cured"], TEST["cured"].to_numpy()
    chances = np.array([cell["probabilities"]["1"] for cell in predicted(service, model, "cured")])
    assert cured["accuracy"] == ((chances > 0.5) == truth).mean() > cured["baseline"]["accuracy"]
    assert cured["log_loss"] == pytest.approx(-np.log(np.where(truth, chances, 1 - chances)).mean())
    wins = mannwhitneyu(chances[truth == 1], chances[truth == 0]).statistic
    assert (cured["auc"], cured["baseline"]["auc"]) == pytest.approx((wins / truth.sum() / (1 - truth).sum(), 0.5))
    ward = report["columns"]["ward"]
    assert (ward["auc"], ward["baseline"]["accuracy"]) == (None, (TEST["ward"] == "north").mean())
    synthetic = report["synthetic"]
    assert synthetic["shape_error"] == pytest.approx(synthetic["baseline"]["shape_error"], abs=0.01)
    assert synthetic["trend_error"] < 0.1
    assert 0.35 < synthetic["nearer"] < 0.58
    assert [warning["code"] for warning in report["warnings"]] == ["outside_training_range"]


@pytest.mark.parametrize("linked", [True, False])
def test_few_whole_numbers_get_probabilities(service, linked):
    model = service.train(service.upload(TRAIN.write_csv())["id"], spn={"linked": linked}, training=QUICK)
    cells = service.ask(model, "predict", rows=[{"dose": 38.0}])["rows"][0]
    assert "probabilities" not in cells["level"]
    for name, values in (("cured", [0, 1]), ("grade", [1, 2, 5, 10])):
        logs = service.ask(model, "conditional", rows=[{name: v} for v in values], given={"dose": 38.0})["log_density"]
        assert cells[name]["probabilities"] == pytest.approx(
            dict(zip(map(str, values), np.exp(logs), strict=True)), abs=0.02
        )
        assert cells[name]["value"] in values
    flat = service.http.post(
        f'/v1/models/{model}/predict?columns=["cured"]', content="dose,ward\n38,north\n", headers={"Accept": "text/csv"}
    )
    assert flat.text.splitlines()[0] == "cured,cured.low,cured.high,cured=0,cured=1"


def test_it_says_what_it_could_not_use(service, model):
    report = service.ask(model, "evaluate", rows=TRAIN.to_dicts(), columns=["dose"])
    assert (list(report["columns"]), report["warnings"][0]["code"]) == (["dose"], "rows_seen_in_training")
    rows = TEST.drop("level").head(20).to_dicts()
    rows[0]["ward"], rows[1]["ward"] = "west", None
    report = service.ask(model, "evaluate", rows=rows)
    assert (report["impossible_rows"], report["columns"]["ward"]["n"], report["columns"]["dose"]["n"]) == (1, 19, 20)
    assert "level" not in report["columns"]
    assert "evidence_skipped" in [warning["code"] for warning in report["warnings"]]
    assert service.ask(model, "evaluate", rows=rows[1:2], columns=["ward", "level"])["columns"]["level"]["mae"] is None
    for rows in ([], [{"dose": {"min": 3}}]):
        assert "plain values" in problem(service.http.post(f"/v1/models/{model}/evaluate", json={"rows": rows}), 422)


def test_a_job_with_validation_rows_stores_the_report(service, model):
    assert service.get(f"/v1/models/{model}")["evaluation"] is None
    dataset = service.upload(TRAIN.write_csv())["id"]
    held = service.train(dataset, training=QUICK | {"validation_fraction": 0.2})
    about = service.get(f"/v1/models/{held}")
    report = about["evaluation"]
    assert (report["n_rows"], list(report["columns"]), report["warnings"]) == (180, TRAIN.columns, [])
    assert report["log_likelihood"] == pytest.approx(about["diagnostics"]["held_out_log_likelihood"])
    assert report["columns"]["level"]["mae"] < 0.3 * report["columns"]["level"]["baseline"]["mae"]
    assert 0.35 < report["synthetic"]["nearer"] < 0.6
    assert service.http.delete(f"/v1/datasets/{dataset}").status_code == 204
    assert service.ask(held, "evaluate", rows=TEST.to_dicts())["synthetic"]["nearer"] is None
    copy = service.http.post("/v1/models/import", content=service.http.get(f"/v1/models/{held}/export").content)
    assert copy.json()["evaluation"] == report


def test_a_query_key_learns_nothing_of_the_dataset(tmp_path):
    with Service(tmp_path, key="writer", api_keys="writer,query:asker") as service:
        model, body = service.train(service.upload(TRAIN.write_csv())["id"], training=QUICK), TRAIN.head(5).write_csv()
        path, as_caller = f"/v1/models/{model}/evaluate", {"Authorization": "Bearer asker"}
        assert service.post(path, content=body)["warnings"][0]["code"] == "rows_seen_in_training"
        report = service.post(path, content=body, headers=as_caller)
        assert (report["synthetic"]["nearer"], report["synthetic"]["baseline"], report["warnings"]) == (None, None, [])
