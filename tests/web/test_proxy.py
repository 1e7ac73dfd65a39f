"""The dashboard and the API reference under a path of a proxy, set up as docs/operations.md says."""

import re
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from app.example import example_csv
from benchmarks.servers import free_port
from tests.harness import program
from tests.stack import Server

MANUAL = Path(__file__).parents[2] / "docs/operations.md"


@pytest.fixture
def proxied(service, tmp_path):
    port, location = free_port(), re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    folders = "".join(f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    server = f"listen 127.0.0.1:{port}; {location.replace('http://127.0.0.1:8000', service.url)}"
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}}"
        f"http {{ access_log off; {folders} server {{ {server} location / {{ return 404; }} }} }}"
    )
    with Server([program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"], port):
        yield f"http://127.0.0.1:{port}/spn"


def test_the_pages_work_under_a_sub_path(page, proxied, tmp_path):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    (tmp_path / "fruit.csv").write_text(example_csv(100))
    page.goto(proxied)
    page.locator("input[type=file]").set_input_files(tmp_path / "fruit.csv")
    expect(page.locator("#detected")).to_contain_text("100 rows")
    expect(page.locator("#curl")).to_contain_text(f"curl {proxied}/v1/datasets")
    page.get_by_label("Chains").fill("1")
    page.get_by_label("Sweeps").fill("10")
    page.keyboard.press("Enter")
    page.locator("#explore").click()
    expect(page.get_by_role("group", name="weight_g", exact=True)).to_be_visible()

    page.get_by_role("link", name="API reference").click()
    page.get_by_text("/health/live").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{proxied}/health/live") as answer:
        page.get_by_role("button", name="Execute").click()
    assert answer.value.ok
    assert [url for url in asked if url.startswith("http") and not url.startswith(proxied)] == []
    created = httpx.post(f"{proxied}/v1/datasets", content=example_csv(30), trust_env=False, timeout=300)
    assert created.headers["location"] == f"{proxied}/v1/datasets/{created.json()['id']}"
