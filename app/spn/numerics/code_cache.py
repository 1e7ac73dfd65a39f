"""Where compiled kernels are kept.

numba notices an edit to a kernel's own file, but not to a function, constant or record that it takes from another.
So a module's folder is named after its source and that of everything it imports from this project. The
name does not depend on where the source lies, so every checkout and installation of it shares the folder.
"""

import ast
import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import UserProvidedCacheLocator

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^(?:from app\S* import (?:\([^)]*\)|.*)|import app\b.*)", re.MULTILINE)


def _file_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


@cache
def _source(file: Path) -> tuple[str, frozenset[Path]]:
    """Its text, and the project's files that it imports."""
    text, names = file.read_text(encoding="utf-8"), []
    for statement in ast.parse("\n".join(_IMPORT.findall(text))).body:
        if isinstance(statement, ast.ImportFrom):
            names += [str(statement.module), *(f"{statement.module}.{alias.name}" for alias in statement.names)]
        elif isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
    return text, frozenset(filter(None, map(_file_of, names)))


def fingerprint(module: str) -> str:
    pending, reached = list(filter(None, [_file_of(module)])), set[Path]()
    while pending:
        if (file := pending.pop()) not in reached:
            reached.add(file)
            pending += _source(file)[1]
    return hashlib.sha256("".join(_source(file)[0] for file in sorted(reached)).encode()).hexdigest()[:16]


@cache
def cache_folder(module: str) -> Path | None:
    """None if it cannot be written to."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "spn-service") / fingerprint(module)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Tells numba to keep a kernel in its module's `cache_folder`."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)
        self._folder = cache_folder(function.__module__)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return ""  # the folder's name covers the source
