"""From a file to answers, through a real server and real workers."""

import io
import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

from app.example import example_csv
from tests.harness import APPLE, ENDLESS, QUICK, fingerprint, problem, until

TABLE = pl.read_csv(io.StringIO(example_csv()))


def test_a_default_job_fills_in_its_spec_and_learns_the_table(service, fruit):
    response = service.http.post("/v1/jobs", json={"dataset_id": fruit})
    assert (response.status_code, response.headers["location"]) == (202, f"/v1/jobs/{response.json()['id']}")
    job = service.finished(response.json()["id"])
    assert job["progress"] == {"phase": "done", "fraction": 1, "eta_seconds": 0}
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert all(job["spec"]["training"][name] for name in ("chains", "sweeps", "burn_in", "draws"))
    assert job["warnings"] == []
    model = service.get(f"/v1/models/{job['model_id']}")
    estimate = service.post("/v1/jobs/estimate", {"dataset_id": fruit})
    assert all(model["sizes"][count] <= estimate[count] for count in ("sum_nodes", "product_nodes", "leaves", "nodes"))
    diagnostics = model["diagnostics"]
    assert (diagnostics["ensemble"], diagnostics["split_r_hat"]) == (True, None)
    assert all(chain["effective_sample_size"] > 0 and chain["split_r_hat"] > 0 for chain in diagnostics["chains"])
    assert sum(diagnostics["family_weights"]["weight_g"].values()) == pytest.approx(1)
    assert service.get(f"/v1/jobs/{job['id']}/trace")["chains"] == diagnostics["chains"]

    rows = pl.DataFrame(service.ask(model["id"], "sample", n=5000, seed=0, given={"variety": "cox"})["rows"])
    cox = TABLE.filter(variety="cox")
    assert rows["weight_g"].mean() == pytest.approx(cox["weight_g"].mean(), rel=0.03)
    assert rows.select(pl.corr("weight_g", "diameter_mm")).item() > 0.8


@pytest.mark.parametrize(
    ("spec", "linked"),
    [
        ({}, True),
        ({"spn": {"linked": False}}, False),
        ({"spn": {"linked": True, "families": {"weight_g": ["gaussian"]}}}, False),
        ({"spn": {"linked": True, "structure": "balanced"}}, False),
        ({"spn": {"sum_children": 2}}, False),
        ({"training": {"sampler": "bottom_up"}}, False),
    ],
    ids=str,
)
def test_leaves_are_linked_unless_the_spec_rules_that_out(service, fruit, spec, linked):
    job = service.finished(service.submit(fruit, spn=spec.get("spn", {}), training=QUICK | spec.get("training", {})))
    assert (job["status"], job["spec"]["spn"]["linked"]) == ("succeeded", linked)
    assert service.finished(service.post("/v1/jobs", job["spec"])["id"])["spec"] == job["spec"]


def test_questions_agree_with_each_other(service, fruit_model):
    def ask(question, **body):
        return service.ask(fruit_model, question, **body)

    heavy, given = {"weight_g": {"min": 200}}, {"variety": {"in": ["gala", "bramley"]}}
    both, margin = ask("marginal", rows=[heavy | given, given])["log_density"]
    assert ask("conditional", rows=[heavy], given=given)["log_density"] == pytest.approx([both - margin])
    assert ask("conditional", rows=[heavy, {}], given=[given, heavy])["log_density"] == pytest.approx(
        [both - margin, 0]
    )
    chances = ask("moments", given=heavy)["columns"]["variety"]["probabilities"]
    predicted = ask("predict", rows=[heavy], columns=["variety"], pooling="joint")["rows"][0]
    # To the documented hundredth, since the two may treat the unknown labels' effects differently.
    assert predicted == {"variety": {"value": "bramley", "probabilities": pytest.approx(chances, abs=0.01)}}
    answer = ask("density", rows=[APPLE], uncertainty=True)
    assert answer["interval"][0][0] < answer["log_density"][0] < answer["interval"][0][1]
    usual, odd = ask("anomalies", rows=[APPLE, APPLE | {"sugar_brix": 9.5}])["rows"]
    assert odd["score_p_value"] < 0.05 < usual["score_p_value"]
    assert odd["p_value"] < usual["p_value"] / 2
    assert max(odd["columns"], key=odd["columns"].get) == "sugar_brix"
    information = np.array(ask("dependence", columns=["weight_g", "diameter_mm", "grade"])["mutual_information"])
    assert information[0, 1] > 1 > 0.2 > information[0, 2]


def test_rows_may_come_in_any_form(service, fruit_model):
    url, head = f"/v1/models/{fruit_model}/marginal", TABLE.head(9)
    expected = service.post(url, {"rows": head.to_dicts()})["log_density"]
    frame, parquet = {"columns": head.columns, "data": head.rows()}, io.BytesIO()
    head.write_parquet(parquet)
    as_json = {"content-type": "application/json"}
    for request in (
        {"json": frame},
        {"json": {"rows": frame}},
        {"content": json.dumps(frame)},
        {"content": head.write_csv()},
        {"content": head.write_csv(separator="|"), "params": {"options": '{"delimiter": "|"}'}},
        {"content": head.write_ndjson(), "headers": as_json},
        {"content": head.write_json(), "headers": as_json},
        {"files": {"file": parquet.getvalue()}, "data": {"uncertainty": "true"}},
    ):
        assert service.http.post(url, **request).json()["log_density"] == expected, request
    assert len(set(service.post(url, {"rows": [{"blemishes": v} for v in (3, 3.0, "3")]})["log_density"])) == 1


