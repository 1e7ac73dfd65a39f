"""Aliases, with two API processes on SQLite and on PostgreSQL."""

import json
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from app.example import example_csv
from tests.harness import ENDLESS, QUICK, Process, Service, problem, until
from tests.stack import Switch, scratch_database

RELEASE = Path(__file__).parents[1] / "released/1"
QUESTION = json.loads((RELEASE / "expected.json").read_text())["question"]
FULL, QUERY = "the-full-key", "the-query-key"
on_postgres = pytest.mark.parametrize("pair", ["postgres"], indirect=True)
on_sqlite = pytest.mark.parametrize("pair", ["sqlite"], indirect=True)


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def pair(request, tmp_path_factory):
    folder, switch = tmp_path_factory.mktemp("pair"), None
    with ExitStack() as parts:
        url = f"sqlite:///{folder}/shared.sqlite"
        if request.param == "postgres":
            address = parts.enter_context(scratch_database())
            switch = parts.enter_context(closing(Switch(address.host, address.port or 5432)))
            url = address.set(host="127.0.0.1", port=switch.port).render_as_string(hide_password=False)
        settings = {"database_url": url, "blob_url": folder / "blobs", "api_keys": f"{FULL},query:{QUERY}"}
        one, other = (parts.enter_context(Service(folder / name, 0, key=FULL, **settings)) for name in "ab")
        yield SimpleNamespace(one=one, other=other, switch=switch, settings=settings, folder=folder)


def new_model(service):
    response = service.http.post("/v1/models/import", content=(RELEASE / "model.spn").read_bytes())
    assert response.headers["x-model-id"] == response.json()["id"]
    return response.json()["id"]


def put(service, name, model):
    return service.http.put(f"/v1/aliases/{name}", json={"model_id": model})


def point(service, name, model):
    return put(service, name, model).raise_for_status().json()


def ask(service, name):
    return service.http.post(f"/v1/models/@{name}/sample", json={"n": 1})


def answerer(service, name):
    response = ask(service, name)
    assert response.status_code == 200, response.text
    assert "x-alias-stale" not in response.headers
    return response.headers["x-model-id"]


def test_an_alias_is_made_moved_promoted_and_deleted(pair):
    one, other = pair.one, pair.other
    first, second = new_model(one), new_model(one)
    made = point(one, "prod", first)
    assert made == {"name": "prod", "model_id": first, "updated_at": made["updated_at"], "history": []}
    assert point(other, "prod", first) == made
    point(one, "staging", second)
    moved = point(other, "prod", "@staging")
    assert moved["history"] == [{"model_id": first, "set_at": made["updated_at"], "replaced_at": moved["updated_at"]}]
    assert answerer(one, "prod") == second
    assert "@prod, @staging" in problem(one.http.delete(f"/v1/models/{second}"), 409, "model_in_use")
    problem(one.http.delete("/v1/models/@prod"), 409, "model_in_use")
    assert [earlier["model_id"] for earlier in point(one, "prod", first)["history"]] == [second, first]

    page = other.get("/v1/aliases", params={"limit": 1})
    rest = other.get("/v1/aliases", params={"limit": 1, "after": page["next"]})
    assert page["items"] + rest["items"] == [one.get("/v1/aliases/staging"), one.get("/v1/aliases/prod")]

    assert answerer(other, "staging") == second
    assert one.http.delete("/v1/aliases/staging").status_code == 204
    problem(ask(other, "staging"), 404, "alias_not_found")
    assert other.http.delete(f"/v1/models/{second}").status_code == 204
    problem(put(one, "prod", second), 404, "model_not_found")
    assert answerer(other, "prod") == first


def test_bad_names_are_refused_in_words(pair):
    one, model = pair.one, new_model(pair.one)
    for name in ("@prod", "a%20b", "a%00", "a%0A", "é", "-a", "a" * 65):
        assert "letter or digit" in problem(put(one, name, model), 422)
        problem(put(one, "fine", f"@{name}"), 404, "alias_not_found")
        for response in (ask(one, name), one.http.get(f"/v1/aliases/{name}"), one.http.delete(f"/v1/aliases/{name}")):
            problem(response, 404, "alias_not_found")
    assert "model_id" in problem(one.http.put("/v1/aliases/fine", json={}), 422)


@on_sqlite
def test_every_answer_about_a_model_names_it(pair):
    http, model = pair.one.http, new_model(pair.one)
    point(pair.one, "named", model)
    for path in (f"/v1/models/{model}", "/v1/models/@named", "/v1/models/%40named"):
        stream = http.post(f"{path}/sample", json={"n": 1_000_000}, headers={"Accept": "text/csv"})
        export, refusal = http.get(f"{path}/export"), http.post(f"{path}/sample", json={"n": -1})
        assert (stream.headers["transfer-encoding"], refusal.status_code) == ("chunked", 422)
        assert model in export.headers["content-disposition"]
        answers = (stream, export, refusal, http.get(path), http.head(path), http.post(f"{path}/moments"))
        assert [answer.headers["x-model-id"] for answer in answers] == [model] * 6
    assert "x-model-id" not in http.get(f"/v1/models/{'0' * 24}").headers
    assert pair.one.logged("request", path="/v1/models/@named/sample")["model_id"] == model
    assert 'route="/v1/aliases/{name}"' in http.get("/metrics").text


