"""Blocks of rows, and the threads that work through them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from app.processes import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
BLOCK_ROWS = 32


@cache
def cores() -> int:
    return usable_cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), thread_name_prefix=f"query-{process}")


def in_parallel(task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """A few items at a time, so that a long query takes turns with the others instead of queueing ahead of them."""
    items, results = list(items), []
    if len(items) == 1:
        return [task(items[0])]
    window = 4 * cores()
    pending = [_pool(os.getpid()).submit(task, item) for item in items[:window]]
    for index in range(len(items)):
        results.append(pending[index].result())
        if index + window < len(items):
            pending.append(_pool(os.getpid()).submit(task, items[index + window]))
    return results


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
