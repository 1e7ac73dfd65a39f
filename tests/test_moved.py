"""Every released module imports under its old name, with its names, and its functions take their old arguments.

A line of names.txt is `module: name; Class.method(parameters); ...`.
"""

import inspect
import pickle
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from app.compat.table import MOVED

LINES = [line for path in Path(__file__).parent.glob("released/*/names.txt") for line in path.read_text().splitlines()]
RELEASED = [line.split(":") for line in sorted(set(LINES))]


@pytest.mark.parametrize(("module", "entries"), RELEASED, ids=[module for module, _ in RELEASED])
def test_a_released_module_has_its_names(module, entries):
    imported = import_module(module)
    for entry in filter(None, map(str.strip, entries.split(";"))):
        name, call, parameters = entry.rstrip(")").partition("(")
        found = reduce(getattr, name.split("."), imported)
        if call:
            old = parameters.replace(",", " ").split()
            now = [p for p in inspect.signature(found).parameters.values() if p.name not in ("self", "cls")]
            now = [p for p in now if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
            assert [parameter.name for parameter in now[: len(old)]] == old, entry
            assert all(parameter.default is not parameter.empty for parameter in now[len(old) :]), entry


def test_the_table_lists_only_released_modules():
    assert MOVED.keys() <= {module for module, _ in RELEASED}


def test_an_old_name_is_the_new_thing_itself(monkeypatch):
    from app.spn import chain
    from app.spn.engines.univariate.training import chain as new

    assert pickle.loads(b"capp.spn.chain\nChain\n.") is chain.Chain is new.UnivariateChain
    monkeypatch.setattr(chain, "ChainState", None)
    assert new.UnivariateState is None
    with pytest.raises(ImportError):
        from app.spn.chain import nothing  # noqa: F401
