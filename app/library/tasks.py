"""Long tasks on all cores, with the caller's thread left free to show progress and to take Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextvars import copy_context
from typing import TypeVar

from app.core.cancellation import cancel_when, check_cancelled
from app.core.cores import usable_cores

Result = TypeVar("Result")

_TICK_SECONDS = 0.2


def run_tasks(tasks: Sequence[Callable[[], Result]], tick: Callable[[], None]) -> list[Result]:
    """Each task's result. `tick` is called while they run. After an error or an interrupt, the rest are cancelled.

    The threads are not those of `in_parallel`, which a task may use. They are daemons and are not waited for, since a
    task sees its cancellation only between steps, and a first step may be minutes of compiling.
    """
    futures, stopped = [Future[Result]() for _ in tasks], threading.Event()
    queue, lock = zip(tasks, futures, strict=True), threading.Lock()

    def work() -> None:
        while True:
            with lock:
                if (taken := next(queue, None)) is None:
                    return
            task, future = taken
            try:
                check_cancelled()
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

    try:
        with cancel_when(stopped.is_set):
            for _ in range(min(usable_cores(), len(tasks))):
                threading.Thread(target=copy_context().run, args=(work,), name="spn-fit", daemon=True).start()
        pending = set(futures)
        while pending:
            tick()
            done, pending = wait(pending, _TICK_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
        return [future.result() for future in futures]
    finally:
        stopped.set()
