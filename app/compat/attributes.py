"""Gives today's classes the attributes and constructor arguments that they had in earlier releases."""

from collections.abc import Mapping
from functools import wraps
from pkgutil import resolve_name
from typing import Any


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
        constructor = "__new__" if issubclass(cls, tuple) else "__init__"
        original = getattr(cls, constructor)

        @wraps(original)
        def construct(*arguments: Any, **keywords: Any) -> Any:
            return original(*arguments, **{renamed.get(name, name): value for name, value in keywords.items()})

        setattr(cls, constructor, construct)
