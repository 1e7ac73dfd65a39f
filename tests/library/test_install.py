"""The library as a user gets it: installed apart from the checkout, and imported beside the user's own files."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from app.example import example_csv
from tests.client.test_install import ROOT, pip, wheel_of

PROGRAM = """
import json, sys
import polars as pl
import spn_service

model = spn_service.fit(pl.read_csv("fruit.csv"), training={"chains": 1, "sweeps": 2, "draws": 1})
model.save("fruit.spn")
filled = spn_service.load("fruit.spn").fill({"variety": "cox"})
files = [sys.modules[name].__file__ for name in ("app", "spn_client", "spn_service")]
print(json.dumps({"filled": filled, "files": files, "modules": list(sys.modules)}))
"""
OF_THE_SERVICE = {"fastapi", "starlette", "uvicorn", "rq", "redis", "sqlalchemy", "psycopg", "obstore", "worker"}


def run(folder, *arguments, path=ROOT):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [path, path / "client"]))}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def git_url(folder):
    """Of a repository that holds today's source, committed or not."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    folder.mkdir()
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for name in ("app", "worker", "migrations", "spn_service", "client"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "--message", "All"]):
        subprocess.run(["git", *arguments], cwd=folder, check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_works_when_installed_and_loads_nothing_of_the_server(source, tmp_path):
    package = wheel_of(ROOT, tmp_path) if source == "wheel" else git_url(tmp_path / "repository")
    pip("install", package, "--no-deps", "--no-build-isolation", "--no-compile", "--target", tmp_path / "site")
    (tmp_path / "fruit.csv").write_text(example_csv(60))
    (tmp_path / "app.py").write_text(PROGRAM)  # a usual name for a program, which is also that of our package
    done = run(tmp_path, "app.py", path=tmp_path / "site")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["filled"]["weight_g"] > 0
    assert all(file.startswith(str(tmp_path / "site")) for file in found["files"])
    assert (OF_THE_SERVICE | {"sklearn", "pandas"}).intersection(found["modules"]) == set()


def test_a_module_of_the_users_that_has_taken_the_name_app_is_named(tmp_path):
    (tmp_path / "app.py").touch()
    error = run(tmp_path, "-c", "import app, spn_service").stderr.splitlines()[-1]
    assert error.startswith("ImportError: spn_service needs the module name 'app'")
    assert str(tmp_path / "app.py") in error


def test_without_scikit_learn_the_extra_is_named(tmp_path):
    done = run(tmp_path, "-c", "import sys; sys.modules['sklearn'] = None; import spn_service.sklearn")
    assert done.stderr.endswith("install spn-service[sklearn].\n")
