"""HTTP itself: kept-alive connections, early refusals, logins, TLS, proxies and redirects."""

import base64
import os
import re
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest

from spn_client import Client, ServiceError, proxies, transport
from tests.client.servers import recorder, self_signed
from tests.harness import until
from tests.stack import Switch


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


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if re.fullmatch(r"(?i).*_proxy|SSL_CERT_.*|SPN_API_KEY", name)]:
        monkeypatch.delenv(name)
    return monkeypatch


@pytest.fixture
def remote(environment):
    """As if the servers on loopback were elsewhere."""
    environment.setattr(proxies, "_LOOPBACK", re.compile("none"))
    return environment


@pytest.fixture
def pauses(monkeypatch):
    asked = []
    monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=asked.append))
    return asked


@pytest.fixture
def pem(tmp_path):
    return self_signed(tmp_path / "server.pem")


def failure_at(url, key=None):
    with pytest.raises(ServiceError) as failure, Client(url, key) as client:
        list(client.models())
    return failure.value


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


def test_a_login_and_a_key_are_refused_together(environment):
    environment.setenv("SPN_API_KEY", "a-key")
    with recorder() as server:
        failure = failure_at(f"http://me:secret@{server.place}")
        assert (failure.code, "secret" in failure.detail, server.seen) == ("conflicting_credentials", False, [])
        assert list(Client(f"http://me:secret@{server.place}", key="").models()) == []


def test_an_untrusted_certificate_is_named_at_once(environment, pem, pauses, tmp_path):
    with recorder(pem) as secure:
        failure = failure_at(f"https://{secure.place}")
        assert (failure.code, pauses) == ("untrusted_certificate", [])
        assert re.search("self.signed certificate.*SSL_CERT_FILE", failure.detail)
        environment.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
        assert "absent.pem, which cannot be read" in failure_at(f"https://{secure.place}").detail
    environment.setenv("SSL_CERT_FILE", str(other := self_signed(tmp_path / "other.pem", "127.0.0.2")))
    with recorder(other) as secure:
        assert "not valid for '127.0.0.1'" in failure_at(f"https://{secure.place}").detail


def test_https_to_a_plain_port_is_named_at_once(service, pauses):
    failure = failure_at(service.url.replace("http:", "https:"))
    assert (failure.code, "http://" in failure.detail, pauses) == ("tls_failed", True, [])


def test_the_authorities_are_those_of_each_new_connection(environment, pem, tmp_path):
    trusted = self_signed(tmp_path / "trusted.pem")
    with recorder(pem) as secure, Client(f"https://{secure.place}") as client:
        environment.setenv("SSL_CERT_FILE", str(pem))
        assert list(client.models()) == []
        environment.setenv("SSL_CERT_FILE", str(trusted))
        assert failure_at(client.url).code == "untrusted_certificate"
        trusted.write_bytes(pem.read_bytes())
        assert list(client.models()) == []


def test_a_proxy_gets_its_own_login_and_the_service_its_key(remote, pem):
    with recorder(pem) as secure, recorder() as proxy:
        remote.setenv("SSL_CERT_FILE", str(pem))
        remote.setenv("ALL_PROXY", f"http://me:secret@{proxy.place}")
        proxy.behind = secure
        for scheme in ("https", "http"):
            assert list(Client(f"{scheme}://{secure.place}", "a-key").models()) == []
        remote.setenv("NO_PROXY", "127.0.0.1")
        assert list(Client(f"https://{secure.place}", "a-key").models()) == []
    assert [path for path, _ in proxy.seen] == [secure.place, f"http://{secure.place}/v1/models"]
    assert [("Proxy-Authorization" in sent, "Authorization" in sent) for _, sent in proxy.seen] == [(1, 0), (1, 1)]
    assert [(sent["Proxy-Authorization"], sent["Authorization"]) for _, sent in secure.seen] == [
        (None, "Bearer a-key")
    ] * 2


