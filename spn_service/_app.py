"""Loads the project's package `app`, though the user's folder has an `app.py` that Python would find first."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _load() -> None:
    spec = PathFinder.find_spec("app", [str(Path(__file__).parents[1])])
    if spec is None or spec.origin is None or spec.loader is None:  # installed elsewhere, so the usual search applies
        return
    if (loaded := sys.modules.get("app")) is None:
        sys.modules["app"] = package = module_from_spec(spec)
        spec.loader.exec_module(package)
    elif not any(Path(folder, "library", "fitting.py").is_file() for folder in getattr(loaded, "__path__", ())):
        raise ImportError(
            f"spn_service needs the module name 'app' for its own code, but {loaded!r} has it. "
            "Rename that module, or ask a service through spn_client."
        )


_load()
