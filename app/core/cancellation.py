"""Cooperative cancellation: long computations ask between their steps whether anybody still waits for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_conditions: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("cancellation", default=())


class Cancelled(Exception):
    """The computation was given up, as its caller asked."""


@contextmanager
def cancel_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Within the block, and in threads that copy its context, `check_cancelled` raises once the condition holds."""
    token = _conditions.set((*_conditions.get(), condition))
    try:
        yield
    finally:
        _conditions.reset(token)


def check_cancelled() -> None:
    for condition in _conditions.get():
        if condition():
            raise Cancelled