def test_probability_zero_is_null_and_the_rest_is_answered(service, fruit_model):
    answer = service.ask(fruit_model, "marginal", rows=[{"variety": "pear"}, APPLE, {"weight_g": -1}])
    assert [value is None for value in answer["log_density"]] == [True, False, True]
    assert "rows[0]: column 'variety'" in answer["warnings"][0]["detail"]


@pytest.mark.parametrize(
    ("question", "body", "named"),
    [
        ("density", {"rows": [{"variety": "gala"}]}, "'weight_g'"),
        (
            "marginal",
            {"rows": [{}, {"wieght_g": 1}]},
            "rows[1]: There is no column 'wieght_g'. Did you mean 'weight_g'?",
        ),
        ("marginal", {"rows": [{"weight_g": "heavy"}]}, "heavy"),
        ("marginal", {"rows": [{"variety": {"min": 1}}]}, "'variety'"),
        ("marginal", {"rows": [{"weight_g": {"min": 2, "max": 1}}]}, "min is above"),
        ("marginal", {"rows": [], "colour": 1}, "colour: unknown field"),
        ("marginal", {"columns": ["weight_g"], "data": [[1, 2]]}, "data[0]"),
        ("conditional", {"rows": [{"grade": "juice"}], "given": {"grade": "table"}}, "'grade'"),
        ("conditional", {"rows": [{}], "given": {"variety": "pear"}}, "'variety'"),
        ("conditional", {"rows": [{}], "given": [{}, {}]}, "given has 2 rows"),
        ("sample", {"n": 1, "given": {"blemishes": 0.5}}, "'blemishes'"),
        ("sample", {"n": -1}, "n:"),
    ],
)
def test_a_bad_query_is_told_its_cause(service, fruit_model, question, body, named):
    assert named in problem(service.http.post(f"/v1/models/{fruit_model}/{question}", json=body), 422)


@pytest.mark.parametrize(
    ("spec", "named"),
    [
        ({"spn": {"structure": "skewed", "sum_children": 30}}, "Lower spn.sum_children"),
        ({"spn": {"families": {"weight_g": ["poisson"]}}}, "'weight_g'"),
        ({"spn": {"subsample_ratio": {"wight_g": 0.5}}}, "Did you mean 'weight_g'"),
        ({"spn": {"structure": "graph"}}, "spn.root"),
        ({"training": {"sweeps": 5, "burn_in": 5}}, "burn_in"),
        ({"training": {"chains": 4, "draws": 2}}, "draws"),
        ({"training": {"sweep": 5}}, "training.sweep: unknown field"),
    ],
)
def test_a_bad_job_is_refused_before_it_is_queued(service, fruit, spec, named):
    assert named in problem(service.http.post("/v1/jobs", json={"dataset_id": fruit, **spec}), 422)


def test_bad_bodies_and_addresses_get_problems(service):
    problem(service.http.post("/v1/jobs", content=b'{"dataset_id": NaN}'), 422, "invalid_json")
    problem(service.http.post("/v1/jobs", json={"dataset_id": "\0"}), 404, "dataset_not_found")
    problem(service.http.post("/v1/datasets", files={"table": b"a\n1\n"}), 422, "invalid_form")
    assert "ine 3" in problem(service.http.post("/v1/datasets", content=b"a,b\n1,2\n3,4,5\n6,7\n"), 422)
    problem(service.http.get("/v1/jobs", params={"limit": 0}), 422, "invalid_request")
    problem(service.http.get("/v1/nothing"), 404, "not_found")


def test_a_graph_gives_its_exact_posterior_predictive(service):
    dataset = service.post("/v1/datasets", {"rows": [{"visits": n} for n in (0, 3, 1, None)]})
    nodes = [{"id": "a", "type": "leaf", "column": "visits", "family": "poisson", "prior": {"shape": 2, "rate": 1}}]
    spn = {"structure": "graph", "root": "a", "nodes": nodes}
    model = service.train(dataset["id"], spn=spn, training={"chains": 2, "sweeps": 4, "draws": 4000})
    answer = service.ask(model, "density", rows=[{"visits": 0}])
    assert math.exp(answer["log_density"][0]) == pytest.approx((4 / 5) ** 6, abs=0.01)


def test_a_short_run_is_warned_of_and_held_out_fit_is_reported(service, fruit):
    training = {"sampler": "bottom_up", "chains": 1, "sweeps": 4, "validation_fraction": 0.2}
    model = service.get(
        f"/v1/models/{service.train(fruit, spn={'structure': 'skewed', 'sum_children': 2}, training=training)}"
    )
    assert [warning["code"] for warning in model["warnings"]] == ["run_too_short"]
    assert model["n_rows"] == 800
    assert -20 < model["diagnostics"]["held_out_log_likelihood"] < -8
    assert None not in model["diagnostics"]["chains"][0]["held_out_log_likelihood"]


