"""Keys, hosts, limits, logs and metrics."""

import gzip
import json
import socket

import httpx
import pytest

from app.example import example_csv
from app.library.target import LocalTarget
from tests.harness import APPLE, QUICK, Process, Service, fingerprint, problem

FULL, QUERY = "the-full-key", "the-query-key"
SEVEN_LABELS = {"rows": [{"a": letter} for letter in "abcdefg"], "columns": {"a": {"type": "categorical"}}}


def room_for_two(export):
    return int(2.9 * LocalTarget.of_export(export)._answerer.table.n_bytes)


@pytest.fixture(scope="module")
def exported(service, fruit):
    model = service.train(fruit, training=QUICK)
    return service.http.get(f"/v1/models/{model}/export").content, fingerprint(service, model)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, exported):
    limits = {
        "max_upload_bytes": 2_000_000,
        "max_decompressed_bytes": 3_000_000,
        "max_json_bytes": 50_000,
        "max_rows": 2000,
        "max_columns": 10,
        "max_categories": 5,
        "max_draws": 64,
        "max_query_rows": 5000,
        "max_query_work": 200_000,
        "max_queued_jobs": 2,
        "model_cache_bytes": room_for_two(exported[0]),
    }
    with Service(
        tmp_path_factory.mktemp("guarded"), 0, key=FULL, api_keys=f"{FULL},query:{QUERY}", **limits
    ) as running:
        running.model = running.post("/v1/models/import", content=exported[0])["id"]
        yield running


def status_before_any_body(service, path, *headers):
    """Announces a huge body and sends none: only a server that does not wait for it can answer."""
    url = httpx.URL(service.url)
    with socket.create_connection((url.host, url.port), timeout=30) as connection:
        lines = [f"POST {path} HTTP/1.1", "Host: localhost", "Content-Length: 99999999999", *headers, "", ""]
        connection.sendall("\r\n".join(lines).encode())
        return int(connection.recv(100).split()[1])


def test_an_imported_model_answers_identically(guarded, exported):
    assert fingerprint(guarded, guarded.model) == exported[1]


def test_keys_are_checked_before_the_body_is_read(guarded):
    assert status_before_any_body(guarded, "/v1/datasets") == 401
    assert status_before_any_body(guarded, "/v1/jobs", "Authorization: Bearer wrong") == 401
    assert status_before_any_body(guarded, "/v1/models/import", f"Authorization: Bearer {QUERY}") == 403
    for path in ("/v1/datasets", "/v1/jobs", "/v1/models/import", f"/v1/models/{guarded.model}/density"):
        assert status_before_any_body(guarded, path, f"Authorization: Bearer {FULL}") == 413


def test_a_query_key_may_only_query(guarded):
    model = f"/v1/models/{guarded.model}"
    with httpx.Client(base_url=guarded.url, trust_env=False) as http:
        assert [http.get(path).status_code for path in ("/health/ready", "/docs", "/metrics", model)] == [
            200,
            200,
            401,
            401,
        ]
        http.headers["Authorization"] = f"Bearer {QUERY}"
        assert http.get(model).is_success
        assert http.post(f"{model}/density", json={"rows": [APPLE]}).is_success
        for refused in (
            http.delete(model),
            http.get(f"{model}/export"),
            http.get("/v1/datasets"),
            http.post("/v1/jobs"),
        ):
            problem(refused, 403, "forbidden")


