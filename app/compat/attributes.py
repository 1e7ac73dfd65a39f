"""Gives today's classes and functions the attributes and arguments that they had in earlier releases."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, wraps
from pkgutil import resolve_name
from typing import Any, cast

from app.compat.table import ARGUMENTS


class _Imported:
    """A method or property whose module is imported only once a program uses it."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return resolve_name(self._path).__get__(instance, owner)


class _Alias:
    """Another name for an attribute of a class or of its instances."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return getattr(owner, self._name, self) if instance is None else getattr(instance, self._name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._name, value)


def add_attributes(cls: type, attributes: Mapping[str, str]) -> None:
    """Adds one entry of `app.compat.table.ATTRIBUTES` to its class."""
    for old, new in attributes.items():
        setattr(cls, old, _Imported(new) if ":" in new else _Alias(new))
    if renamed := {old: new for old, new in attributes.items() if ":" not in new}:
        for method in ("__new__", "_replace") if issubclass(cls, tuple) else ("__init__",):
            setattr(cls, method, _with_keywords(getattr(cls, method), renamed))


def _with_keywords(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    """The function, taking old keywords too. They win, since `dataclasses.replace` fills in the new ones."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        old = {renamed[name]: keywords.pop(name) for name in keywords.keys() & renamed.keys()}
        return function(*arguments, **keywords | old)

    return call


@cache
def with_old_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with its released signature, where `app.compat.table.ARGUMENTS` has renamed an argument."""
    signature = inspect.signature(function)
    old_names = {new: old for old, new in ARGUMENTS.items() if new in signature.parameters}
    if not old_names:
        return function
    call: Any = _with_keywords(function, {old: new for new, old in old_names.items()})
    parameters = [own.replace(name=old_names.get(name, name)) for name, own in signature.parameters.items()]
    call.__signature__ = signature.replace(parameters=parameters)
    return cast(Callable[..., Any], call)
