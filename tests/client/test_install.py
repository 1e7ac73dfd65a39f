"""The packages, as they are built and installed."""

import json
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "client/spn_client"

PROGRAM = """
import importlib.metadata, json, sys, warnings
from spn_client import Client, between

warnings.simplefilter("ignore")
with Client(sys.argv[1], batch_rows=7) as client:
    model = client.fit(sys.argv[2], training={"chains": 1, "sweeps": 10, "draws": 2})
    print(json.dumps({
        "installed": [found.name for found in importlib.metadata.distributions()],
        "model_id": model.id,
        "marginal": model.marginal(sys.argv[2]),
        "heavy": model.probability({"weight_g": between(200)}),
        "synthesized": model.synthesize(),
        "filled": model.fill({"variety": "cox", "weight_g": None}),
    }))
"""


def pip(*arguments):
    """Builds with the hatchling that is installed here, and asks no index."""
    offline = ["--quiet", "--no-index", "--no-cache-dir"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *offline], check=True)


def wheel_of(project, folder):
    pip("wheel", project, "--no-deps", "--no-build-isolation", "--wheel-dir", folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


def test_the_client_works_with_nothing_else_installed(service, client, fruit_csv, tmp_path):
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    pip("--python", python, "install", wheel_of(ROOT / "client", tmp_path))
    command = [python, "-I", "-c", PROGRAM, service.url, fruit_csv]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert found["installed"] == ["spn-client"]
    assert found["marginal"] == client.model(found["model_id"]).marginal(fruit_csv).tolist()
    assert (len(found["synthesized"]), found["filled"]["variety"]) == (60, "cox")
    assert 0 < found["heavy"] < 1 < found["filled"]["weight_g"]
    assert "succeeded 100%" in run.stderr
    assert list(tmp_path.glob("venv/lib/*/site-packages/spn_client/py.typed"))


def test_the_services_wheel_has_the_client(tmp_path):
    with zipfile.ZipFile(wheel_of(ROOT, tmp_path)) as wheel:
        assert {"spn_client/py.typed", "spn_client/forms/lists.py", "app/client/model.py"} <= set(wheel.namelist())
