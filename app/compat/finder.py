"""The import hook that serves the names in `app.compat.table`."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, FunctionType, ModuleType
from typing import Any

from app.compat.attributes import add_attributes, with_old_arguments
from app.compat.table import ATTRIBUTES, MOVED, RENAMED

_PACKAGES = {name.rpartition(".")[0] for name in MOVED}
_WITH_CLASSES = {path.partition(":")[0] for path in ATTRIBUTES}


def _locate(module: str, name: str) -> tuple[ModuleType, str]:
    """The module that holds a released name today, and what it is called there."""
    current = RENAMED.get(module, {}).get(name, name)
    if not name.startswith("__"):
        for home in map(import_module, (module, *MOVED.get(module, ()))):
            if current in vars(home):
                return home, current
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _look_up(module: str, name: str) -> Any:
    if f"{module}.{name}" in MOVED:
        return import_module(f"{module}.{name}")
    found = getattr(*_locate(module, name))
    is_renamed = isinstance(found, FunctionType) and found.__module__.startswith(
        ("app.spn.engines.multivariate.", "app.compat.canonical")
    )
    return with_old_arguments(found) if is_renamed else found


class _MovedModule(ModuleType):
    """Holds nothing itself: reading or setting a name reaches the module that has it now."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [own for own in dir(self) if not own.startswith("_")]
        return _look_up(self.__name__, name)

    def __setattr__(self, name: str, value: object) -> None:
        if not isinstance(value, _MovedModule):  # which is Python binding a submodule to its package
            with suppress(AttributeError):
                home, current = _locate(self.__name__, name)
                vars(self).setdefault("__replaced__", {}).setdefault(name, getattr(home, current))
                vars(home)[current] = value
                return
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """Undoes a change, as patching libraries expect of a name that a module does not hold itself."""
        if name in (replaced := vars(self).get("__replaced__", {})):
            setattr(*_locate(self.__name__, name), replaced.pop(name))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        homes = map(import_module, MOVED[self.__name__])
        return sorted({*RENAMED.get(self.__name__, ()), *(name for home in homes for name in vars(home))})


class _MovedLoader(Loader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        return

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        return compile(f"import runpy; runpy.run_module({MOVED[name][0]!r}, run_name='__main__')", name, "exec")


class _ExtendingLoader(SourceFileLoader):
    """Loads a module that still exists, and adds the released names that it and its classes have lost."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _extend(module)


def _extend(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(_look_up, module.__name__))
    for path, attributes in ATTRIBUTES.items():
        if path.startswith(f"{module.__name__}:"):
            add_attributes(getattr(module, path.partition(":")[2]), attributes)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not any(name in listed for listed in (MOVED, RENAMED, _PACKAGES, _WITH_CLASSES)):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # the latter is a folder that an upgrade left with only a cache in it
            return ModuleSpec(name, _MovedLoader(), is_package=name in _PACKAGES)
        spec.loader = _ExtendingLoader(name, spec.origin)
        return spec


def keep_old_names() -> None:
    """Installs the hook."""
    sys.meta_path.insert(0, _Finder())
    _extend(sys.modules["app"])
