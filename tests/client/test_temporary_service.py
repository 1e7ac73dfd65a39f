"""With no service to ask, a command that is given a table starts one of its own, and leaves nothing behind."""

import os
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import psutil
import pytest

from app.cli.connection import is_served
from spn_client import resources, transport
from tests.client.commands import QUICK, rows_of
from tests.harness import until

WITH_DEFAULT_URL = """if True:
    import sys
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
    environment |= {"TMPDIR": str(folder), "SPN_REDIS_URL": default_url.replace("http", "redis")}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)

    def started(*arguments, **settings):
        command = [sys.executable, "-c", WITH_DEFAULT_URL, default_url, *map(str, arguments)]
        return subprocess.Popen(command, env=environment | settings, cwd=folder, text=True, **pipes)

    return started


def test_a_piped_table_is_filled_with_no_service_running(start, fruit_csv, tmp_path):
    with start("fill", "/dev/stdin", *QUICK) as command:
        out, notes = command.communicate(fruit_csv.read_text())
    assert command.returncode == 0, notes
    assert ",," in fruit_csv.read_text()
    assert (len(out.splitlines()), ",," in out) == (61, False)
    assert "a temporary one is started" in notes
    assert list((tmp_path / "t").iterdir()) == []


def test_a_command_that_is_stopped_leaves_nothing_behind(start, fruit_csv, tmp_path):
    with start("odd", fruit_csv, "--chains", 1, "--sweeps", 1_000_000) as command:
        assert any(line.startswith("Training") for line in command.stderr)
        family = psutil.Process(command.pid).children(recursive=True)
        command.terminate()
    assert (command.returncode, len(family) >= 3) == (143, True)
    until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in family))
    assert list((tmp_path / "t").iterdir()) == []


def test_a_service_that_cannot_start_says_why(start, fruit_csv):
    with start("fill", fruit_csv, SPN_MAX_ROWS="many") as command:
        assert "did not start. Error: SPN_MAX_ROWS" in command.communicate()[1]


def test_a_service_at_the_default_address_is_used(spn, service, fruit_csv, monkeypatch):
    monkeypatch.setattr(resources, "DEFAULT_URL", service.url)
    result = spn("synthesize", fruit_csv, *QUICK, url=None)
    assert ("temporary" in result.stderr, len(rows_of(result))) == (False, 60)


def test_another_program_at_the_default_address_is_not_taken_for_the_service(service, tmp_path):
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, args=(0.01,), daemon=True).start()
        assert (is_served(f"http://127.0.0.1:{other.server_port}"), is_served(service.url)) == (False, True)
        other.shutdown()


def test_none_is_started_for_a_given_address_or_for_a_model(spn, deaf_url, fruit_csv, monkeypatch):
    monkeypatch.setattr(transport, "_backoff", lambda _: 0)
    for result in (spn("fill", fruit_csv, url=deaf_url, status=1), spn("fill", "@a", fruit_csv, url=None, status=1)):
        assert result.stderr.startswith("Error: Cannot reach")
