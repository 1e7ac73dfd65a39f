import json
import socket
import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from click.testing import CliRunner

import spn_client
from app.cli import main
from app.client import Client, ServiceWarning
from app.example import example_csv
from spn_client import resources
from tests.client.bookings import bookings
from tests.client.orders import TRAINING, orders


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


@pytest.fixture
def model(client, fruit_model):
    return client.model(fruit_model)


@pytest.fixture
def fruit_csv(tmp_path):
    path = tmp_path / "fruit.csv"
    path.write_text(example_csv(60, seed=1))
    return path


@pytest.fixture(scope="session")
def orders_model(service):
    """With its dates and gaps modelled."""
    with Client(service.url, batch_rows=50) as client:
        with warnings.catch_warnings(action="ignore", category=ServiceWarning):
            model = client.fit(
                orders(), options={"dates": "model"}, spn={"missing": "modelled"}, training=TRAINING, progress=False
            )
        yield model


class Relay(BaseHTTPRequestHandler):
    """Passes requests on to the service, but for the server's `faults`, one for each POST, and its `most_bytes`."""

    def do_GET(self):
        self.answer(self.forward(b""))

    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.posts.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if callable(fault):  # something that happens meanwhile
            fault()
        if isinstance(fault, httpx.Response):
            self.answer(fault)
        elif len(body) > self.server.most_bytes:
            self.answer(httpx.Response(413, text=json.dumps({"code": "limit_exceeded", "detail": "Too many bytes."})))
        elif fault == "lose the answer":
            self.forward(body)
        else:
            self.answer(self.forward(body))

    def forward(self, body):
        return self.server.service.http.request(self.command, self.path, content=body, headers=self.headers.items())

    def answer(self, response):
        self.send_response(response.status_code)
        for name, value in response.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(response.content)

    def log_message(self, *_):
        """Keeps the tests' output clean."""


@pytest.fixture
def relay(service):
    """An unreliable network in front of the real service, and a `client` that goes through it."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.service, server.faults, server.posts, server.most_bytes = service, [], [], 2**30
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with Client(f"http://127.0.0.1:{server.server_port}", retries=2) as server.client:
            yield server
        server.shutdown()


@pytest.fixture
def light(service):
    with spn_client.Client(service.url) as connected:
        yield connected


@pytest.fixture(params=[spn_client.Client, Client], ids=["light", "app"])
def either(request, service):
    """Each client, with batches small enough that most calls need several."""
    with request.param(service.url, batch_rows=25) as connected:
        yield connected


@pytest.fixture
def spn(service):
    def run(*arguments, status=0, url=service.url):
        runner = CliRunner(env={"SPN_URL": url})
        result = runner.invoke(main, list(map(str, arguments)), catch_exceptions=False, color=True)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def deaf_url():
    """A port that is ours, and refuses every connection."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{deaf.getsockname()[1]}"


@pytest.fixture(autouse=True)
def default_url(deaf_url, monkeypatch):
    """Whatever runs on the developer's port 8000 is left alone."""
    monkeypatch.setattr(resources, "DEFAULT_URL", deaf_url)
    return deaf_url


@pytest.fixture(scope="session")
def bookings_csv(tmp_path_factory):
    bookings().to_csv(path := tmp_path_factory.mktemp("bookings") / "bookings.csv", index=False)
    return path


@pytest.fixture(scope="session")
def bookings_model(service, bookings_csv):
    """Its id. A fifth of the rows was held out."""
    dataset = service.upload(bookings_csv.read_bytes())
    return service.train(dataset["id"], training=TRAINING | {"validation_fraction": 0.2})
