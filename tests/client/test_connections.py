"""HTTP itself: kept-alive connections, early refusals, TLS and proxies."""

import base64
import os
import re
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import psutil
import pytest

from spn_client import Client, ServiceError, connections
from tests.harness import program, until
from tests.stack import Switch

NOTHING = b'{"items": [], "next": null}'


def ports_open_to(port):
    return {c.laddr.port for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == port}


@pytest.fixture
def switch(service):
    relay = Switch("127.0.0.1", urlsplit(service.url).port)
    yield relay
    relay.close()


def test_one_connection_is_kept_until_the_other_side_closes_it(switch, fruit_model, fruit_csv):
    with Client(f"http://127.0.0.1:{switch.port}", retries=0) as client:
        model = client.model(fruit_model)
        (first,) = ports_open_to(switch.port)
        model.sample(1)
        model.marginal(fruit_csv)
        assert ports_open_to(switch.port) == {first}
        with switch.cut():
            until(
                lambda: "CLOSE_WAIT" in [c.status for c in psutil.Process().net_connections() if c.laddr.port == first]
            )
        assert client.upload(fruit_csv).n_rows == 60  # which is never sent twice
    assert not ports_open_to(switch.port)


def test_threads_may_share_a_client(light, fruit_model):
    model = light.model(fruit_model)
    rows = [{"weight_g": 100 + n} for n in range(60)]
    with ThreadPoolExecutor(6) as threads:
        assert [found for (found,) in threads.map(model.marginal, rows)] == pytest.approx(
            model.marginal(rows), abs=1e-4
        )


class Recorder(BaseHTTPRequestHandler):
    """Lists nothing, and refuses every body unread. As a proxy, it tunnels only to the server's own `behind`."""

    def do_GET(self):
        self.server.seen.append((self.path, self.headers))
        self.answer(200, NOTHING)

    def do_POST(self):
        self.answer(413, b'{"code": "limit_exceeded", "detail": "Too many bytes."}')

    def do_CONNECT(self):
        self.server.seen.append((self.path, self.headers))
        self.answer(200, b"")
        with socket.create_connection(self.server.behind.server_address) as behind:
            threading.Thread(target=copy, args=(self.connection, behind), daemon=True).start()
            copy(behind, self.connection)

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Keeps the tests' output clean."""


def copy(source, sink):
    with suppress(OSError):
        while data := source.recv(2**16):
            sink.sendall(data)


@contextmanager
def recorder(certificate=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as server:
        server.seen, server.place = [], f"127.0.0.1:{server.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    connections._trust.cache_clear()
    yield monkeypatch
    connections._trust.cache_clear()


def test_a_refusal_is_read_though_the_body_could_not_all_be_sent(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(2**26)
    with recorder() as server, pytest.raises(ServiceError, match="Too many bytes"):
        Client(f"http://{server.place}").upload(path)


def test_a_urls_path_and_login_are_used_and_the_login_is_not_shown(environment, deaf_url):
    environment.setenv("HTTP_PROXY", deaf_url)  # not for loopback
    with recorder() as server, Client(f"http://me:p%40ss@{server.place}/spn/") as client:
        assert (list(client.jobs("queued")), client.url) == ([], f"http://{server.place}/spn")
    ((path, headers),) = server.seen
    assert (path, base64.b64decode(headers["Authorization"].split()[1])) == ("/spn/v1/jobs?status=queued", b"me:p@ss")


def test_certificates_are_checked_and_proxies_are_used(environment, tmp_path):
    pem = tmp_path / "server.pem"
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=spn",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run([program("openssl"), *request, "-keyout", pem, "-out", pem], check=True, capture_output=True)
    with recorder(pem) as secure, recorder() as proxy:
        with pytest.raises(ServiceError, match="CERTIFICATE_VERIFY_FAILED"):
            list(Client(f"https://{secure.place}", retries=0).models())
        environment.setenv("SSL_CERT_FILE", str(pem))
        connections._trust.cache_clear()
        environment.setattr(connections, "_LOOPBACK", re.compile("none"))  # as if the service were elsewhere
        environment.setenv("ALL_PROXY", f"http://me:secret@{proxy.place}")
        proxy.behind = secure
        for scheme in ("https", "http"):
            assert list(Client(f"{scheme}://{secure.place}", "a-key").models()) == []
        environment.setenv("NO_PROXY", "127.0.0.1")
        assert list(Client(f"https://{secure.place}", "a-key").models()) == []
    assert [path for path, _ in proxy.seen] == [secure.place, f"http://{secure.place}/v1/models"]
    assert [("Proxy-Authorization" in sent, "Authorization" in sent) for _, sent in proxy.seen] == [(1, 0), (1, 1)]
    assert [(sent["Proxy-Authorization"], sent["Authorization"]) for _, sent in secure.seen] == [
        (None, "Bearer a-key")
    ] * 2
