"""The log as a person at a terminal sees it."""

import logging
import os
import pty
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import httpx

from app.core.logs import TextFormatter
from tests.harness import Process, until


@contextmanager
def on_terminal(process):
    """Runs it there, and gives a function that returns what the terminal has shown."""
    (screen, terminal), shown = pty.openpty(), bytearray()

    def read():
        with suppress(OSError), open(screen, "rb", buffering=0) as file:
            while data := file.read(4096):
                shown.extend(data)

    process.popen = subprocess.Popen(process.arguments, env=process.environment, stdout=terminal, stderr=terminal)
    os.close(terminal)
    threading.Thread(target=read, daemon=True).start()
    try:
        yield lambda: shown.decode(errors="replace").replace("\r\n", "\n")
    finally:
        process.kill()


def test_the_demo_shows_its_answers_and_no_routine_log(tmp_path):
    demo = Process(tmp_path, "serve", "--demo", "--port", 0, "--workers", 1)
    with on_terminal(demo) as shown:
        until(lambda: "curl" in shown() or "The demo stopped" in shown(), 600, "the demo's end")
        demo.popen.send_signal(signal.SIGINT)
        assert demo.popen.wait(60) == 0
    assert shown().startswith("Serving at http://127.0.0.1:")
    assert "if it is a bramley" in shown()
    assert re.findall(r"^(?:\{|\d\d:\d\d:\d\d (?!WARNING)).*", shown(), re.MULTILINE) == []


def test_lines_are_plain_and_hold_no_secret_or_control_character(tmp_path):
    with on_terminal(Process(tmp_path, "serve", "--port", 0, "--workers", 0, api_keys="a-long-secret")) as shown:
        url = until(lambda: re.search(r"^\d\d:\d\d:\d\d serving at (\S+)\n", shown(), re.MULTILINE), 300)[1]
        httpx.get(f"{url}/a-long-secret%1B%0Amore", headers={"X-Request-ID": "mine"}, trust_env=False, timeout=300)
        line = until(lambda: re.search(r" request (.*) seconds=", shown()))[1]
    assert line == r"request_id=mine method=GET path=/***\x1b\nmore status=401"


def test_a_traceback_is_indented_under_its_line():
    try:
        raise ValueError("wrong password a-long-secret")
    except ValueError:
        record = logging.LogRecord("app", logging.ERROR, __file__, 1, "it failed", (), sys.exc_info())
    first, second, *_, last = TextFormatter(["a-long-secret"]).format(record).splitlines()
    assert first.endswith(" ERROR it failed")
    assert (second, last) == ("    Traceback (most recent call last):", "    ValueError: wrong password ***")
