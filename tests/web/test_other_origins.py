"""A page of another origin that asks a model with a query key."""

import sys

from benchmarks.servers import free_port
from tests.harness import Service
from tests.stack import Server

ASK = """async ([url, key]) => {
    const headers = {Authorization: `Bearer ${key}`, "Content-Type": "application/json"};
    const answer = await fetch(url, {method: "POST", headers, body: '{"n": 2}'}).catch(() => null);
    if (!answer) return "blocked";
    const body = await answer.json();
    return [answer.status, answer.headers.get("X-Model-Id"), body.code ?? body.rows.length];
}"""


def test_only_a_listed_origin_reads_answers_and_refusals(browser, tmp_path):
    port = free_port()
    site = Server([sys.executable, "-m", "http.server", "--bind", "127.0.0.1", port], port, cwd=tmp_path)
    settings = {"api_keys": "full-key,query:query-key", "cors_origins": f"http://localhost:{port}"}
    with site, Service(tmp_path, 0, key="full-key", **settings) as service, browser.new_page() as tab:
        model = service.import_released_model()
        url = f"{service.url}/v1/models/{model}/sample"
        tab.goto(f"http://localhost:{port}")
        assert tab.evaluate(ASK, [url, "query-key"]) == [200, model, 2]
        assert tab.evaluate(ASK, [url, "wrong-key"]) == [401, None, "unauthorized"]
        tab.goto(f"http://127.0.0.1:{port}")
        assert tab.evaluate(ASK, [url, "query-key"]) == "blocked"
