"""Child processes: starting them, and ending them when their parent ends."""

import ctypes
import os
import signal
import sys
from contextlib import suppress

import psutil

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def worker_command(runners: int) -> list[str]:
    return [sys.executable, "-P", "-m", "worker", str(runners)]


def end_with_parent(parent: int) -> None:
    """Called in a new child. On Linux it then gets SIGTERM when the thread that started it ends, even by SIGKILL."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
    if os.getppid() != parent:
        os._exit(0)


def stop_all(pids: list[int], grace_seconds: float) -> None:
    """SIGTERM, and after the grace SIGKILL, for these children and whatever they started."""
    family = []
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            child = psutil.Process(pid)
            family += [child, *child.children(recursive=True)]
            child.terminate()
    psutil.wait_procs([child for child in family if child.pid in pids], grace_seconds)
    for survivor in family:
        with suppress(psutil.NoSuchProcess):
            survivor.kill()
