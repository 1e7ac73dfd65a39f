"""A failure in the middle of an answer, which no request can bring about, under a real server."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import uvicorn

from app.api.messages.streaming import Body, Streamed


def test_a_failure_midway_breaks_the_transfer():
    def rest():
        yield b"2\n"
        raise MemoryError

    with ThreadPoolExecutor(1) as threads, socket.create_server(("127.0.0.1", 0)) as listener:
        answer = Streamed(Body(b"1\n", rest(), lambda: b"broken"), {}, "text/csv", threads)
        server = uvicorn.Server(uvicorn.Config(answer, lifespan="off", log_config=None, ws="none"))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            received, url = [], f"http://127.0.0.1:{listener.getsockname()[1]}"
            with (
                httpx.stream("GET", url, trust_env=False, timeout=60) as response,
                pytest.raises(httpx.RemoteProtocolError),
            ):
                received.extend(response.iter_raw())
        finally:
            server.should_exit = True
            thread.join()
    assert b"".join(received) == b"1\n2\nbroken"
