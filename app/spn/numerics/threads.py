"""Blocks of rows, and the threads that work through them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import numpy as np

from app.core.cancellation import check_cancelled
from app.core.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
BLOCK_ROWS = 32
_SEEDED_ROWS = 64  # a change gives other draws for the same seed


@cache
def cores() -> int:
    return usable_cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), thread_name_prefix=f"query-{process}")


def in_parallel(task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The task's result for each item. The caller's cancellation is checked before each.

    Only a few items are queued at a time, so that a long query takes turns with the others.
    """

    def run(item: Item) -> Result:
        check_cancelled()
        return task(item)

    def submit(item: Item) -> Future[Result]:
        return _pool(os.getpid()).submit(copy_context().run, run, item)

    items, results = list(items), []
    if len(items) == 1:
        return [run(items[0])]
    window = 4 * cores()
    pending = list(map(submit, items[:window]))
    for index in range(len(items)):
        results.append(pending[index].result())
        if index + window < len(items):
            pending.append(submit(items[index + window]))
    return results


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def seeded_blocks(n_rows: int, rng: np.random.Generator) -> list[tuple[range, np.random.Generator]]:
    """Blocks of rows, each with a random stream of its own, so that results do not depend on the threads."""
    blocks = row_blocks(n_rows, _SEEDED_ROWS)
    return [(range(rows.start, rows.stop), own) for rows, own in zip(blocks, rng.spawn(len(blocks)), strict=True)]
