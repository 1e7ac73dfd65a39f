"""Several API processes behind one port."""

from contextlib import contextmanager

import httpx
import psutil
import pytest

from tests.harness import Service, is_gone, problem, until


@pytest.fixture
def pair(tmp_path):
    with Service(tmp_path, 0, "--api-processes", 2, environment={"TMPDIR": str(tmp_path)}) as running:
        running.http.headers["Connection"] = "close"  # so that each request may go to either
        until(lambda: len(pids(running)) == 2, 300, "the start of both processes")
        yield running


def pids(service, metric="spn_api_process_up"):
    return {int(sample.labels["pid"]) for sample in service.samples() if sample.name == metric}


def sampled(service):
    counts = (sample for sample in service.samples() if sample.name == "spn_request_seconds_count")
    return sum(sample.value for sample in counts if sample.labels["route"].endswith("/sample"))


@contextmanager
def frozen(pid):
    """The other process then takes every new connection."""
    process = psutil.Process(pid)
    process.suspend()
    until(lambda: process.status() == psutil.STATUS_STOPPED)
    yield
    process.resume()


def test_each_answers_and_reports_on_all_and_one_that_dies_is_replaced(pair):
    model, (one, other), answers, loaded = pair.import_released_model(), pids(pair), [], []
    for pid in (one, other):
        with frozen(pid):
            answers.append(pair.ask(model, "sample", n=3, seed=1))
            loaded.append(pair.metrics()["spn_model_cache_bytes"])
    assert answers[0] == answers[1]
    assert loaded[1] == 2 * loaded[0] > 0
    for pid in (one, other):
        with frozen(pid):
            assert (sampled(pair), pair.metrics()["spn_model_cache_misses_total"]) == (2, 2)
            assert pids(pair, "process_resident_memory_bytes") == ({one, other} if psutil.LINUX else set())
            problem(pair.http.get("/v1/models", headers={"Host": "rebound.example"}), 403, "host_not_allowed")

    psutil.Process(one).kill()
    until(lambda: not psutil.pid_exists(one))
    until(lambda: len(found := pids(pair)) == 2 and one not in found, 300, "the replacement's start")
    assert (sampled(pair), pair.metrics()["spn_model_cache_bytes"]) == (2, loaded[0])
    with frozen(other):
        assert pair.ask(model, "sample", n=3, seed=1) == answers[0]

    assert len(list(pair.folder.glob("spn-metrics-*"))) == 1
    pair.popen.terminate()
    assert pair.popen.wait(120) == 0
    assert list(pair.folder.glob("spn-metrics-*")) == []


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's signal of a parent's death")
def test_they_end_with_a_service_that_is_killed(pair):
    family = pair.family()
    family[0].kill()
    until(lambda: all(map(is_gone, family)), what="the end of the killed service's children")
    with pytest.raises(httpx.ConnectError):
        pair.http.get("/health/live")
