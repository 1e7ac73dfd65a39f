"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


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
