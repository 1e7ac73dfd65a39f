"""Which origins' pages may call the API. tests/web/test_other_origins.py shows it in a browser."""

import pytest

from app.core.settings import parse_origins
from tests.harness import Process, Service, problem

LISTED, OTHER = "https://app.example", "https://other.example"


def preflight(service, origin):
    asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    return service.http.options("/v1/datasets", headers={"Origin": origin, **asked})


def test_it_is_off_by_default(service):
    for response in (preflight(service, LISTED), service.http.get("/v1/models", headers={"Origin": LISTED})):
        assert [name for name in response.headers if name.startswith("access-control-")] == []


def test_without_keys_only_a_listed_origin_may_write(tmp_path):
    def upload(origin):
        headers = {"Origin": origin, "Sec-Fetch-Site": "cross-site"}
        return service.http.post("/v1/datasets", content="a\n1.5\n", headers=headers)

    with Service(tmp_path, 0, cors_origins=LISTED) as service:
        assert preflight(service, LISTED).headers["access-control-allow-origin"] == LISTED
        assert "SPN_CORS_ORIGINS" in problem(preflight(service, OTHER), 403, "origin_not_allowed")
        created = upload(LISTED)
        assert (created.status_code, created.headers["access-control-allow-origin"]) == (201, LISTED)
        assert "access-control-allow-credentials" not in created.headers
        for origin in (OTHER, f"{LISTED}.other.example", "null"):
            problem(refused := upload(origin), 403, "cross_site_request")
            assert "access-control-allow-origin" not in refused.headers


def test_a_star_lets_in_any_origin_that_has_a_key(tmp_path):
    with Service(tmp_path, 0, cors_origins="*", api_keys="a-key") as service:
        assert preflight(service, OTHER).headers["access-control-allow-origin"] == "*"
        problem(service.http.get("/v1/models", headers={"Origin": OTHER}), 401)


def test_origins_are_read_as_a_browser_spells_them():
    written = " HTTPS://App.Example:443/, http://localhost:8080,http://[::1]:80,"
    assert parse_origins(written) == [LISTED, "http://localhost:8080", "http://[::1]"]


@pytest.mark.parametrize("origin", ["app.example", f"{LISTED}/page", "https://*.example", "null"])
def test_what_is_no_origin_is_named(origin):
    with pytest.raises(ValueError, match="is no origin") as refusal:
        parse_origins(f"{LISTED},{origin}")
    assert repr(origin) in str(refusal.value)


def test_a_star_without_keys_is_refused(tmp_path):
    status, said = Process(tmp_path, "serve", "--port", 0, cors_origins="*").run()
    assert (status, "SPN_CORS_ORIGINS" in said, "SPN_API_KEYS" in said) == (1, True, True)