def test_head_is_get_without_the_body(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as http:  # one connection: a stray body would garble it
        for path in ("/", "/docs", "/health/live", "/health/ready", "/static/main.js"):
            head, get = http.head(path), http.get(path)
            assert (head.status_code, head.headers["content-length"]) == (200, str(len(get.content)))
        assert http.head("/v1/models").status_code == 401
        http.headers["Authorization"] = f"Bearer {QUERY}"
        assert [http.head(path).status_code for path in ("/v1/models", "/v1/jobs")] == [200, 403]


def test_without_keys_other_hosts_and_sites_are_refused(service):
    problem(service.http.get("/v1/jobs", headers={"Host": "rebound.example"}), 403, "host_not_allowed")
    for headers in ({"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
        problem(service.http.post("/v1/datasets", content="a\n1.5\n", headers=headers), 403, "cross_site_request")
    assert service.http.post("/v1/datasets", content="a\n1.5\n", headers={"Origin": service.url}).status_code == 201


def test_without_keys_only_loopback_is_served(tmp_path):
    with Process(tmp_path, "serve", "--host", "0.0.0.0", "--port", 0) as refused:
        assert refused.popen.wait(60) == 1
    assert "SPN_API_KEYS" in refused.log_path.read_text()


@pytest.mark.parametrize(
    ("content", "status", "limit"),
    [
        (lambda: iter([b"1.5\n" * 100_000] * 6), 413, "UPLOAD_BYTES"),
        (lambda: gzip.compress(b"1.5\n" * 1_000_000), 413, "DECOMPRESSED_BYTES"),
        (lambda: example_csv(2001), 422, "ROWS"),
        (lambda: "1.5," * 10 + "2.5\n", 422, "COLUMNS"),
        (lambda: json.dumps(SEVEN_LABELS), 422, "CATEGORIES"),
    ],
)
def test_upload_limits_are_named(guarded, content, status, limit):
    assert f"SPN_MAX_{limit}" in problem(guarded.http.post("/v1/datasets", content=content()), status, "limit_exceeded")


def test_job_and_query_limits_are_named(guarded):
    job, model = {"dataset_id": guarded.upload(example_csv(30))["id"]}, f"/v1/models/{guarded.model}"
    for path, request, limit in (
        ("/v1/jobs", {"json": job | {"training": {"draws": 65}}}, "DRAWS"),
        ("/v1/jobs", {"json": job | {"spn": {"structure": "balanced", "sum_children": 99}}}, "NODES"),
        ("/v1/jobs", {"content": "[" * 40 + "]" * 40}, "JSON_DEPTH"),
        ("/v1/jobs", {"content": "[" * 20_000 + "]" * 20_000}, "JSON_DEPTH"),
        (f"{model}/sample", {"json": {"n": 5001}}, "QUERY_ROWS"),
        (f"{model}/marginal", {"json": {"rows": [{}] * 4000}}, "QUERY_WORK"),
    ):
        assert f"SPN_MAX_{limit}" in problem(guarded.http.post(path, **request), 422, "limit_exceeded")
    accepted = [guarded.post("/v1/jobs", job)["id"] for _ in range(2)]
    busy = guarded.http.post("/v1/jobs", json=job)
    assert "SPN_MAX_QUEUED_JOBS" in problem(busy, 429)
    assert busy.headers["retry-after"]
    assert guarded.metrics()["spn_queue_depth"] == 8
    guarded.post(f"/v1/jobs/{accepted[0]}/cancel")
    assert guarded.http.post("/v1/jobs", json=job).status_code == 202


def test_the_model_cache_is_bounded_in_bytes(guarded, exported):
    for _ in range(4):
        assert fingerprint(guarded, guarded.post("/v1/models/import", content=exported[0])["id"]) == exported[1]
    found = guarded.metrics()
    assert 0 < found["spn_model_cache_bytes"] <= room_for_two(exported[0])
    assert found["spn_model_cache_misses_total"] >= 4
    assert found["spn_request_seconds_count"] > 0


def test_logs_carry_ids_and_no_secret(guarded, service, fruit_model):
    response = guarded.http.get(f"/v1/jobs/{QUERY}%0Aforged", headers={"X-Request-ID": "trace-me"})
    assert response.headers["x-request-id"] == "trace-me"
    assert guarded.logged("request", request_id="trace-me")["path"] == "/v1/jobs/***\nforged"
    assert FULL not in guarded.log_path.read_text()
    assert service.logged("job accepted")["request_id"]
    assert service.metrics()["spn_sweeps_total"] >= 160
