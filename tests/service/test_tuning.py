"""Tuning, and the scores of held-out rows."""

import numpy as np
import pytest

from app.core.specs import TrainingSpec
from app.spn.encoding.training_data import split_rows
from app.store.progress import best_trial
from tests.harness import APPLE, QUICK


def test_tuning_shows_its_trials_and_trains_the_best(service, fruit):
    spn = {"structure": "balanced", "sum_children": 2, "subsample_ratio": {"grade": 0.5}}
    job = service.finished(service.submit(fruit, spn=spn, training=QUICK, tuning={"trials": 22}))
    trials = service.get(f"/v1/jobs/{job['id']}/trials")
    assert [trial["number"] for trial in trials["items"]] == list(range(22))
    assert {trial["state"] for trial in trials["items"]} == {"complete", "pruned"}
    searched = {"alpha", *(f"subsample_ratio.{name}" for name in APPLE if name != "grade")}
    assert [set(trial["params"]) for trial in trials["items"]] == [set(), *[searched] * 21]
    best, used = {"alpha": 0.5, "subsample_ratio.weight_g": 1} | trials["best"]["params"], job["spec"]["spn"]
    assert (used["alpha"], used["subsample_ratio"]["weight_g"]) == (best["alpha"], best["subsample_ratio.weight_g"])
    assert (used["sum_children"], used["subsample_ratio"]["grade"], job["status"]) == (2, 0.5, "succeeded")


@pytest.mark.parametrize(("linked", "searched"), [(True, {"node_budget"}), (False, {"sum_children", "node_budget"})])
def test_the_untuned_spec_competes_and_a_learned_network_keeps_its_priors(service, fruit, linked, searched):
    job = service.finished(service.submit(fruit, spn={"linked": linked}, training=QUICK, tuning={"trials": 4}))
    trials = service.get(f"/v1/jobs/{job['id']}/trials")
    assert [set(trial["params"]) for trial in trials["items"]] == [set(), *[searched] * 3]
    assert trials["best"]["value"] == max(trial["value"] for trial in trials["items"])
    assert job["spec"]["spn"]["subsample_ratio"] is None
    assert trials["best"]["params"].items() <= job["spec"]["spn"].items()


def test_the_first_trial_is_the_spec_as_it_would_be_untuned(service, fruit):
    spn = {"structure": "balanced", "sum_children": 2}
    tuned, plain = (service.submit(fruit, spn=spn, training=QUICK, tuning=tuning) for tuning in ({"trials": 1}, None))
    assert service.finished(tuned)["spec"]["spn"] == service.finished(plain)["spec"]["spn"]
    assert service.get(f"/v1/jobs/{tuned}/trials")["best"]["params"] == {}


def test_impossible_validation_rows_are_counted(service):
    held = split_rows(60, TrainingSpec(validation_fraction=0.2))[1]
    values = np.random.default_rng(0).standard_t(2, 60)
    values[held] = [1e6, 2e6, *np.linspace(-0.3, 0.3, 10) + 1e-7 * np.pi]
    dataset = service.post("/v1/datasets", {"rows": [{"x": x} for x in values]})["id"]
    spec = {"spn": {"families": {"x": ["categorical"]}}, "training": QUICK | {"validation_fraction": 0.2}}
    job = service.finished(service.submit(dataset, **spec, tuning={"trials": 2}))
    assert service.get(f"/v1/models/{job['model_id']}")["diagnostics"]["held_out_impossible_rows"] == 2
    assert [trial["impossible_rows"] for trial in service.get(f"/v1/jobs/{job['id']}/trials")["items"]] == [2, 2]
    assert "impossible_validation_rows" in [warning["code"] for warning in job["warnings"]]


def test_no_trial_wins_by_leaving_rows_out():
    trials = [{"state": "complete", "value": value, "impossible_rows": rows} for value, rows in ((-9, 0), (-1, 1))]
    assert best_trial(trials) is trials[0]
