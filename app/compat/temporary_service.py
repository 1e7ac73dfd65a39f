"""A service of one command's own, on loopback and in a temporary folder."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from app.core.processes import end_with_parent, stop_all

_SERVE = [sys.executable, "-P", "-c", "from app.cli import main; main()", "serve", "--port", "0"]
_OF_ANOTHER_SERVICE = ("SPN_DATABASE_URL", "SPN_REDIS_URL", "SPN_BLOB_URL", "SPN_ALLOWED_HOSTS")
_GRACE_SECONDS = 3  # nothing that it holds is worth a checkpoint


def _address(child: "subprocess.Popen[bytes]", log: Path) -> str:
    while True:
        has_ended, lines = child.poll() is not None, log.read_text(errors="replace").splitlines()
        for line in lines:
            if '"serving at ' in line and line.endswith("}"):
                return str(json.loads(line)["url"])
        if has_ended:
            raise ChildProcessError(f"The temporary service did not start. {' '.join(lines[-1:])}")
        time.sleep(0.05)


def _remove_socket(folder: Path) -> None:
    """Where the folder's path is too long for a socket, the queue has a folder of its own."""
    from app.store.store import embedded_socket  # which is slow to import

    shutil.rmtree(embedded_socket(folder).parent, ignore_errors=True)


@contextmanager
def temporary_service() -> Iterator[tuple[str, str]]:
    """Its address, and the key that keeps the machine's other users out. Limits are the environment's."""
    with ExitStack() as parts:
        for number in (signal.SIGTERM, signal.SIGHUP):  # so that the folder is removed then too
            if signal.getsignal(number) == signal.SIG_DFL:
                parts.callback(signal.signal, number, signal.signal(number, lambda own, _: sys.exit(128 + own)))
        folder, key = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="spn-"))), secrets.token_hex(16)
        environment = {name: value for name, value in os.environ.items() if name.upper() not in _OF_ANOTHER_SERVICE}
        with (log := folder / "log").open("wb") as file:
            child = subprocess.Popen(
                [*_SERVE, "--data-dir", str(folder)],
                env=environment | {"SPN_API_KEYS": key, "SPN_LOG_LEVEL": "INFO"},
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,  # Ctrl-C is for the command, which then stops it
                preexec_fn=partial(end_with_parent, os.getpid()),
            )
        parts.callback(_remove_socket, folder)
        parts.callback(child.wait)
        parts.callback(stop_all, [child.pid], _GRACE_SECONDS)
        yield _address(child, log), key
