"""Child processes: how many the machine has room for, and ending them when their parent ends."""

import ctypes
import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def _cpu_groups(process: Path) -> Iterator[Path]:
    """The folders of the control groups that the process is in, and of their visible ancestors."""
    memberships = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
    for mount in (line.split() for line in (process / "mountinfo").read_text().splitlines()):
        root, folder, system, options = mount[3], Path(mount[4]), mount[-3], mount[-1].split(",")
        for _, controllers, group in memberships:
            in_version_1 = system == "cgroup" and "cpu" in options and "cpu" in controllers.split(",")
            if in_version_1 or (system == "cgroup2" and not controllers):
                path = PurePosixPath(group)  # a container may have only its own group mounted
                below = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                yield from (folder / part for part in (below, *below.parents))


def cpu_quota(process: Path = Path("/proc/self")) -> float:
    """The cores' worth of time that Linux allows a process, as in a container. Infinite if it sets no limit."""
    quotas = [math.inf]
    with suppress(OSError, ValueError):
        for group in _cpu_groups(process):
            for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
                with suppress(OSError, ValueError):  # no limit is "max" in version 2, and -1 in version 1
                    allowed, period = (int(word) for name in names for word in (group / name).read_text().split())
                    quotas.append(allowed / period if allowed > 0 else math.inf)
    return min(quotas)


@cache
def usable_cores() -> int:
    """Those that this process may run on, or its CPU quota rounded up if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota()))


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
