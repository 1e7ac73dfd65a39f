"""An edit reaches the compiled code of whatever imports it, however indirectly, and nothing else."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import app

SOURCES = {
    "constants": "FACTOR = 2\n",
    "helper": "from app.constants import FACTOR\n@jit.inline\ndef scaled(x):\n    return FACTOR * x\n",
    "user": "from app.helper import (\n    scaled,\n)\n@jit.kernel\ndef run(x):\n    return scaled(x) + 1\n",
    "bystander": "@jit.kernel\ndef run(x):\n    return x\n",
}
REPORT = "from app import user, bystander; print([(m.run(10), len(m.run.stats.cache_hits)) for m in (user, bystander)])"


def test_editing_a_constant_recompiles_the_kernels_that_use_it(tmp_path):
    shutil.copytree(Path(app.__file__).parent, tmp_path / "app", ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in SOURCES.items():
        (tmp_path / "app" / f"{name}.py").write_text(f"from app.spn.numerics import jit\n{source}")

    def answers_and_cache_hits():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-Bc", REPORT], cwd=tmp_path, env=environment, text=True
        ).strip()

    assert answers_and_cache_hits() == "[(21, 0), (10, 0)]"
    (tmp_path / "app" / "constants.py").write_text("FACTOR = 3\n")
    assert answers_and_cache_hits() == "[(31, 0), (10, 1)]"
