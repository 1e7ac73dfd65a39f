"""What a signal does to the requests that are under way."""

import json
import signal
import socket
from contextlib import closing
from http.client import HTTPResponse

import httpx
import pytest

from app.example import example_csv
from tests.harness import LONG, Service, is_gone, until

FOR_EVER = 86_400
MANY_ROWS = 400_000  # whose answer is more than the sockets' buffers hold
BODY = json.dumps({"n": 3}).encode()
one_and_several = pytest.mark.parametrize("processes", [1, 2])


def connect(service):
    connection, url = socket.socket(), httpx.URL(service.url)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    connection.settimeout(300)
    connection.connect((url.host, url.port))
    return connection


def sample_request(model, length, *headers):
    lines = [f"POST /v1/models/{model}/sample HTTP/1.1", "Host: localhost", f"Content-Length: {length}", *headers]
    return "\r\n".join([*lines, "", ""]).encode()


def awaiting_body(service, model):
    """A connection whose request is under way for as long as `BODY` is not sent."""
    connection = connect(service)
    connection.sendall(sample_request(model, len(BODY), "Expect: 100-continue"))
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    return connection


def answer_on(connection):
    answer = HTTPResponse(connection)
    answer.begin()
    return answer


def unread_answer(service, model):
    """An answer that has begun, and cannot end until it is read."""
    with connect(service) as connection:
        body = json.dumps({"n": MANY_ROWS}).encode()
        connection.sendall(sample_request(model, len(body), "Accept: text/csv") + body)
        return answer_on(connection)


def says_draining(service):
    try:
        return service.http.get("/health/serving").json().get("code") == "draining"
    except httpx.TransportError:  # the connection was to a process that had nothing to wait for
        return False


def assert_stops_cleanly(service, family):
    assert service.popen.wait(120) == 0
    assert all(map(is_gone, family))
    assert "Traceback" not in service.log_path.read_text()


@one_and_several
def test_requests_under_way_end_and_then_the_service_does(tmp_path, processes):
    with Service(tmp_path, 0, "--api-processes", processes, drain_seconds=FOR_EVER) as service:
        model = service.import_released_model()
        with awaiting_body(service, model) as upload, closing(unread_answer(service, model)) as download:
            family = service.family()
            service.popen.terminate()
            until(lambda: says_draining(service), what="the drain")
            assert download.read().count(b"\n") == MANY_ROWS + 1
            upload.sendall(BODY)
            assert len(json.load(answer_on(upload))["rows"]) == 3
        assert_stops_cleanly(service, family)


@one_and_several
@pytest.mark.parametrize("is_interrupted", [False, True])
def test_the_deadline_or_ctrl_c_cuts_off_what_is_left(tmp_path, processes, is_interrupted):
    seconds = FOR_EVER if is_interrupted else 0.5
    with Service(tmp_path, 0, "--api-processes", processes, drain_seconds=seconds) as service:
        model = service.import_released_model()
        with awaiting_body(service, model) as upload, closing(unread_answer(service, model)):
            family = service.family()
            service.popen.terminate()
            if is_interrupted:
                service.logged("draining")
                service.popen.send_signal(signal.SIGINT)
            refusal = answer_on(upload)
            assert (refusal.status, json.load(refusal)["code"]) == (503, "draining")
            assert_stops_cleanly(service, family)


def test_chains_stop_and_waits_end_while_new_requests_are_still_answered(tmp_path, brake):
    with Service(tmp_path, environment=brake.environment, drain_seconds=FOR_EVER, checkpoint_seconds=0.1) as service:
        model = service.import_released_model()
        job, runner = brake.start(service, service.upload(example_csv())["id"], LONG)
        with awaiting_body(service, model), connect(service) as waiting:
            waiting.sendall(f"GET /v1/jobs/{job}?wait=600 HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            service.popen.terminate()
            assert json.load(answer_on(waiting))["finished_at"] is None
            until(lambda: is_gone(runner), what="the end of the chain's process")
            assert says_draining(service)
            assert service.get("/health/live") == {"status": "ok"}
            assert len(service.ask(model, "sample", n=2)["rows"]) == 2
        assert service.popen.wait(120) == 0
