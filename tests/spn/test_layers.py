"""Each folder imports only from those below it, and only one module knows which engines there are."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import app.spn

ROOT = Path(app.spn.__file__).parent
PROJECT = ROOT.parent.parent
SHARED = {"numerics", "leaves", "encoding"}
MAY_IMPORT = {
    "numerics": set(),
    "leaves": {"numerics"},
    "encoding": SHARED,
    "facts": SHARED,
    "engines": SHARED,
    "inference": SHARED | {"facts", "engines"},
    "training": SHARED | {"engines"},
}
CHOICE = ROOT / "engines" / "choice.py"


def nodes_of(file):
    return ast.walk(ast.parse(file.read_text()))


def imports_of(file):
    for node in nodes_of(file):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            yield from (".".join(filter(None, [getattr(node, "module", None), alias.name])) for alias in node.names)


def source_files():
    """All of the source but what exists only for released names."""
    files = [file for folder in ("app", "worker", "spn_service") for file in (PROJECT / folder).rglob("*.py")]
    return [file for file in files if not file.is_relative_to(PROJECT / "app" / "compat")]


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in ROOT.glob("*/__init__.py")))
def test_a_folder_imports_only_from_below(folder):
    names = {name for file in (ROOT / folder).rglob("*.py") for name in imports_of(file)}
    assert {name.split(".")[2] for name in names if name.startswith("app.spn.")} <= MAY_IMPORT[folder] | {folder}
    assert not [
        name for name in names if name.startswith(("worker", "app.api", "app.library", "app.store", "app.tables"))
    ]


@pytest.mark.parametrize("engine", ["multivariate", "univariate"])
def test_only_the_choice_imports_an_engine(engine):
    outside = [file for file in source_files() if not file.is_relative_to(ROOT / "engines" / engine)]
    package = f"app.spn.engines.{engine}"
    assert [file for file in outside if any(name.startswith(package) for name in imports_of(file))] == [CHOICE]


def test_only_the_choice_reads_the_field_linked():
    def reads(file):
        return any(isinstance(node, ast.Attribute) and node.attr == "linked" for node in nodes_of(file))

    assert list(filter(reads, source_files())) == [CHOICE]


def test_no_two_classes_share_a_name():
    classes = (node for file in ROOT.rglob("*.py") for node in nodes_of(file) if isinstance(node, ast.ClassDef))
    assert [name for name, count in Counter(node.name for node in classes).items() if count > 1] == []