@pytest.mark.parametrize(
    ("listed", "is_direct"),
    [
        ("127.0.0.0/8", True),
        ("localhost, 127.9.0.0/16, 127.0.0.3/30", True),
        ("127.0.0.0/255.255.255.0", True),
        ("*", True),
        ("127.0.1.0/24", False),
        ("127.0.0.0/99,,127.0.0.2", False),
    ],
)
def test_no_proxy_takes_ranges(remote, listed, is_direct):
    with recorder() as server, recorder() as proxy:
        remote.setenv("HTTP_PROXY", f"http://{proxy.place}")
        remote.setenv("NO_PROXY", listed)
        assert list(Client(f"http://{server.place}").models()) == []
    assert (len(server.seen), len(proxy.seen)) == (is_direct, not is_direct)


@pytest.mark.parametrize(("scheme", "status"), [("http", 407), ("https", 407), ("https", 403)])
def test_a_proxys_refusal_is_named_at_once(remote, deaf_url, scheme, status):
    with recorder(replies=[(status, {})] * 5) as proxy:
        remote.setenv("ALL_PROXY", f"http://me:secret@{proxy.place}")
        failure = failure_at(deaf_url.replace("http", scheme))
    assert (failure.code, failure.status, len(proxy.seen)) == ("proxy_refused", status, 1)
    assert (proxy.place in failure.detail, "secret" in failure.detail) == (True, False)


def test_a_proxy_that_is_absent_or_finds_no_service_is_tried_again_and_named(remote, deaf_url, pauses):
    with recorder(replies=[(502, {})] * 5) as proxy:
        remote.setenv("ALL_PROXY", f"http://{proxy.place}")
        failure = failure_at(deaf_url.replace("http", "https"))
        assert (failure.code, len(proxy.seen)) == ("unreachable", 5)
        assert re.search(f"proxy at http://{proxy.place}.*502", failure.detail)
        remote.setenv("ALL_PROXY", deaf_url)
        detail = failure_at(f"http://{proxy.place}").detail
    assert (f"proxy at {deaf_url}" in detail, "spn serve" in detail) == (True, False)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_within_the_origin_is_followed_with_the_key(environment, status):
    with recorder() as server:
        server.replies = [(status, {"Location": to}) for to in (f"http://{server.place}/a/b", "new place?x=%2F#y")]
        assert list(Client(f"http://{server.place}/old", "a-key").models()) == []
    assert [path for path, _ in server.seen] == ["/old/v1/models", "/a/b", "/a/new%20place?x=%2F"]
    assert {sent["Authorization"] for _, sent in server.seen} == {"Bearer a-key"}


def test_a_redirect_to_another_origin_is_explained_and_not_followed(environment, pem):
    environment.setenv("SSL_CERT_FILE", str(pem))
    with recorder() as plain, recorder(pem) as secure, recorder() as other:
        for scheme, server, origin in [
            ("http", plain, f"http://{other.place}"),
            ("http", plain, f"https://{secure.place}"),
            ("https", secure, f"http://{secure.place}"),
        ]:
            server.replies = [(308, {"Location": f"{origin}/spn/v1/models?token=secret"})]
            failure = failure_at(f"{scheme}://{server.place}", "a-key")
            assert (failure.status, "secret" in failure.detail) == (308, False)
            assert f"use {origin}/spn as" in failure.detail
    assert [len(server.seen) for server in (plain, secure, other)] == [2, 1, 0]


@pytest.mark.parametrize(
    ("headers", "words"),
    [({"Location": "/v1/models"}, "too many"), ({"Location": "http://["}, "no valid"), ({}, "no valid")],
)
def test_a_redirect_that_leads_nowhere_is_explained(headers, words):
    with recorder(replies=[(308, headers)] * 20) as server:
        assert words in failure_at(f"http://{server.place}").detail
    assert server.replies


def test_a_sign_in_page_is_not_taken_for_an_answer(tmp_path):
    replies = [(307, {"Location": "/login"}), (200, {"Content-Type": "text/html; charset=utf-8"})]
    with recorder(replies=replies * 2) as server:
        sender = transport.Transport(f"http://{server.place}", None, timeout=60, retries=0)
        with pytest.raises(ServiceError, match="web page"):
            sender.download("/v1/models/a/export", tmp_path / "model")
        with pytest.raises(ServiceError, match="web page"):
            sender.delete("/v1/models/a")
    assert not (tmp_path / "model").exists()
