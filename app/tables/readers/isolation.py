"""Running a decoder in a process of its own.

One damaged byte can make a compiled library abort, or ask for all the memory there is, and no handler can catch that.
"""

import errno
import os
import pickle
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil

from app.errors import Invalid
from app.tables.readers import isolated_child
from app.tables.source import Context, first_line

Result = TypeVar("Result")
Settings = TypeVar("Settings")

_SERVE = f"from {isolated_child.__name__} import serve; serve()"
_MOST_SECONDS = 900
_OWN_MEMORY = 2**30  # for the interpreter and the libraries, before any cell
_UNSUPPORTED = re.compile(r"(?i)not (yet )?(supported|implemented)|unsupported|password|encrypt")


def isolated(
    decode: Callable[[Path, Path, Settings], Result],
    path: Path,
    scratch: Path,
    settings: Settings,
    kind: str,
    context: Context,
) -> Result:
    """`decode(path, scratch, settings)`, with its refusals. If `settings` is the context, what it adds is kept."""
    answer = scratch / "answer"
    (scratch / "request").write_bytes(pickle.dumps((decode, path, settings)))
    root = str(Path(__file__).parents[3])
    script = f"import sys; {root!r} in sys.path or sys.path.insert(0, {root!r}); {_SERVE}"
    command = [sys.executable, "-P", "-c", script, str(scratch)]
    environment = {**os.environ, "POLARS_IGNORE_TIMEZONE_PARSE_ERROR": "1"}  # or a zone such as +05:30 is a panic
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment) as child:
        try:
            _watch(child, kind, context)
        finally:
            child.kill()
    if child.returncode == errno.ENOSPC:
        raise OSError(errno.ENOSPC, f"no room to unpack a {kind} file")
    if child.returncode:
        raise _failure("its decoder stopped", kind)
    match pickle.loads(answer.read_bytes()):
        case "refused", error, code, detail:
            raise error(code, detail)
        case "failed", message:
            raise _failure(first_line(RuntimeError(message)).rstrip("."), kind)
        case outcome:
            result: Result = outcome[1]
            if isinstance(outcome[2], Context):
                vars(context).update(vars(outcome[2]))
            return result


def _failure(reason: str, kind: str) -> Invalid:
    if _UNSUPPORTED.search(reason) and not re.search(r"(?i)invalid|corrupt", reason):
        detail = f"The {kind} file uses a feature that is unsupported here. Save it another way, or as CSV ({reason})."
        return Invalid("unsupported_format", detail)
    if kind == "Parquet":  # its footer was sound, so the fault may as well be the decoder's
        return Invalid("unreadable_file", f"The Parquet file cannot be decoded. Save it again, or as CSV ({reason}).")
    return Invalid("unreadable_file", f"The {kind} file is cut short or damaged: {reason}.")


def _watch(child: subprocess.Popen[bytes], kind: str, context: Context) -> None:
    deadline = time.monotonic() + _MOST_SECONDS
    while time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            child.wait(0.02)
            return
        with suppress(psutil.Error):
            context.check_unpacked(psutil.Process(child.pid).memory_info().rss - _OWN_MEMORY)
    raise Invalid("unreadable_file", f"The {kind} file could not be decoded in {_MOST_SECONDS // 60} minutes.")
