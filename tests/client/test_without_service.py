"""With no service to ask, a command that is given a table trains in its own process, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import psutil
import pytest

from app.cli.connection import connected, is_served
from app.core.cores import usable_cores
from spn_client import resources, transport
from tests.client.commands import QUICK, rows_of
from tests.harness import until

WITH_DEFAULT_URL = """if True:
    import sys
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in background jobs
    from app.cli import main
    from spn_client import resources
    resources.DEFAULT_URL = sys.argv.pop(1)
    main()
"""


@pytest.fixture
def start(default_url, tmp_path):
    """Starts the command as a process, with `tmp_path / "t"` as both its working and its temporary folder."""
    (folder := tmp_path / "t").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SPN_")}
    environment["TMPDIR"] = str(folder)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)

    def started(*arguments):
        command = [sys.executable, "-c", WITH_DEFAULT_URL, default_url, *map(str, arguments)]
        return subprocess.Popen(command, env=environment, cwd=folder, text=True, **pipes)

    return started


def test_a_piped_table_is_filled_with_no_service_running(start, fruit_csv, tmp_path):
    with start("fill", "/dev/stdin", *QUICK) as command:
        out, notes = command.communicate(fruit_csv.read_text())
    assert command.returncode == 0, notes
    assert ",," in fruit_csv.read_text()
    assert (len(out.splitlines()), ",," in out) == (61, False)
    assert "the model is trained here" in notes
    assert list((tmp_path / "t").iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["terminated", "interrupted"])
def test_a_command_that_is_stopped_leaves_nothing_behind(start, fruit_csv, tmp_path, number):
    with start("odd", "/dev/stdin", "--chains", 2, "--sweeps", 1_000_000) as command:
        command.stdin.write(fruit_csv.read_text())
        command.stdin.close()
        assert any(line.startswith("Training") for line in command.stderr)
        if sys.platform == "linux" and usable_cores() > 1:
            until(psutil.Process(command.pid).children)
        family = psutil.Process(command.pid).children()
        command.send_signal(number)
        assert "Traceback" not in command.stderr.read()
    assert command.returncode == 128 + number
    assert not any(child.is_running() for child in family)
    assert list((tmp_path / "t").iterdir()) == []


def test_the_limits_are_those_of_the_environment(spn, fruit_csv, monkeypatch):
    monkeypatch.setenv("SPN_MAX_ROWS", "many")
    assert "Error: SPN_MAX_ROWS" in spn("fill", fruit_csv, url=None, status=1).stderr
    monkeypatch.setenv("SPN_MAX_ROWS", "10")
    assert "the limit SPN_MAX_ROWS is 10" in spn("fill", fruit_csv, url=None, status=1).stderr


@pytest.mark.parametrize(
    "arguments",
    [["fill"], ["fill", "--method", "draw", "--format", "json"], ["synthesize", "-n", 600], ["odd"], ["evaluate"]],
    ids=lambda arguments: " ".join(map(str, arguments)),
)
def test_a_command_prints_the_same_with_a_service_and_without(spn, bookings_csv, arguments):
    served, here = (spn(*arguments, bookings_csv, "--seed", 3, *QUICK, **where) for where in ({}, {"url": None}))
    assert here.stdout == served.stdout != ""
    warnings = [[line for line in run.stderr.splitlines() if line.startswith("Warning")] for run in (here, served)]
    assert warnings[0] == warnings[1] != []


def test_a_program_can_still_start_a_temporary_service(monkeypatch):
    monkeypatch.delenv("SPN_URL", raising=False)
    with connected(None, may_serve=True) as (client, is_temporary):
        assert (is_temporary, list(client.models())) == (True, [])


def test_a_service_at_the_default_address_is_used(spn, service, fruit_csv, monkeypatch):
    monkeypatch.setattr(resources, "DEFAULT_URL", service.url)
    result = spn("synthesize", fruit_csv, *QUICK, url=None)
    assert ("trained here" in result.stderr, len(rows_of(result))) == (False, 60)


def test_another_program_at_the_default_address_is_not_taken_for_the_service(service, tmp_path):
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, args=(0.01,), daemon=True).start()
        assert (is_served(f"http://127.0.0.1:{other.server_port}"), is_served(service.url)) == (False, True)
        other.shutdown()


def test_nothing_is_trained_here_for_a_given_address_or_for_a_model(spn, deaf_url, fruit_csv, monkeypatch):
    monkeypatch.setattr(transport, "_backoff", lambda _: 0)
    for result in (spn("fill", fruit_csv, url=deaf_url, status=1), spn("fill", "@a", fruit_csv, url=None, status=1)):
        assert result.stderr.startswith("Error: Cannot reach")
