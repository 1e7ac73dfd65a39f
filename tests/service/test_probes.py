"""What an orchestrator and a scraper see."""

import asyncio

import httpx
import pytest

from app.api.application import create_app
from app.core.settings import Settings
from app.store.store import Store
from benchmarks.servers import free_port
from tests.harness import Service, problem, until

PROBES = ("/health/live", "/health/serving", "/health/ready")


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("named"), 0, allowed_hosts="spn.example") as running:
        until(lambda: running.http.get("/health/serving").is_success, 300, "the kernels' loading")
        yield running


def test_a_process_serves_once_it_has_its_kernels_though_no_store_works(tmp_path):
    database, redis = (f"{scheme}://127.0.0.1:{free_port()}/0" for scheme in ("postgresql", "redis"))
    application = create_app(Store(Settings(data_dir=tmp_path, database_url=database, redis_url=redis)), True)

    def get(path):  # without the lifespan, so the kernels load when this test says
        client = httpx.AsyncClient(transport=httpx.ASGITransport(application), base_url="http://localhost")
        return asyncio.run(client.get(path))

    assert "kernels" in problem(get("/health/serving"), 503, "starting")
    application.state.services.lifecycle.load_kernels()
    assert [get(path).status_code for path in PROBES] == [200, 200, 503]


@pytest.mark.parametrize("host", ["10.1.2.3:8000", "[fd00::7]:8000", "spn-api-0.cluster.local"])
def test_probes_pass_under_any_host_and_the_api_does_not(named, host):
    for method in ("GET", "HEAD"):
        assert [named.http.request(method, path, headers={"Host": host}).status_code for path in PROBES] == [200] * 3
    for path in ("/v1/models", "/", "/health/live/more"):
        problem(named.http.get(path, headers={"Host": host}), 403, "host_not_allowed")


def test_metrics_may_be_scraped_by_address_but_not_under_an_unlisted_name(named):
    hosts = {"10.1.2.3:8000": 200, "[fd00::7]": 200, "spn.example": 200, "10.1.2.3.other.example": 403}
    assert {host: named.http.get("/metrics", headers={"Host": host}).status_code for host in hosts} == hosts
