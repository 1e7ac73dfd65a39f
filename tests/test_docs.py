"""Runs each page's `bash` blocks as one script, and its `python` blocks as another, against a live service."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from app.core.settings import Settings
from app.example import example_csv
from tests.harness import program

ROOT = Path(__file__).parents[1]
INTERPRETERS = {"bash": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
SCRIPTS = {
    (str(page.relative_to(ROOT)), language): "\n".join(blocks)
    for page in [ROOT / "README.md", ROOT / "client/README.md", *sorted(ROOT.glob("docs/*.md"))]
    for language in INTERPRETERS
    if (blocks := re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize(("page", "language"), SCRIPTS)
def test_examples_run_as_written(service, fruit_model, tmp_path, page, language):
    if "curl " in SCRIPTS[page, language]:
        program("curl")
    (tmp_path / "fruit.csv").write_text(example_csv())
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "SPN_URL": service.url, "PATH": path}
    command = [*INTERPRETERS[language], SCRIPTS[page, language]]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout
    assert '"type":"about:blank"' not in run.stdout  # curl exits with 0 on a problem document


def test_every_setting_is_documented():
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"SPN_{name.upper()}" not in page] == []


def test_the_functions_named_for_the_papers_equations_exist():
    table = (ROOT / "docs/model.md").read_text().partition("## From the paper to the code")[2].partition("\n## ")[0]
    places = re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", table)
    assert len(places) > 10
    for file, names in places:
        module = import_module("app.spn." + file.removesuffix(".py").replace("/", "."))
        assert [name for name in re.findall(r"\w+", names) if not hasattr(module, name)] == []
