"""Running a decoder in a process of its own.

One damaged byte can make a compiled library abort, or ask for all the memory there is, and no handler can catch that.
Starting a process takes far longer than decoding a small file, so one that did its work and stayed small is kept.
"""

import errno
import os
import pickle
import re
import selectors
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from app.core.cancellation import check_cancelled
from app.core.errors import Invalid
from app.tables.readers import isolated_child
from app.tables.source import Context, first_line

Result = TypeVar("Result")
Settings = TypeVar("Settings")

_SERVE = f"from {isolated_child.__name__} import serve; serve()"
_MOST_SECONDS = 900
_OWN_MEMORY = 2**30  # for the interpreter and the libraries, before any cell
_UNSUPPORTED = re.compile(r"(?i)not (yet )?(supported|implemented)|unsupported|password|encrypt")
_MOST_IDLE = 2
_IDLE_MEMORY = 2**28


class _Child:
    """It takes the path of a scratch folder, answers with a byte, and ends when its input does."""

    def __init__(self) -> None:
        root = str(Path(__file__).parents[3])
        script = f"import sys; {root!r} in sys.path or sys.path.insert(0, {root!r}); {_SERVE}"
        environment = {**os.environ, "POLARS_IGNORE_TIMEZONE_PARSE_ERROR": "1"}  # or a zone such as +05:30 is a panic
        pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", script]
        self._popen = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
        self._process = psutil.Process(self._popen.pid)

    def outcome(self, scratch: Path, kind: str, context: Context) -> tuple[Any, ...]:
        """After this, the child is either idle or gone."""
        outcome: tuple[Any, ...] = ("stopped",)
        try:
            if self._has_answered(scratch, kind, context):
                outcome = pickle.loads((scratch / "answer").read_bytes())
            elif self._popen.wait() == errno.ENOSPC:
                raise OSError(errno.ENOSPC, f"no room to unpack a {kind} file")
            return outcome
        finally:
            if outcome[0] == "done" and len(_idle) < _MOST_IDLE and self._memory() < _IDLE_MEMORY:
                _idle.append(self)
            else:
                with self._popen:
                    self._popen.kill()

    def _has_answered(self, scratch: Path, kind: str, context: Context) -> bool:
        assert self._popen.stdin
        assert self._popen.stdout
        with suppress(BrokenPipeError):
            self._popen.stdin.write(pickle.dumps(scratch.absolute()))
        deadline = time.monotonic() + _MOST_SECONDS
        with selectors.PollSelector() as selector:
            selector.register(self._popen.stdout, selectors.EVENT_READ)
            while time.monotonic() < deadline:
                if selector.select(0.02):
                    return bool(self._popen.stdout.read(1))
                check_cancelled()
                context.check_unpacked(self._memory() - _OWN_MEMORY)
        raise Invalid("unreadable_file", f"The {kind} file could not be decoded in {_MOST_SECONDS // 60} minutes.")

    def _memory(self) -> int:
        with suppress(psutil.Error):
            return int(self._process.memory_info().rss)
        return 0


_idle: deque[_Child] = deque()
os.register_at_fork(after_in_child=_idle.clear)


def _outcome(scratch: Path, kind: str, context: Context) -> tuple[Any, ...]:
    try:
        used = _idle.pop()
    except IndexError:
        return _Child().outcome(scratch, kind, context)
    outcome = used.outcome(scratch, kind, context)
    # It may have been killed while it waited, which is not the file's fault.
    return _Child().outcome(scratch, kind, context) if outcome[0] == "stopped" else outcome


def isolated(
    decode: Callable[[Path, Path, Settings], Result],
    path: Path,
    scratch: Path,
    settings: Settings,
    kind: str,
    context: Context,
) -> Result:
    """`decode(path, scratch, settings)`, with its refusals. If `settings` is the context, what it adds is kept."""
    (scratch / "request").write_bytes(pickle.dumps((decode, path.absolute(), settings)))
    match _outcome(scratch, kind, context):
        case ("stopped",):
            raise _failure("its decoder stopped", kind)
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
