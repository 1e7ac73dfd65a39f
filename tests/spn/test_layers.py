"""Each folder imports only from those below it, so that what answers knows nothing of what trains."""

import ast
from pathlib import Path

import pytest

import app.spn

SHARED = {"numerics", "leaves", "circuit", "encoding"}
MAY_IMPORT = {
    "numerics": set(),
    "leaves": {"numerics"},
    "circuit": {"numerics", "leaves"},
    "encoding": SHARED,
    "facts": SHARED,
    "answering": SHARED | {"facts"},
    "structure": SHARED,
    "training": SHARED | {"structure", "answering"},
}
ROOT = Path(app.spn.__file__).parent


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            yield from (".".join(filter(None, [getattr(node, "module", None), alias.name])) for alias in node.names)


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in ROOT.glob("*/__init__.py")))
def test_a_folder_imports_only_from_below(folder):
    names = {name for file in (ROOT / folder).rglob("*.py") for name in imports_of(file)}
    assert {name.split(".")[2] for name in names if name.startswith("app.spn.")} <= MAY_IMPORT[folder] | {folder}
    assert not [
        name for name in names if name.startswith(("worker", "app.api", "app.library", "app.store", "app.tables"))
    ]