def test_the_variational_method_trains_and_resumes(service, fruit):
    training = {"sampler": "collapsed_variational", "chains": 1, "sweeps": 6}
    job = service.submit(fruit, spn={"structure": "balanced", "sum_children": 2}, training=training)
    service.model_of(job)
    model = service.model_of(service.post(f"/v1/jobs/{job}/resume", {"sweeps": 20})["id"])
    bounds = service.get(f"/v1/models/{model}")["diagnostics"]["chains"][0]["log_likelihood"]
    assert (len(bounds), sorted(bounds)) == (26, bounds)
    assert service.ask(model, "density", rows=[APPLE])["log_density"][0] > -15


def test_max_seconds_ends_an_endless_job_with_a_usable_model(service, fruit):
    job = service.finished(service.submit(fruit, training={"sweeps": 10_000_000, "max_seconds": 2}))
    assert job["warnings"][0]["code"] == "time_limit"
    assert service.ask(job["model_id"], "density", rows=[APPLE])["log_density"][0] > -15


def test_a_short_max_seconds_trains_on_part_of_a_large_table(service):
    dataset = service.upload("a,b\n" + "1.5,x\n2.5,y\n" * 50_000)["id"]
    job = service.get(f"/v1/jobs/{service.submit(dataset, training={'max_seconds': 0.5})}", params={"wait": 300})
    assert job["warnings"][0]["code"] == "row_limit"
    assert service.get(f"/v1/models/{job['model_id']}")["n_rows"] == job["spec"]["training"]["max_rows"] < 100_000


def test_resuming_equals_having_run_on(service, fruit):
    first = service.submit(fruit, training=QUICK | {"sweeps": 13})
    service.model_of(first)
    second = service.post(f"/v1/jobs/{first}/resume", {"sweeps": 9})
    assert second["resumed_from"] == first
    straight = service.train(fruit, training=QUICK | {"sweeps": 22, "burn_in": 13})
    assert fingerprint(service, service.model_of(second["id"])) == fingerprint(service, straight)
    assert service.logged("going on from the checkpoint of sweep 13", job_id=second["id"])


def test_a_cancelled_job_stops_frees_its_dataset_and_can_be_resumed(service):
    dataset = service.upload(example_csv(200))["id"]
    job = service.submit(dataset, **ENDLESS)
    progress = until(lambda: (now := service.job(job)["progress"])["phase"] == "sampling" and now, 300)
    assert progress["eta_seconds"] > 0
    assert job in problem(service.http.delete(f"/v1/datasets/{dataset}"), 409, "dataset_in_use")
    problem(service.http.post(f"/v1/jobs/{job}/resume", json={"sweeps": 5}), 409, "job_unfinished")
    assert service.post(f"/v1/jobs/{job}/cancel")["status"] == "cancelled"
    resumed = service.post(f"/v1/jobs/{job}/resume", {"sweeps": 5})
    service.logged("task stopped", job_id=job)
    assert resumed["spec"]["training"]["sweeps"] == service.checkpoints(job)[0]["sweep"] + 5
    model = service.model_of(resumed["id"])
    problem(service.http.post(f"/v1/jobs/{resumed['id']}/cancel"), 409, "job_finished")

    assert service.http.delete(f"/v1/datasets/{dataset}").status_code == 204
    assert service.checkpoints(job) == []
    assert not list(service.data_dir.glob(f"blobs/*/{job}*"))
    problem(service.http.post(f"/v1/jobs/{job}/resume", json={"sweeps": 5}), 409, "dataset_deleted")
    assert service.ask(model, "density", rows=[APPLE])["log_density"][0] < 0
    assert service.http.delete(f"/v1/models/{model}").status_code == 204
    problem(service.http.post(f"/v1/models/{model}/sample", json={"n": 1}), 404, "model_not_found")


def test_concurrent_posts_with_one_key_make_one_job(service, fruit):
    def post(seed):
        body = {"dataset_id": fruit, "training": QUICK | {"seed": seed}}
        return service.http.post("/v1/jobs", json=body, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(8) as pool:
        assert len({response.json()["id"] for response in pool.map(post, [1] * 8)}) == 1
    problem(post(2), 409, "idempotency_key_reused")


def test_lists_are_paged_newest_first(service):
    ids = [service.upload(example_csv(20, seed))["id"] for seed in range(3)]
    first = service.get("/v1/datasets", params={"limit": 2})
    second = service.get("/v1/datasets", params={"limit": 2, "after": first["next"]})
    assert [item["id"] for item in first["items"] + second["items"]][:3] == ids[::-1]


def test_histograms_count_every_cell(service, fruit):
    columns = service.get(f"/v1/datasets/{fruit}/histograms")["columns"]
    assert {name: sum(column["counts"]) for name, column in columns.items()} == TABLE.count().row(0, named=True)
    assert columns["blemishes"]["counts"][0] == (TABLE["blemishes"] == 0).sum()
