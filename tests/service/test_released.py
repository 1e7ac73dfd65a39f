"""What each released format version stored must open, whole. The folders under tests/released are never rewritten."""

import json
import shutil
from pathlib import Path

import pytest

from app.example import example_csv
from tests.harness import QUICK, Service, problem

RELEASES = sorted(Path(__file__).parents[1].glob("released/*"))


def has_all_of(old, new):
    """A later release may add fields to any object."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(name in new and has_all_of(own, new[name]) for name, own in old.items())
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(has_all_of, old, new))
    return old == new


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_data_folder_and_export_open(release, tmp_path):
    expected = json.loads((release / "expected.json").read_text())
    shutil.copytree(release / "data", tmp_path / "data")
    with Service(tmp_path) as service:
        dataset = f"/v1/datasets/{expected['dataset']['id']}"
        assert has_all_of(expected["dataset"], service.get(dataset))
        assert service.get(f"{dataset}/histograms")["columns"] == expected["histograms"]["columns"]
        imported = service.post("/v1/models/import", content=(release / "model.spn").read_bytes())["id"]
        for model in (service.model_of(expected["finished_job"]), imported):
            answer = service.ask(model, "marginal", **expected["question"])
            assert answer["log_density"] == pytest.approx(expected["log_density"], rel=expected.get("tolerance", 1e-9))
        for alias, log_density in expected.get("aliases", {}).items():
            found = service.ask(f"@{alias}", "marginal", **expected["question"])["log_density"]
            assert found == pytest.approx(log_density, rel=expected["tolerance"])
        old_model = service.model_of(expected["finished_job"])
        service.http.put("/v1/aliases/prod", json={"model_id": old_model}).raise_for_status()
        assert service.ask("@prod", "marginal", **expected["question"]) == answer
        resumed = service.post(f"/v1/jobs/{expected['finished_job']}/resume", {"sweeps": 2, "alias": "prod"})["id"]
        for job in (expected["interrupted_job"], resumed):
            service.model_of(job)
            assert service.logged("going on from the checkpoint", job_id=job, seconds=1)
        alias = service.get("/v1/aliases/prod")
        assert (alias["model_id"], alias["history"][0]["model_id"]) == (service.model_of(resumed), old_model)

        more = {"content": expected.get("more_rows", example_csv(40, seed=1) + "fuji,180.5,76.1,15.2,0,table\n")}
        extended = service.post("/v1/datasets", params={"extends": expected["dataset"]["id"]}, **more)
        assert (extended["extends"], extended["n_rows"]) == (
            expected["dataset"]["id"],
            expected["dataset"]["n_rows"] + 41,
        )
        assert (extended["columns"][1]["step"], service.get(dataset)["extends"]) == (0.1, None)
        assert service.get(f"{dataset}/histograms")["columns"] == expected["histograms"]["columns"]
        service.http.delete(dataset).raise_for_status()
        problem(service.http.post("/v1/datasets", params={"extends": extended["extends"]}, **more), 404)
        problem(service.http.post("/v1/datasets?extends=", **more), 422)
        service.train(extended["id"], training=QUICK, alias="prod")
        assert service.ask("@prod", "marginal", rows=[{"variety": "fuji"}])["log_density"][0] > -10


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_export_does_the_four_tasks(release, service):
    expected = json.loads((release / "expected.json").read_text())
    about = service.post("/v1/models/import", content=(release / "model.spn").read_bytes())
    assert has_all_of(expected.get("about", {"rules": [], "evaluation": None}), about)
    made = service.ask(about["id"], "synthesize", n=30, seed=0)
    assert list(made["rows"][0]) == [column["name"] for column in about["columns"]]
    assert ("old_model" in [warning["code"] for warning in made["warnings"]]) == (release.name == "1")
    rows = [made["rows"][0] | {"weight_g": 9000}, *made["rows"][1:]]
    assert service.ask(about["id"], "odd", rows=rows)["rows"][0].items() >= {"row": 0, "column": "weight_g"}.items()
    assert service.ask(about["id"], "fill", rows=[{"variety": "bramley"}])["rows"][0]["weight_g"] > 180
    weight = service.ask(about["id"], "evaluate", rows=made["rows"])["columns"]["weight_g"]
    assert weight["mae"] < weight["baseline"]["mae"]
    if "scores" in expected:
        found = service.ask(about["id"], "anomalies", **expected["question"])["rows"]
        assert [[row["score"], row["p_value"]] for row in found] == [
            pytest.approx(own, rel=0.02) for own in expected["scores"]
        ]
    heavy = service.http.post(
        f"/v1/models/{about['id']}/drift", json={"rows": [{"weight_g": 500 + n} for n in range(50)]}
    )
    assert heavy.json()["code"] == "old_model" if release.name == "1" else list(heavy.json()["columns"]) == ["weight_g"]
