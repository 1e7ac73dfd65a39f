"""CPU quotas, read from folders laid out as Linux lays out its control groups."""

import math
import os
import subprocess
import sys

import pytest

from app.core import cores

V2, V1 = "cgroup2 cgroup2 rw", "cgroup cgroup rw,cpu,cpuacct"
PERIOD = {"cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "root", "system", "files", "quota"),
    [
        ("0::/", "/", V2, {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", "/", V2, {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/app", "/", V2, {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "400000 100000"}, 0.5),
        ("0::/ours", "/", V2, {"theirs/cpu.max": "50000 100000"}, math.inf),
        ("5:memory:/x\n4:cpu,cpuacct:/docker/1", "/docker/1", V1, {"cpu.cfs_quota_us": "300000", **PERIOD}, 3),
        ("4:cpu,cpuacct:/", "/", V1, {"cpu.cfs_quota_us": "-1", **PERIOD}, math.inf),
    ],
)
def test_the_quota_is_the_tightest_above_the_process(tmp_path, membership, root, system, files, quota):
    for name, content in files.items():
        (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "groups" / name).write_text(f"{content}\n")
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    mounts = ["21 1 8:1 / / rw - ext4 /dev/sda1 rw", f"30 21 0:26 {root} {tmp_path}/groups rw shared:4 - {system}"]
    (tmp_path / "mountinfo").write_text("\n".join(mounts))
    assert cores.cpu_quota(tmp_path) == quota


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


def test_a_part_of_a_core_is_one_core(monkeypatch):
    monkeypatch.setattr(cores, "cpu_quota", lambda: 0.25)
    assert cores.usable_cores.__wrapped__() == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux's affinity")
def test_affinity_counts():
    pin = f"import os; os.sched_setaffinity(0, {{{min(os.sched_getaffinity(0))}}})"
    script = f"{pin}; from app.core.cores import usable_cores; print(usable_cores())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"