@on_sqlite
def test_a_query_key_reads_aliases_and_moves_none(pair):
    made = point(pair.one, "guarded", new_model(pair.one))
    with httpx.Client(base_url=pair.one.url, trust_env=False) as http:
        problem(http.get("/v1/aliases"), 401)
        http.headers["Authorization"] = f"Bearer {QUERY}"
        assert made in http.get("/v1/aliases").json()["items"]
        assert http.post("/v1/models/@guarded/marginal", json=QUESTION).is_success
        for refused in (
            http.put("/v1/aliases/guarded", json={"model_id": new_model(pair.one)}),
            http.delete("/v1/aliases/guarded"),
            http.get("/v1/models/@guarded/export"),
            http.post("/v1/jobs", json={"dataset_id": "any", "alias": "guarded"}),
            http.post("/v1/jobs/any/resume", json={"sweeps": 1, "alias": "guarded"}),
        ):
            problem(refused, 403, "forbidden")
        assert http.get("/v1/aliases/guarded").json() == made


def test_no_request_fails_or_lags_while_models_are_switched_and_deleted(pair):
    services, models, done = (pair.one, pair.other), [new_model(pair.one) for _ in range(31)], threading.Event()
    point(pair.one, "busy", models[0])
    switched = 0

    def load(service, method, rest):
        seen = set()
        while not done.is_set():
            at_least = switched
            response = service.http.request(method, f"/v1/models/@busy{rest}", json=QUESTION)
            assert response.status_code == 200, response.text
            assert models.index(response.headers["x-model-id"]) >= at_least
            seen.add(response.headers["x-model-id"])
        return seen

    kinds = [("POST", "/marginal")] * 2 + [("GET", "/export"), ("GET", "")]
    assert {answerer(service, "busy") for service in services} == {models[0]}
    with ThreadPoolExecutor(8) as pool:
        loads = [pool.submit(load, service, *kind) for service in services for kind in kinds]
        try:
            for number in range(1, len(models)):
                point(services[number % 2], "busy", models[number])
                switched = number
                services[number % 2].http.delete(f"/v1/models/{models[number - 1]}").raise_for_status()
                assert answerer(services[1 - number % 2], "busy") == models[number]
        finally:
            done.set()
        assert len(set.union(*(running.result() for running in loads))) > 1


def test_of_a_move_and_a_deletion_at_once_just_one_succeeds(pair):
    with ThreadPoolExecutor(4) as pool:
        for number in range(15):
            model, name = new_model(pair.one), f"raced-{number}"
            moves = [pool.submit(put, service, name, model) for service in (pair.one, pair.other)]
            deletion = pool.submit(pair.other.http.delete, f"/v1/models/{model}")
            outcome = [request.result().status_code for request in (*moves, deletion)]
            assert outcome in ([200, 200, 409], [404, 404, 204])


def test_a_job_moves_its_alias_only_by_succeeding(pair):
    one, before = pair.one, new_model(pair.one)
    dataset, spec = one.upload(example_csv(100))["id"], {"training": QUICK, "spn": {"structure": "balanced"}}
    for route in ("/v1/jobs", "/v1/jobs/estimate"):
        assert "alias: " in problem(one.http.post(route, json={"dataset_id": dataset, "alias": "@x"}), 422)
    key, asked = {"Idempotency-Key": "k"}, {"dataset_id": dataset, **spec}
    overtaken = one.post("/v1/jobs", asked | {"alias": "trained"}, headers=key)["id"]
    problem(one.http.post("/v1/jobs", json=asked | {"alias": "other"}, headers=key), 409, "idempotency_key_reused")
    until(lambda: point(one, "trained", new_model(one))["updated_at"] > one.job(overtaken)["created_at"])
    point(one, "kept", before)
    one.post(f"/v1/jobs/{one.submit(dataset, **ENDLESS, alias='kept')}/cancel")
    lost = one.upload(example_csv(50))["id"]
    failing = one.submit(lost, **spec, alias="kept")
    (pair.folder / "blobs/datasets" / lost).unlink()

    with Process(one.folder, "worker", **pair.settings):
        job = one.finished(overtaken)
        assert answerer(pair.other, "trained") == job["model_id"]
        assert (job["alias"], job["spec"]["alias"]) == ("trained", "trained")
        assert "alias_moved_meanwhile" in [warning["code"] for warning in job["warnings"]]
        assert b'"alias"' not in one.http.get("/v1/models/@trained/export").content
        assert one.finished(failing)["status"] == "failed"
        assert answerer(one, "kept") == before

        one.model_of(one.post(f"/v1/jobs/{overtaken}/resume", {"sweeps": 2})["id"])
        assert answerer(one, "trained") == job["model_id"]
        resumed = one.finished(one.post(f"/v1/jobs/{overtaken}/resume", {"sweeps": 2, "alias": "trained"})["id"])
        assert answerer(pair.other, "trained") == resumed["model_id"]
        assert "alias_moved_meanwhile" not in [warning["code"] for warning in resumed["warnings"]]


@on_sqlite
def test_queries_by_alias_do_not_wait_for_a_writer(pair):
    model = point(pair.one, "unhindered", new_model(pair.one))["model_id"]
    with closing(sqlite3.connect(pair.folder / "shared.sqlite")) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert answerer(pair.other, "unhindered") == model


@on_postgres
def test_while_the_database_is_out_an_alias_is_its_last_model_and_says_so(pair):
    one, other = pair.one, pair.other
    first, second = new_model(one), new_model(one)
    point(one, "lasting", first)
    assert answerer(other, "lasting") == first
    with pair.switch.cut():
        response = ask(other, "lasting").raise_for_status()
        assert response.headers["x-model-id"] == first
        assert float(response.headers["x-alias-stale"]) >= 0
        for refused in (ask(other, "unheard-of"), other.http.get("/v1/models/@lasting"), put(one, "lasting", second)):
            problem(refused, 503, "database_unavailable")
    point(one, "lasting", second)
    assert until(lambda: "x-alias-stale" not in ask(other, "lasting").headers)
    assert answerer(other, "lasting") == second
