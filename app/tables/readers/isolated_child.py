"""The child's side of `isolation`."""

import errno
import os
import pickle
import sys
from pathlib import Path
from typing import Any

from app.core.errors import SpnError


def is_disk_full(error: BaseException) -> bool:
    """Polars keeps the words of the system's error, but not its number."""
    return isinstance(error, OSError) and any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT))


def _outcome(scratch: Path) -> tuple[Any, ...]:
    decode, path, settings = pickle.loads((scratch / "request").read_bytes())
    try:
        return "done", decode(path, scratch, settings), settings
    except SpnError as error:
        return "refused", type(error), error.code, error.detail
    except BaseException as error:  # a Rust panic is no Exception
        if is_disk_full(error):
            raise
        return "failed", str(error).replace(str(path), "the file") or type(error).__name__


def serve() -> None:
    """Leaves abruptly, since a normal exit would wait for batches still being decoded."""
    done = os.dup(1)
    os.dup2(2, 1)  # what a library prints is no answer
    try:
        while True:
            scratch = pickle.load(sys.stdin.buffer)
            (scratch / "answer").write_bytes(pickle.dumps(_outcome(scratch)))
            os.write(done, b".")
    except BaseException as error:  # EOFError, when the service has ended
        os._exit(errno.ENOSPC if is_disk_full(error) else 1)
